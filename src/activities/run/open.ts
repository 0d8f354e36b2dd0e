import type { AgentRuntime } from '../../agent/define/agent.js';
import { promptedRequestSchema, type RunRequest, runRequestSchema } from '../../agent/define/schemas.js';
import type { LoopState } from '../../agent/loop/protocol.js';
import { PerdureError, toFailure } from '../../agent/types/errors.js';
import { TENANT } from '../../agent/types/labels.js';
import { millisIn } from '../../agent/types/policies.js';
import { encodeValue, REQUEST_DEPTH } from '../../schema/encode-value.js';
import { parseOrThrow } from '../../schema/options.js';
import { storeTime } from '../../store/clock.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import {
  activeAgentAt,
  isCompensating,
  limitsOf,
  type RunRecord,
  readRun,
} from '../../store/records/runs.js';
import type { OpenRunInput, OpenRunResult } from '../../workflows/activity-types.js';
import { priorityOf } from '../../workflows/definitions.js';
import { coverRun } from '../budgets/cover-run.js';
import { reopenToCompensate } from '../compensation/begin-and-end.js';
import { parseContext } from '../context/step-context.js';
import { modelDispatchOf, policyOverrides } from '../model/choose-models.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { checkInTime } from '../user-code/errors.js';
import { closeResultOf, closeRun } from './close.js';
import { createRun } from './create.js';
import { reopenRun } from './retry.js';

/**
 * Records a run, validates its request, and returns the state that the loop starts from. If the run has ended
 * already, or its request is invalid, the result has `closed` in place of a state. If it is undoing its calls, the result
 * has `compensating`.
 *
 * @param options `mayBeInternal` lets a test start an internal agent by itself.
 */
export async function openRun(
  worker: WorkerRuntime,
  token: AttemptToken,
  input: OpenRunInput,
  { mayBeInternal = false } = {},
): Promise<OpenRunResult> {
  const { runId } = token;
  const { store } = worker;
  const { ref, retry, compensate } = input;
  const rawRequest = ref === undefined ? input.request : await store.read((db) => store.content.get(db, ref));
  const encodedRequest = encodeValue(rawRequest, "The run's input", { maxDepth: REQUEST_DEPTH });
  // A retry only reads the run. If the run has been deleted meanwhile, creating it would start it from the beginning.
  const recorded =
    (retry ?? compensate) ? store.read((db) => readRun(db, runId)) : createRun(store, runId, encodedRequest);
  const { digest, request: blob, agent: name, attributes } = await recorded;
  const identity = { store: store.id, digest };
  const instead = await store.writeAs(
    token,
    async (writer) => {
      const { run } = writer;
      if (retry) await reopenRun(writer, retry);
      if (compensate) await reopenToCompensate(writer, compensate);
      if (isCompensating(run))
        return { compensating: true, ordered: true, retries: run.attributes.epoch ?? 0 } as const;
      return run.endedAt ? { closed: await closeResultOf(writer) } : undefined;
    },
    { durable: compensate !== undefined },
  );
  if (instead) return { ...identity, ...instead };

  try {
    const request = parseOrThrow(runRequestSchema, encodedRequest, "The run's input", 'invalid_input');
    const agent = worker.agent(name);
    if (agent.internal && !attributes.ancestors && !mayBeInternal)
      throw new PerdureError(
        'invalid_input',
        `"${name}" is internal, so only another agent or a flow can start it.`,
      );
    await validateRequest(agent, request);
    const run = await store.writeAs(token, async (writer) => {
      const { run, ancestors } = writer;
      if (ancestors.length) run.attributes.budgetOf = ancestors.at(-1)?.run.attributes.budgetOf;
      else if (retry || request.metadata?.[TENANT] != null) await coverRun(store, writer);
      Object.assign(
        run.attributes,
        { limits: { ...agent.limits, ...request.limits } },
        agent.flow && { flow: true },
        agent.compensateOn.length > 0 && { compensateOn: agent.compensateOn },
      );
      return run;
    });
    worker.telemetry.opened(run);
    // The run began by the store's clock, and its deadline goes by the workflow's. That one is ahead on a test server
    // that skips time.
    const { now = 0 } = input;
    const skew = limitsOf(run).elapsed ? Math.max(0, now - (await store.read(storeTime)).getTime()) : 0;
    const state = loopStateOf(
      worker,
      run,
      request,
      Date.parse(run.attributes.retriedAt ?? run.startedAt) + skew,
    );
    return {
      ...identity,
      state,
      priority: priorityOf(request),
      ordered: true,
      retries: run.attributes.epoch ?? 0,
      conversation: run.attributes.conversation,
      flow: agent.flow && { ref: blob },
    };
  } catch (error) {
    const code = error instanceof PerdureError && error.code;
    // During a rolling deploy, another worker may have the agent. The workflow then waits for that worker.
    if (
      code === 'store_unavailable' ||
      (code === 'unknown_agent' && !worker.find(name) && (await worker.isServed(name)))
    )
      throw error;
    return { ...identity, closed: await closeRun(worker, token, { failure: toFailure(error) }) };
  }
}

async function validateRequest(agent: AgentRuntime, request: RunRequest): Promise<void> {
  if (agent.flow) {
    const unsupported = (['prompt', 'history', 'instructions', 'settings', 'conversation'] as const).find(
      (name) => request[name],
    );
    if (unsupported)
      throw new PerdureError(
        'invalid_input',
        `"${agent.name}" is a flow, and takes no ${unsupported}. Give its input as the context.`,
      );
  } else if (!request.conversation) {
    parseOrThrow(promptedRequestSchema, request, "The run's input", 'invalid_input');
  }
  await checkInTime('The context schema', () => parseContext(agent, request));
}

/** Builds the state from which the loop continues a run: at the current step, or at the next if that one is closed. */
export function loopStateOf(
  worker: WorkerRuntime,
  run: RunRecord,
  request: RunRequest,
  startedAt: number,
): LoopState {
  const step = Math.max(run.step, (run.attributes.lastClosedStep ?? 0) + 1);
  const agent = worker.agent(activeAgentAt(run, step));
  const dispatch = agent.flow ? undefined : modelDispatchOf(worker, agent, request);
  const policy = dispatch && policyOverrides(dispatch.policy, 'model');
  const { elapsed } = limitsOf(run);
  const deadline = elapsed ? startedAt + Math.ceil(millisIn(elapsed)) : undefined;
  const { head, usage, attributes } = run;
  return {
    step,
    head,
    limits: { elapsed },
    deadline,
    usage,
    corrections: [],
    policy,
    lane: dispatch?.lane,
    turn: attributes.turn?.number,
  };
}
