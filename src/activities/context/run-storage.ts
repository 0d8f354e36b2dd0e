import type { Origin } from '../../agent/types/memory.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { checkAttempt, supersededError } from '../../store/records/attempt-token.js';
import type { RunRecord } from '../../store/records/runs.js';
import { readRun } from '../../store/records/runs.js';
import type { Store } from '../../store/store.js';
import type { Db } from '../../store/tables.js';
import { runArtifacts } from '../artifacts/artifacts.js';
import { IdempotencyScope } from '../idempotency/idempotency-scope.js';
import { openMemory } from '../memory/memory.js';
import { findCall } from '../tool/find-call.js';
import { ignoreUnhandled } from '../user-code/hooks.js';
import type { RunStorage } from './step-context.js';

export function createRunStorage(
  store: Store,
  token: AttemptToken,
  run: RunRecord,
  agent: string,
  step: number,
  part: string | number,
): RunStorage {
  async function origin(db: Db): Promise<Origin> {
    const place = { runId: run.id, agent, step };
    if (typeof part !== 'number') return place;
    const { call } = await findCall(db, store.content, run.id, { step, index: part });
    return { ...place, callId: call.id, tool: call.name };
  }

  // Memory and artifacts outlast the run, so an attempt that is merely over may still write to them.
  async function checkNotSuperseded(db: Db): Promise<void> {
    if (!token.claim) return;
    const { isSuperseded } = await checkAttempt({ db, run: await readRun(db, run.id) }, token);
    if (isSuperseded) throw supersededError();
  }

  // The write is on record by now, and a warning is not worth failing it for.
  const warn = (message: string) =>
    store
      .writeIfCurrent(token, (writer) => writer.warn(step, [message]), { durable: false })
      .catch(() => undefined);

  // A run that has failed and is retried may end again at the same step, and that is another end.
  const ending = part === 'end' ? (run.attributes.epoch ?? 0) : 0;

  return (section = '') => {
    const author = new IdempotencyScope({
      run,
      path: [step, part, ending, section],
      origin,
      checkNotSuperseded,
      warn,
    });
    return {
      memory(scope = 'agent') {
        const named = scope === 'agent' ? { agent } : scope === 'run' ? { run: run.id } : scope;
        return allHandled(openMemory(store, named, author));
      },
      artifacts: allHandled(runArtifacts(store, author)),
    };
  };
}

function allHandled<Methods extends object>(methods: Methods): Methods {
  const entries = Object.entries(methods).map(([name, method]) => [
    name,
    (...args: unknown[]) => ignoreUnhandled(method(...args)),
  ]);
  return Object.fromEntries(entries);
}
