import type { RunContext } from '../../agent/define/context.js';
import { parseMetadata } from '../../agent/define/schemas.js';
import type { Json } from '../../agent/types/json.js';
import { toUsage } from '../../agent/types/usage.js';
import { encodeValue } from '../../schema/encode-value.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { requesterIn } from '../../store/records/requesters.js';
import type { RunRecord } from '../../store/records/runs.js';
import { activeAgentAt, readRun } from '../../store/records/runs.js';
import { readState, writeState } from '../../store/records/state.js';
import { setLabels } from '../budgets/cover-run.js';
import { createSideRequester } from '../model/side-request.js';
import { createUserTokens } from '../oauth/attempt-tokens.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { callUserCode } from '../user-code/errors.js';
import { ignoreUnhandled } from '../user-code/hooks.js';
import { AttemptSuspension } from '../waits/attempt-suspension.js';
import { createRunStorage } from './run-storage.js';
import type { StepContext } from './step-context.js';
import { parseContext, readRunRequest } from './step-context.js';

/** Where in a run the users' code is about to be called. */
export interface StepPlace {
  step: number;
  /** What the code runs for: the model step, a call (by its index), a hook for waits, the run's end, or a compensation. */
  part: 'model' | 'end' | 'compensation' | `wait/${string}` | number;
  /** For a call: how often it has been restarted. */
  restarts?: number;
  signal: AbortSignal;
  /** By default, the agent that answers at this step. */
  agent?: string;
}

/**
 * Builds an attempt's `StepContext`, including the `ctx` that users' code is given. Each attempt parses the run's
 * context and creates the deps again, with this worker's code.
 */
export async function createStepContext(
  worker: WorkerRuntime,
  token: AttemptToken,
  run: RunRecord,
  { step, part, restarts, signal, agent: agentName = activeAgentAt(run, step) }: StepPlace,
): Promise<StepContext> {
  const { store } = worker;
  const agent = worker.agent(agentName);
  const request = await readRunRequest(worker, run);
  const context = await callUserCode('The context schema', signal, () => parseContext(agent, request));
  const deps = await callUserCode('The deps function', signal, () => agent.makeDeps(context));
  const requestModel = createSideRequester(() => stepContext, part);
  const runStorage = createRunStorage(store, token, run, agent.name, step, part);
  const ctx: RunContext = {
    runId: run.id,
    agent: agent.name,
    step,
    requester: requesterIn(request),
    context,
    deps,
    signal,
    messages: () => store.read(async (db) => store.content.transcript(db, (await readRun(db, run.id)).head)),
    usage: () => store.read(async (db) => toUsage((await readRun(db, run.id)).usage)),
    state: {
      get: <T extends Json>(key: string) =>
        store.read((db) => readState(db, store.content, run.id, key)) as Promise<T | undefined>,
      async set(key, given) {
        const value = encodeValue(given, `The state "${key}"`);
        await store.writeIfCurrent(token, (writer) => writeState(writer, step, key, value));
      },
    },
    async setMetadata(given, { on = 'step' } = {}) {
      const metadata = parseMetadata(given);
      await store.writeIfCurrent(token, (writer) =>
        setLabels(store, writer, on === 'run' ? 0 : step, metadata),
      );
    },
    ...runStorage(),
    requestModel: (side) => ignoreUnhandled(requestModel(side)),
    userTokens: createUserTokens(() => stepContext),
  };
  const index = part === 'model' ? -1 : part;
  const canSuspend = typeof index === 'number' && token.claim;
  const suspension = new AttemptSuspension(store, token, canSuspend ? { step, index, restarts } : undefined);
  const stepContext: StepContext = {
    worker,
    token,
    run,
    agent,
    request,
    ctx,
    warnings: [],
    runStorage,
    suspension,
    secrets: [],
  };
  return stepContext;
}
