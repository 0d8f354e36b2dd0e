/**
 * Ends a run, or one turn of a conversation, inside the caller's transaction.
 *
 * Either can end in the middle of a step, so both close the current step first. That leaves a transcript that can be
 * continued, no open wait, no live sub-agent, and usage that includes any request that was cut off. Ending a run or a
 * turn a second time changes nothing, so an activity can safely be repeated.
 *
 * In this file, `unused` lists the indexes of the step's output calls whose output the run did not use.
 */

import { CANCELLED, stateAfter } from '../../agent/types/errors.js';
import { subtractUsage, toUsage } from '../../agent/types/usage.js';
import { storeTime } from '../../store/clock.js';
import { dueMessages, markMessage, turnResults } from '../../store/records/inbox.js';
import { labelOf, replies } from '../../store/records/replies.js';
import { markRestored } from '../../store/records/restore.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { liveChildrenOf, type RunEnding, saveEnding } from '../../store/records/runs.js';
import { closeWaits, updateStates } from '../../store/records/waits.js';
import { endCompensation } from '../compensation/begin-and-end.js';
import { awaitsCompensatedChild } from '../compensation/undone-history.js';
import { appendResults } from '../tool/results.js';

/**
 * Closes the run's current step. It cancels live sub-agents, charges the estimated usage of a request in progress,
 * gives each call a result in the transcript, and closes the open waits.
 */
export async function closeStep(writer: RunWriter, unused?: readonly number[]): Promise<void> {
  const { db, run } = writer;
  const reason = run.attributes.turn?.open ? 'The turn ended.' : 'The run ended.';
  if (run.step <= (run.attributes.lastClosedStep ?? -1)) return closeWaits(writer, reason);
  for (const id of run.attributes.hasChildren ? await liveChildrenOf(db, run.id) : []) {
    await endRun(await writer.tree.open(id), { failure: CANCELLED });
  }
  const reply = await replies.get(writer, run.step);
  const { inFlight, ...progress } = reply.progress;
  if (!reply.result && inFlight) {
    writer.addUsage(inFlight, progress.attempt && labelOf(progress.attempt));
    await replies.write(writer, run.step, { ...reply, progress });
    await writer.emit({ type: 'model-discarded', step: run.step, attempt: reply.attempts, reason });
  }
  if (reply.result) run.head = await appendResults(writer, run.step, run.head, unused);
  await closeWaits(writer, reason);
}

/** Ends a run, unless the run has ended already. The last event in the run's log then says how it ended. */
export async function endRun(writer: RunWriter, given: RunEnding, unused?: readonly number[]): Promise<void> {
  const { db, run } = writer;
  if (run.endedAt) return;
  if (given.failure?.code === 'store_restored') markRestored(writer, given.failure.step);
  await closeStep(writer, unused);
  const original = run.attributes.compensation && (await endCompensation(writer, given.failure));
  const ending = original ? { failure: original } : given;

  const usage = toUsage(run.usage);
  let stored = ending;
  if (ending.failure) {
    // An error from a flow's own code belongs to no step. It arrives with step 0, and is stored without a step.
    const { step = run.step, ...rest } = ending.failure;
    const isFinal = await awaitsCompensatedChild(db, run);
    const error = { ...(step > 0 && { step }), ...rest, ...(isFinal && { final: true as const }) };
    stored = { failure: error };
    run.state = stateAfter(error);
    await writer.emit({ type: `run-${run.state}`, error, usage });
  } else {
    run.state = 'completed';
    await writer.emit({ type: 'run-completed', output: ending.output, usage });
  }
  delete run.attributes.closing;
  run.endedAt = (await storeTime(db)).toISOString();
  await saveEnding(db, run.id, stored);
}

/**
 * Ends a conversation's open turn, if there is one.
 *
 * @param step The last step that the workflow has begun. The store may have no record of that step yet.
 */
export async function endTurn(
  writer: RunWriter,
  step: number,
  ending: RunEnding,
  unused?: readonly number[],
): Promise<void> {
  const { run } = writer;
  const { turn } = run.attributes;
  if (!turn?.open) return;
  if (ending.failure?.code === 'store_restored') markRestored(writer, step);
  await closeStep(writer, unused);
  const usage = toUsage(subtractUsage(run.usage, turn.usage));
  let stored = ending;
  let messagesDropped: true | undefined;
  if (ending.failure) {
    const error = { step, ...ending.failure, turn: turn.number };
    stored = { failure: error };
    if (error.code !== 'interrupted')
      messagesDropped = await dropUnansweredMessages(writer, turn.firstStep, turn.head);
    await writer.emit({ type: 'turn-failed', turn: turn.number, error, usage });
  } else {
    await writer.emit({ type: 'turn-completed', turn: turn.number, output: ending.output, usage });
  }
  await turnResults.write(writer, turn.number, { ...stored, usage, messagesDropped });
  turn.open = false;
  run.attributes.lastClosedStep = Math.max(step, run.step);
  await updateStates(writer);
}

/**
 * Takes a failed turn's messages out of the transcript and the inbox, if the turn's first step got no reply. A
 * message that no model can answer, such as one that is too long, would otherwise fail every later turn too. Returns true if it
 * has taken them out.
 */
async function dropUnansweredMessages(
  writer: RunWriter,
  firstStep: number,
  head: string | null,
): Promise<true | undefined> {
  const { db, run } = writer;
  if ((await replies.get(writer, firstStep)).result) return undefined;
  run.head = head;
  for (const { id, turn } of await dueMessages(db, run.id)) {
    if (turn !== null) await markMessage(writer, id, { unread: 0 });
  }
  return true;
}
