/**
 * Plans one step of a flow. A step is stored as a reply that makes one call, so that it runs, waits, fails and forks
 * as any tool call does.
 *
 * - A step is identified by its name, its arguments and the number of identical steps before it. Its place in the
 *   order is no identity, because parallel branches may reach their steps in another order when the body runs again.
 * - A step that has been planned before keeps its number and any outcome that it has.
 * - A new step must pass the replay log's check, and then the run's limits. A limit either pauses the flow, or is
 *   recorded as the step's failure. The flow can catch that failure, and a retry checks the limit again.
 * - After a retry, some checks are only valid once the flow is at rest, which means that no other branch can advance.
 *   Until then the activity answers `unclaimed`, and the workflow asks again with `last`.
 */

import type { AgentRuntime } from '../../agent/define/agent.js';
import type { Tool, ToolRuntime } from '../../agent/define/tool.js';
import type { Paused, PlannedCall } from '../../agent/loop/protocol.js';
import { BUILT_IN, isMadeByWorkflow } from '../../agent/types/built-in-steps.js';
import { type Failure, PerdureError, RunFailure } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { clip } from '../../agent/types/text.js';
import { encodeValue } from '../../schema/encode-value.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { calls } from '../../store/records/calls.js';
import { flowStepNumbers } from '../../store/records/flow-log.js';
import { stepResults } from '../../store/records/replies.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { digestOf, readRun } from '../../store/records/runs.js';
import type { PlanFlowStepInput, PlanFlowStepResult } from '../../workflows/activity-types.js';
import { readRunRequest } from '../context/step-context.js';
import { callDispatchOf } from '../model/choose-models.js';
import { checkLimits } from '../run/limits.js';
import { takeRecorded } from '../run/recorded-results.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { addCallStep } from '../tool/call-step.js';
import { recordResult } from '../tool/results.js';
import type { PossibleDuplicate } from './replay-log.js';
import {
  checkNewStep,
  markReplayed,
  markReviewed,
  reservedPosition,
  reserveSourcePosition,
} from './replay-log.js';

/** The answer for a step that cannot be planned until the flow is at rest. */
const ASK_AGAIN_AT_REST = { unclaimed: true } as const;

/** Gives a step its number, or finds the number that the step already has, and returns how to run the step. */
export async function planFlowStep(
  worker: WorkerRuntime,
  token: AttemptToken,
  input: PlanFlowStepInput,
): Promise<PlanFlowStepResult | Paused | typeof ASK_AGAIN_AT_REST> {
  const { runId } = token;
  const run = await worker.store.read((db) => readRun(db, runId));
  const flow = worker.agent(run.agent);
  const request = await readRunRequest(worker, run);
  const name = input.tool;
  const tool = findStepTool(flow, name);
  if (!tool && !isMadeByWorkflow(name)) {
    const [kind, missing = kind] = name.split(':');
    const what = missing === kind ? 'steps' : 'agents';
    throw new PerdureError('flow_failed', `Flow "${flow.name}" has no "${missing}" among its ${what}.`);
  }
  const args = encodeValue(input.args, `The input of step "${name}"`);
  const identity = digestOf([name, args, input.occurrence]);

  return worker.store.writeAs(token, async (writer) => {
    writer.checkAlive();
    const existingStep = await flowStepNumbers.get(writer, identity);
    if (existingStep !== undefined) {
      await markReplayed(writer, existingStep);
      const { progress, result } = await calls.get(writer, { step: existingStep, index: 0 });
      if (!progress.blockedByLimit || result) return readPlan(writer, existingStep);
      // A retry has cleared this step's limit failure, so the limit is checked again. That must wait until the flow
      // is at rest, because until then `beside` counts finished steps as still in progress.
      if (!input.last) return ASK_AGAIN_AT_REST;
      const overLimit = await checkStepLimits(worker, writer, input);
      if (overLimit && 'paused' in overLimit) return overLimit;
      await recordLimitFailure(writer, existingStep, overLimit);
      return readPlan(writer, existingStep);
    }

    const replayCheck = await checkNewStep(writer, name, input.last);
    if (!replayCheck) return ASK_AGAIN_AT_REST;
    const overLimit = await checkStepLimits(worker, writer, input);
    if (overLimit && 'paused' in overLimit) return overLimit;
    const { step, call } = await addStep(worker, writer, name, args, replayCheck.possibleDuplicate);
    await flowStepNumbers.write(writer, identity, step);
    if (overLimit) await recordLimitFailure(writer, step, overLimit);
    const presetResult = overLimit ? undefined : await takeRecorded(writer, request, call, tool);
    if (presetResult?.recorded) await reserveSourcePosition(writer, step, identity);
    // A sleep with no recorded result really sleeps. It does not fail for lack of a result, as other steps may.
    if (presetResult && (presetResult.recorded || name !== BUILT_IN.sleep))
      await recordResult(writer, { step, index: 0 }, presetResult);
    return readPlan(writer, step);
  });
}

/**
 * Checks the limits for a step. A limit's failure is returned and not thrown, so that it can become the step's
 * failure.
 */
async function checkStepLimits(
  worker: WorkerRuntime,
  writer: RunWriter,
  { tool, beside }: PlanFlowStepInput,
): Promise<Paused | Failure | undefined> {
  return checkLimits(worker, writer, { at: 'flow step', name: tool, callsInProgress: beside }).catch(
    (error) =>
      error instanceof RunFailure && error.code === 'limit_exceeded' ? error.failure : Promise.reject(error),
  );
}

/** Records that a limit has blocked a step. With no failure, it clears that mark, so that the step can run. */
function recordLimitFailure(writer: RunWriter, step: number, failure: Failure | undefined): Promise<void> {
  const entry = failure
    ? { progress: { blockedByLimit: true as const }, result: { failure } }
    : { progress: {} };
  return calls.write(writer, { step, index: 0 }, { attempts: 0, ...entry });
}

/**
 * Stores a new step under the run's next step number.
 *
 * @param possibleDuplicate A finished step that the new step may be a repeat of. Only a person can tell, so the new
 *   step then needs approval, and an expiry with `onExpiry: 'approve'` denies it.
 */
async function addStep(
  worker: WorkerRuntime,
  writer: RunWriter,
  name: string,
  args: Json,
  possibleDuplicate?: PossibleDuplicate,
) {
  const flow = worker.agent(writer.run.agent);
  const tool = findStepTool(flow, name);
  const { step, call, head } = await addCallStep(writer, name, args);
  const plan: PlannedCall = { tool: name, ...callDispatchOf(worker, flow, tool) };
  const waits = { ...flow.waits, ...tool?.waits };
  let reason: string | undefined;
  if (possibleDuplicate) {
    await markReviewed(writer, possibleDuplicate.step);
    plan.approval = true;
    if (waits.onExpiry === 'approve') waits.onExpiry = 'deny';
    reason =
      `Before the retry, step ${possibleDuplicate.step} ran "${name}" with ${clip(JSON.stringify(possibleDuplicate.args), 1000)}, and the ` +
      'flow has not come to that again. Approve this call unless it would do the same thing twice.';
  }
  const result = { stepResult: { head, usage: {}, calls: [plan] }, waits: { 0: waits }, reason };
  await stepResults.write(writer, step, result);
  return { step, call };
}

/** Reads a stored step's plan for the workflow, with the step's outcome if it has one. */
async function readPlan(writer: RunWriter, step: number): Promise<PlanFlowStepResult> {
  const call = (await stepResults.get(writer, step))?.stepResult.calls?.[0] as PlannedCall;
  const { result } = await calls.get(writer, { step, index: 0 });
  if (!result) return { step, call, place: await reservedPosition(writer, step) };
  if ('failure' in result) return { step, call, failure: result.failure };
  return { step, call: { tool: call.tool, settled: result.settled } };
}

export function findStepTool({ tools }: AgentRuntime, name: string): ToolRuntime | undefined {
  return tools.find((source): source is Tool => source.kind === 'tool' && source.name === name)?.runtime;
}
