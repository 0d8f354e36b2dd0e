import type { InternalCallApi, SubAgentResult } from '../../agent/define/context.js';
import { toRequest } from '../../agent/define/schemas.js';
import { DEFAULT_DEPTH } from '../../agent/loop/limits.js';
import { type Failure, RunFailure, stateAfter, ToolFailed } from '../../agent/types/errors.js';
import { toUsage } from '../../agent/types/usage.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { deriveId, limitsOf, readEnding } from '../../store/records/runs.js';
import { WRONG_WORKER } from '../../workflows/activity-types.js';
import { parseContext, type StepContext } from '../context/step-context.js';
import { createChildRun } from '../run/create.js';
import { endRun } from '../run/end.js';
import { callUserCode } from '../user-code/errors.js';
import { type CallLog, pendingChild } from './call-log.js';
import type { HaltWith } from './call-waits.js';

const VANISHED: Failure = { code: 'terminated', message: 'Its workflow closed and left no record.' };

/** Records a child run and ends the attempt or, in the attempt after that child's end, gives what came of it. */
export async function delegate(
  { worker, run, agent: { flow }, request: own }: StepContext,
  log: CallLog,
  agent: string,
  input: Parameters<InternalCallApi['delegate']>[1],
  halt: HaltWith,
): Promise<SubAgentResult> {
  const { ref, call, found } = log.job;
  const { restarts = 0 } = ref;
  let { child } = found.progress;
  if (!child) {
    const request = toRequest(agent, {
      context: own.context,
      // A flow asks no model itself, so the one that its run was given is for its agents.
      model: flow && own.model,
      priority: own.priority,
      fairness: own.fairness,
      ...(await input()),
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
  if (child.restarts >= restarts) throw halt(pendingChild(child));

  const { id: runId } = child;
  const [ending = { failure: VANISHED }, usage] = await log.write(async ({ db, tree }) => {
    const writer = await tree.open(runId);
    await endRun(writer, { failure: VANISHED });
    return [await readEnding(db, runId), toUsage(writer.run.usage)] as const;
  });
  if (!ending.failure) return { runId, output: ending.output, usage };

  const { code, message, status } = ending.failure;
  const said = `Sub-agent "${agent}" ended with no output, in run "${runId}": ${message}`;
  // Somebody has stopped the child alone, and so means the parent to go on.
  if (code !== 'aborted' && stateAfter(ending.failure) === 'cancelled') throw new ToolFailed(said);
  throw new RunFailure({ code: WRONG_WORKER.includes(code) ? 'tool_failed' : code, message: said, status });
}

function checkDepth(writer: RunWriter): void {
  for (const [below, { run }] of [writer, ...writer.ancestors].entries()) {
    const { depth = run.attributes.ancestors ? Number.POSITIVE_INFINITY : DEFAULT_DEPTH } = limitsOf(run);
    if (below >= depth)
      throw new ToolFailed(`No sub-agent can be started here: the depth limit of ${depth} has been reached.`);
  }
}

/** Of two hand-offs in one reply, the first stands. */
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
  const from = ctx.step + 1;
  await log.write(async (writer) => {
    const { attributes } = writer.run;
    const [lastFrom, last] = attributes.handOffs?.at(-1) ?? [];
    if (lastFrom === from && last !== agent)
      throw new ToolFailed(`The conversation has passed to ${last} already.`);
    if (lastFrom === from) return;
    attributes.handOffs = [...(attributes.handOffs?.slice(-1) ?? []), [from, agent]];
    await writer.emit({ type: 'handed-off', step: ctx.step, agent });
  });
}

/**
 * Returns the id of the call's sub-agent, if that has ended with no output. Its failure may quote any tool that it
 * called, and a hook may repeat that text, so whatever the call ends with is marked with this id.
 */
export async function failedSubAgentOf({ worker }: StepContext, log: CallLog): Promise<string | undefined> {
  const id = log.job.found.progress.child?.id;
  return id && (await worker.store.read((db) => readEnding(db, id)))?.failure ? id : undefined;
}
