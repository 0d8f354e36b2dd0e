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

/** Returns the factory of `ctx.memory` and `ctx.artifacts` for one attempt at one part of a step. */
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

  // Memory and artifacts outlast the run, so an attempt may write to them after its run has ended. A superseded attempt
  // may not.
  async function checkNotSuperseded(db: Db): Promise<void> {
    if (!token.claim) return;
    const { isSuperseded } = await checkAttempt({ db, run: await readRun(db, run.id) }, token);
    if (isSuperseded) throw supersededError();
  }

  // A warning is about a write that is already stored, so a failure to log the warning is ignored.
  const warn = (message: string) =>
    store
      .writeIfCurrent(token, (writer) => writer.warn(step, [message]), { durable: false })
      .catch(() => undefined);

  // A retried run may end again at the same step. The epoch keeps the second end's writes apart from the first's.
  const endEpoch = part === 'end' ? (run.attributes.epoch ?? 0) : 0;

  return (scopeName = '') => {
    const idempotencyScope = new IdempotencyScope({
      run,
      path: [step, part, endEpoch, scopeName],
      origin,
      checkNotSuperseded,
      warn,
    });
    return {
      memory(scope = 'agent') {
        const memoryScope = scope === 'agent' ? { agent } : scope === 'run' ? { run: run.id } : scope;
        return withIgnoredRejections(openMemory(store, memoryScope, idempotencyScope));
      },
      artifacts: withIgnoredRejections(runArtifacts(store, idempotencyScope)),
    };
  };
}

/** Applies `ignoreUnhandled` to the promise that each method returns. */
function withIgnoredRejections<Methods extends object>(methods: Methods): Methods {
  const entries = Object.entries(methods).map(([name, method]) => [
    name,
    (...args: unknown[]) => ignoreUnhandled(method(...args)),
  ]);
  return Object.fromEntries(entries);
}
