import type { RunContext } from '../../agent/define/context.js';
import { parseMetadata } from '../../agent/define/schemas.js';
import type { Json } from '../../agent/types/json.js';
import { toUsage } from '../../agent/types/usage.js';
import { encodeValue } from '../../schema/encode-value.js';
import { setMetadata } from '../../store/records/metadata.js';
import { activeAgentAt, type RunRecord, readRun } from '../../store/records/runs.js';
import { readState, writeState } from '../../store/records/state.js';
import type { Store } from '../../store/store.js';
import { createSideRequester } from '../model/side-request.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { callUserCode } from '../user-code/errors.js';
import { ignoreUnhandled } from '../user-code/hooks.js';
import { createRunStorage } from './run-storage.js';
import type { StepContext } from './step-context.js';
import { parseContext, readRunRequest } from './step-context.js';

/**
 * Makes the run's context and deps afresh, with the code that this worker has.
 *
 * @param part Which part of the step this is: the model's, a call's by its index, a hook's, or the run's end.
 * @param agentName The one that answers at this step, when left out.
 */
export async function createStepContext(
  worker: WorkerRuntime,
  run: RunRecord,
  step: number,
  part: 'model' | 'end' | `wait/${string}` | number,
  signal: AbortSignal,
  agentName = activeAgentAt(run, step),
): Promise<StepContext> {
  const { store } = worker;
  const agent = worker.agent(agentName);
  const request = await readRunRequest(worker, run);
  const context = await callUserCode('The context schema', signal, () => parseContext(agent, request));
  const deps = await callUserCode('The deps function', signal, () => agent.makeDeps(context));
  const consult = createSideRequester(() => stepContext, part);
  const keep = createRunStorage(store, run, agent.name, step, part);
  const ctx: RunContext = {
    ...{ runId: run.id, agent: agent.name, step, context, deps, signal },
    messages: () => store.read(async (db) => store.content.transcript(db, (await readRun(db, run.id)).head)),
    usage: () => store.read(async (db) => toUsage((await readRun(db, run.id)).usage)),
    state: stateOf(store, run.id, step),
    async setMetadata(given, { on = 'step' } = {}) {
      const metadata = parseMetadata(given);
      await store.writeRun(run.id, ({ db }) => setMetadata(db, run, on === 'run' ? 0 : step, metadata));
    },
    ...keep(),
    requestModel: (side) => ignoreUnhandled(consult(side)),
  };
  const stepContext: StepContext = { worker, run, agent, request, ctx, warnings: [], runStorage: keep };
  return stepContext;
}

function stateOf(store: Store, runId: string, step: number): RunContext['state'] {
  return {
    get: <T extends Json>(key: string) =>
      store.read((db) => readState(db, store.content, runId, key)) as Promise<T | undefined>,
    async set(key, given) {
      const value = encodeValue(given, `The state "${key}"`);
      await store.writeRun(runId, async (writer) => writer.ended || writeState(writer, step, key, value), {
        step,
      });
    },
  };
}
