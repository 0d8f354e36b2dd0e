import type { InternalCallApi, SubAgentResult } from '../../agent/define/context.js';
import { toRequest } from '../../agent/define/schemas.js';
import { DEFAULT_DEPTH } from '../../agent/loop/limits.js';
import { type Failure, RunFailure, stateAfter, ToolFailed } from '../../agent/types/errors.js';
import { toUsage } from '../../agent/types/usage.js';
import { requesterIn } from '../../store/records/requesters.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { deriveId, limitsOf, readEnding } from '../../store/records/runs.js';
import { WORKER_FAULT_CODES } from '../../workflows/activity-types.js';
import { parseContext, type StepContext } from '../context/step-context.js';
import { createChildRun } from '../run/create.js';
import { endRun } from '../run/end.js';
import { callUserCode } from '../user-code/errors.js';
import { type CallLog, pendingChild } from './call-log.js';
import type { Suspend } from './call-waits.js';

/** The failure of a sub-agent whose workflow has closed without recording an ending. */
const NO_ENDING_RECORDED: Failure = {
  code: 'terminated',
  message: 'Its workflow closed and left no record.',
};

/**
 * Runs a sub-agent, over two attempts at the call. The first attempt records the child run and suspends the call, and
 * the workflow runs the child. The attempt after the child's end returns the child's output or throws its failure.
 */
export async function delegate(
  { worker, run, agent: { flow }, request: parentRequest }: StepContext,
  log: CallLog,
  agent: string,
  input: Parameters<InternalCallApi['delegate']>[1],
  suspend: Suspend,
): Promise<SubAgentResult> {
  const { ref, call, initialEntry } = log.job;
  const { restarts = 0 } = ref;
  let { child } = initialEntry.progress;
  if (!child) {
    const request = toRequest(agent, {
      context: parentRequest.context,
      // A flow makes no model request of its own, so the model that its run was given is passed on to its agents.
      model: flow && parentRequest.model,
      priority: parentRequest.priority,
      fairness: parentRequest.fairness,
      ...(await input()),
      requester: requesterIn(parentRequest),
      conversation: undefined,
    });
    const caller = worker.telemetry.caller(run);
    child = await log.write(async (writer, { progress }) => {
      if (progress.child) return progress.child;
      writer.checkAlive();
      checkDepth(writer);
      const id = `${agent}-${deriveId(writer.run, 16, 'child', ref.step, ref.index)}`;
      await writer.emit({ type: 'delegated', step: ref.step, callId: call.id, runId: id, agent });
      progress.child = {
        id,
        agent,
        ref: (await createChildRun(writer, id, request, caller)).request,
        restarts,
      };
      return progress.child;
    });
  }
  if (child.restarts >= restarts) throw suspend(pendingChild(child));

  const { id: runId } = child;
  const [ending = { failure: NO_ENDING_RECORDED }, usage] = await log.write(async ({ db, tree }) => {
    const writer = await tree.open(runId);
    // This changes nothing if the child has recorded its own ending.
    await endRun(writer, { failure: NO_ENDING_RECORDED });
    return [await readEnding(db, runId), toUsage(writer.run.usage)] as const;
  });
  if (!ending.failure) return { runId, output: ending.output, usage };

  const { code, message, status, final } = ending.failure;
  const description = `Sub-agent "${agent}" ended with no output, in run "${runId}": ${message}`;
  // Somebody has cancelled only the child, so the parent goes on with a failed call.
  if (code !== 'aborted' && stateAfter(ending.failure) === 'cancelled') throw new ToolFailed(description);
  throw new RunFailure({
    code: WORKER_FAULT_CODES.includes(code) ? 'tool_failed' : code,
    message: description,
    status,
    final,
  });
}

/** Throws if one more level of sub-agents would exceed the depth limit of this run or of any ancestor. */
function checkDepth(writer: RunWriter): void {
  for (const [levelsBelow, { run }] of [writer, ...writer.ancestors].entries()) {
    const { depth = run.attributes.ancestors ? Number.POSITIVE_INFINITY : DEFAULT_DEPTH } = limitsOf(run);
    if (levelsBelow >= depth)
      throw new ToolFailed(`No sub-agent can be started here: the depth limit of ${depth} has been reached.`);
  }
}

/** Makes `agent` the active agent from the next step on. If one reply hands off to two agents, the first wins. */
export async function handOff(
  { worker, request, ctx }: StepContext,
  log: CallLog,
  agent: string,
): Promise<void> {
  const target = worker.find(agent);
  if (!target || target.flow) {
    const why = target
      ? 'is a flow, and cannot answer in a conversation'
      : 'is not one that this worker serves';
    throw new RunFailure({
      code: 'tool_failed',
      message: `The run cannot be handed off: "${agent}" ${why}.`,
    });
  }
  await callUserCode('The context schema', ctx.signal, () => parseContext(target, request));
  const fromStep = ctx.step + 1;
  await log.write(async (writer) => {
    const { attributes } = writer.run;
    const [lastFromStep, lastAgent] = attributes.handOffs?.at(-1) ?? [];
    if (lastFromStep === fromStep && lastAgent !== agent)
      throw new ToolFailed(`The conversation has passed to ${lastAgent} already.`);
    if (lastFromStep === fromStep) return;
    attributes.handOffs = [...(attributes.handOffs?.slice(-1) ?? []), [fromStep, agent]];
    if (target.compensateOn.length)
      attributes.compensateOn = [...new Set([...(attributes.compensateOn ?? []), ...target.compensateOn])];
    await writer.emit({ type: 'handed-off', step: ctx.step, agent });
  });
}

/**
 * Returns the id of the call's sub-agent, if the sub-agent has failed. Its failure may quote any tool that it called,
 * and a hook may repeat that text, so the call's result or failure is marked with this id.
 */
export async function failedSubAgentOf({ worker }: StepContext, log: CallLog): Promise<string | undefined> {
  const id = log.job.initialEntry.progress.child?.id;
  return id && (await worker.store.read((db) => readEnding(db, id)))?.failure ? id : undefined;
}
