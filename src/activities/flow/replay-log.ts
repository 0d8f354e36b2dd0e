/**
 * A flow's replay log. A retry or a fork runs the flow's body from the top. The body takes the same branches only if
 * it is given the same outcomes, in the same order and with the same usage, so each outcome gets a position in this
 * log when it is first delivered.
 *
 * After a retry, the log also checks that the body does come back to the steps that it had finished. Otherwise a step
 * whose arguments have changed, such as a payment with a new timestamp, would look new and run a second time.
 */

import type { ForkRequest } from '../../agent/define/schemas.js';
import type { DeliveredResult } from '../../agent/types/built-in-steps.js';
import { BUILT_IN, isBuiltIn } from '../../agent/types/built-in-steps.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { ToolCallPart } from '../../agent/types/messages.js';
import { addUsage } from '../../agent/types/usage.js';
import type { ReplayChecklist } from '../../store/records/flow-log.js';
import {
  flowPositions,
  flowStepNumbers,
  replayChecklist,
  sourcePositions,
} from '../../store/records/flow-log.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import type { RunRecord } from '../../store/records/runs.js';
import { readStep } from '../../store/records/steps.js';
import type { WorkflowTaskRef } from '../../workflows/activity-types.js';

/** A finished step that a new step may be a repeat of. Only a person can tell. */
export type PossibleDuplicate = ToolCallPart & { step: number };

/**
 * Gives a step's outcome the next position. An outcome keeps the position that it has, with one exception: if the
 * workflow task that took the position was lost, the task that repeats it may deliver its outcomes in another order.
 *
 * Temporal also repeats the task that ends a run, if a signal arrives during it. That repeat must write nothing. The
 * counter of positions is in the run's row, which cannot change once the run has ended. A position that was stored then
 * would not be counted, and a retry would give it to a second outcome.
 */
export async function assignPosition(
  writer: RunWriter,
  step: number | undefined,
  { execution, historyLength }: WorkflowTaskRef,
): Promise<DeliveredResult> {
  const { run, ended } = writer;
  const earlier = step === undefined ? {} : await flowPositions.get(writer, step);
  const repeatsLostTask = earlier.execution === execution && historyLength > (earlier.historyLength ?? 0);
  if (earlier.delivered && (ended || !repeatsLostTask)) return earlier.delivered;
  run.attributes.replayLog ??= { place: 0, usage: {} };
  const { replayLog } = run.attributes;
  const { reserved } = earlier;
  const delivered = { place: reserved ?? ++replayLog.place, usage: addUsage(replayLog.usage, run.usage) };
  if (step !== undefined && !ended)
    await flowPositions.write(writer, step, { delivered, execution, historyLength, reserved });
  return delivered;
}

/** Prepares a failed step to run again. Its new outcome takes the failure's position, and later outcomes wait for it. */
export async function forgetOutcome(writer: RunWriter, step: number): Promise<void> {
  const { delivered, reserved = delivered?.place } = await flowPositions.get(writer, step);
  await flowPositions.write(writer, step, { reserved });
}

export async function reservedPosition(writer: RunWriter, step: number): Promise<number | undefined> {
  return (await flowPositions.get(writer, step)).reserved;
}

/** A fork has all of its recorded results at once. They take the source's positions, so that a race ends as it did there. */
export async function reserveSourcePosition(
  writer: RunWriter,
  step: number,
  identity: string,
): Promise<void> {
  const { position: reserved } = await sourcePositions.get(writer, identity);
  await flowPositions.write(writer, step, { reserved });
}

/** Starts a fork's log. A fork may branch off at any step, so it need not reach any of the steps that it inherits. */
export async function inheritReplayLog(
  writer: RunWriter,
  source: RunRecord,
  { from, tools = 'live' }: ForkRequest,
): Promise<void> {
  const { db, run } = writer;
  const optional: number[] = [];
  let last: DeliveredResult = { place: 0, usage: {} };
  for (const { suffix: identity, value: step } of await flowStepNumbers.list(db, source.id)) {
    if (step === undefined) continue;
    const { delivered } = await flowPositions.read(db, source.id, step);
    if (step < from) {
      optional.push(step);
      if (delivered && delivered.place > last.place) last = delivered;
    } else if (delivered && tools !== 'live') {
      await sourcePositions.write(writer, identity, { position: delivered.place });
    }
  }
  run.attributes.replayLog = { place: source.attributes.replayLog?.place ?? 0, usage: last.usage };
  await saveChecklist(writer, { mustReplay: [], afterFailure: [], optional });
}

/** Whether a step of this name changes nothing outside the run. */
export function hasNoSideEffect(name: string): boolean {
  return name === BUILT_IN.ask || name === BUILT_IN.model || name === BUILT_IN.sleep;
}

/** Requires a retry to reach the finished steps again, up to the last one that began before the failure. */
export async function requireReplay(
  writer: RunWriter,
  finished: readonly number[],
  lastBeforeFailure: number,
): Promise<void> {
  const previous = await readChecklist(writer);
  const next: ReplayChecklist = { mustReplay: [], afterFailure: [], optional: [] };
  for (const step of finished) {
    if (previous.optional.includes(step)) next.optional.push(step);
    else if (step > lastBeforeFailure || previous.afterFailure.includes(step)) next.afterFailure.push(step);
    else next.mustReplay.push(step);
  }
  await saveChecklist(writer, next);
}

/** Notes that the body has reached a step that it had taken before. */
export async function markReplayed(writer: RunWriter, step: number): Promise<void> {
  const { mustReplay, afterFailure, optional } = await readChecklist(writer);
  if (![mustReplay, afterFailure, optional].some((steps) => steps.includes(step))) return;
  const others = (steps: number[]) => steps.filter((other) => other !== step);
  await saveChecklist(writer, {
    mustReplay: others(mustReplay),
    afterFailure: others(afterFailure),
    optional: others(optional),
  });
}

/** Notes that a person is being asked about a possible duplicate of this step, so that nobody is asked twice. */
export async function markReviewed(writer: RunWriter, step: number): Promise<void> {
  const { mustReplay, afterFailure, optional } = await readChecklist(writer);
  await saveChecklist(writer, {
    mustReplay,
    afterFailure: afterFailure.filter((other) => other !== step),
    optional: [...optional, step],
  });
}

/**
 * Checks a step that a retried flow has not taken before. It could be a finished step with other arguments, or the
 * other branch of a choice that has been acted on. So it throws while a step that must be replayed is outstanding. If
 * a step of the same name ran after the failure, it returns that step, and the new one then needs approval.
 *
 * @param atRest Whether the body's other branches have stopped. Until they have, one of them may still reach the
 *   outstanding step, and this function returns undefined in place of an answer.
 */
export async function checkNewStep(
  writer: RunWriter,
  name: string,
  atRest = false,
): Promise<{ possibleDuplicate?: PossibleDuplicate } | undefined> {
  if (!writer.run.attributes.epoch || hasNoSideEffect(name)) return {};
  const { db, content, run } = writer;
  const callAt = async (step: number) => (await readStep(db, content, run.id, step)).calls[0]?.call;
  const { mustReplay, afterFailure } = await readChecklist(writer);
  const [missed] = mustReplay;
  if (missed !== undefined) {
    if (!atRest) return undefined;
    const had = (await callAt(missed))?.name;
    const instead = had === name ? 'gives it other arguments' : `takes "${name}" without having come to it`;
    throw new PerdureError(
      'flow_failed',
      `Step ${missed}, "${had}", finished before the retry, and the flow now ${instead}. Nothing new was run. ` +
        "Wait with flow.sleep, and put times, random values and the workflow's own activities in a checkpoint. " +
        'If the change is meant, fork the run.',
    );
  }
  // Only a step that runs a tool or an agent can wait for approval.
  for (const step of !isBuiltIn(name) || name.startsWith(BUILT_IN.agent('')) ? afterFailure : []) {
    const call = await callAt(step);
    if (call?.name === name) return atRest ? { possibleDuplicate: { ...call, step } } : undefined;
  }
  return {};
}

async function readChecklist(writer: RunWriter): Promise<ReplayChecklist> {
  return { mustReplay: [], afterFailure: [], optional: [], ...(await replayChecklist.get(writer)) };
}

function saveChecklist(writer: RunWriter, checklist: ReplayChecklist): Promise<void> {
  return replayChecklist.write(writer, undefined, checklist);
}
