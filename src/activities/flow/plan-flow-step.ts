/** A flow's step is kept as a reply that makes one call, so that it runs, waits, fails and forks as any call does. */

import type { AgentRuntime } from '../../agent/define/agent.js';
import type { Tool, ToolRuntime } from '../../agent/define/tool.js';
import type { Paused, PlannedCall } from '../../agent/loop/protocol.js';
import { BUILT_IN, isMadeByWorkflow } from '../../agent/types/built-in-steps.js';
import { type Failure, PerdureError, RunFailure } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import type { ToolCallPart } from '../../agent/types/messages.js';
import { clip } from '../../agent/types/text.js';
import { encodeValue } from '../../schema/encode-value.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { calls } from '../../store/records/calls.js';
import { flowStepNumbers } from '../../store/records/flow-log.js';
import { stepResults } from '../../store/records/replies.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { deriveId, digestOf, readRun } from '../../store/records/runs.js';
import type { PlanFlowStepInput, PlanFlowStepResult } from '../../workflows/activity-types.js';
import { readRunRequest } from '../context/step-context.js';
import { callDispatchOf } from '../model/choose-models.js';
import { checkLimits } from '../run/limits.js';
import { takeRecorded } from '../run/recorded-results.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { recordResult } from '../tool/results.js';
import type { PossibleDuplicate } from './replay-log.js';
import {
  checkNewStep,
  markReplayed,
  markReviewed,
  reservedPosition,
  reserveSourcePosition,
} from './replay-log.js';

/** The rest of the flow must come to rest before the step can be judged. */
const NOT_YET = { unclaimed: true } as const;

/**
 * Gives a step its number, or finds the number that it has. A step is known by its name, its arguments and how
 * many like it came before, since branches that run side by side may reach theirs in another order next time.
 */
export async function planFlowStep(
  worker: WorkerRuntime,
  token: AttemptToken,
  input: PlanFlowStepInput,
): Promise<PlanFlowStepResult | Paused | typeof NOT_YET> {
  const { runId } = token;
  const found = await worker.store.read((db) => readRun(db, runId));
  const flow = worker.agent(found.agent);
  const request = await readRunRequest(worker, found);
  const name = input.tool;
  const tool = stepNamed(flow, name);
  if (!tool && !isMadeByWorkflow(name)) {
    const [kind, missing = kind] = name.split(':');
    const what = missing === kind ? 'steps' : 'agents';
    throw new PerdureError('flow_failed', `Flow "${flow.name}" has no "${missing}" among its ${what}.`);
  }
  const args = encodeValue(input.args, `The input of step "${name}"`);
  const identity = digestOf([name, args, input.occurrence]);

  return worker.store.writeAs(token, async (writer) => {
    writer.checkAlive();
    const known = await flowStepNumbers.get(writer, identity);
    if (known !== undefined) {
      await markReplayed(writer, known);
      const { progress, result } = await calls.get(writer, { step: known, index: 0 });
      if (!progress.blockedByLimit || result) return plannedAt(writer, known);
      // A retry has taken back a limit's refusal. Until all is at rest, finished steps count as under way.
      if (!input.last) return NOT_YET;
      const refusal = await refusalOf(worker, writer, input);
      if (refusal && 'paused' in refusal) return refusal;
      await noteRefusal(writer, known, refusal);
      return plannedAt(writer, known);
    }

    const judged = await checkNewStep(writer, name, input.last);
    if (!judged) return NOT_YET;
    const refusal = await refusalOf(worker, writer, input);
    if (refusal && 'paused' in refusal) return refusal;
    const { step, call } = await addStep(worker, writer, name, args, judged.possibleDuplicate);
    await flowStepNumbers.write(writer, identity, step);
    if (refusal) await noteRefusal(writer, step, refusal);
    const ready = refusal ? undefined : await takeRecorded(writer, request, call, tool);
    if (ready?.recorded) await reserveSourcePosition(writer, step, identity);
    // A timer that never fired in the source is set, and does not fail for want of a result.
    if (ready && (ready.recorded || name !== BUILT_IN.sleep))
      await recordResult(writer, { step, index: 0 }, ready);
    return plannedAt(writer, step);
  });
}

/** A limit's refusal is the step's failure, so that the flow can catch it and a retry can take it back. */
async function refusalOf(
  worker: WorkerRuntime,
  writer: RunWriter,
  { tool, beside }: PlanFlowStepInput,
): Promise<Paused | Failure | undefined> {
  return checkLimits(worker, writer, { at: 'flow step', name: tool, callsInProgress: beside }).catch(
    (error) =>
      error instanceof RunFailure && error.code === 'limit_exceeded' ? error.failure : Promise.reject(error),
  );
}

function noteRefusal(writer: RunWriter, step: number, failure: Failure | undefined): Promise<void> {
  const work = failure
    ? { progress: { blockedByLimit: true as const }, result: { failure } }
    : { progress: {} };
  return calls.write(writer, { step, index: 0 }, { attempts: 0, ...work });
}

/** @param possibleDuplicate A finished step that this one may be a repeat of, which only a person can tell. */
async function addStep(
  worker: WorkerRuntime,
  writer: RunWriter,
  name: string,
  args: Json,
  possibleDuplicate?: PossibleDuplicate,
) {
  const { db, content, run } = writer;
  const flow = worker.agent(run.agent);
  const tool = stepNamed(flow, name);
  const step = ++run.step;
  const call: ToolCallPart = {
    type: 'tool-call',
    id: `call_${deriveId(run, 20, 'call', step, 0)}`,
    name,
    args,
  };
  const head = (await content.append(db, null, [{ role: 'assistant', parts: [call] }])) as string;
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

async function plannedAt(writer: RunWriter, step: number): Promise<PlanFlowStepResult> {
  const call = (await stepResults.get(writer, step))?.stepResult.calls?.[0] as PlannedCall;
  const { result } = await calls.get(writer, { step, index: 0 });
  if (!result) return { step, call, place: await reservedPosition(writer, step) };
  if ('failure' in result) return { step, call, failure: result.failure };
  return { step, call: { tool: call.tool, settled: result.settled } };
}

export function stepNamed({ tools }: AgentRuntime, name: string): ToolRuntime | undefined {
  return tools.find((source): source is Tool => source.kind === 'tool' && source.name === name)?.runtime;
}
