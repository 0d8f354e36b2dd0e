import { CANCELLED, stateAfter } from '../../agent/types/errors.js';
import { subtractUsage, toUsage } from '../../agent/types/usage.js';
import { pack } from '../../store/content/packing.js';
import { dueMessages, markMessage, turnResults } from '../../store/records/inbox.js';
import { labelOf, replies } from '../../store/records/replies.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { liveChildrenOf, type RunEnding } from '../../store/records/runs.js';
import { closeWaits, updateStates } from '../../store/records/waits.js';
import { appendResults } from '../tool/results.js';

/**
 * Winds up the step that a run is at. It leaves a transcript that can be continued, no open wait, no sub-agent
 * alive, and usage that includes a request cut short.
 */
export async function closeStep(writer: RunWriter, unused?: readonly number[]): Promise<void> {
  const { db, run } = writer;
  const reason = run.attributes.turn?.open ? 'The turn ended.' : 'The run ended.';
  if (run.step <= (run.attributes.lastClosedStep ?? -1)) return closeWaits(writer, reason);
  for (const id of run.attributes.hasChildren ? await liveChildrenOf(db, run.id) : []) {
    await endRun(await writer.tree.open(id), { failure: CANCELLED });
  }
  const work = await replies.get(writer, run.step);
  const { inFlight, ...progress } = work.progress;
  if (!work.result && inFlight) {
    writer.addUsage(inFlight, progress.attempt && labelOf(progress.attempt));
    await replies.write(writer, run.step, { ...work, progress });
    await writer.emit({ type: 'model-discarded', step: run.step, attempt: work.attempts, reason });
  }
  if (work.result) run.head = await appendResults(writer, run.step, run.head, unused);
  await closeWaits(writer, reason);
}

/** Ends a run, unless it has ended. Its log's last event then says how. */
export async function endRun(
  writer: RunWriter,
  ending: RunEnding,
  unused?: readonly number[],
): Promise<void> {
  const { db, run } = writer;
  if (run.endedAt) return;
  await closeStep(writer, unused);

  const usage = toUsage(run.usage);
  let stored = ending;
  if (ending.failure) {
    // A flow's own error is of no step, which it says with a 0.
    const { step = run.step, ...rest } = ending.failure;
    const error = { ...(step > 0 && { step }), ...rest };
    stored = { failure: error };
    run.state = stateAfter(error);
    await writer.emit({ type: `run-${run.state}`, error, usage });
  } else {
    run.state = 'completed';
    await writer.emit({ type: 'run-completed', output: ending.output, usage });
  }
  delete run.attributes.closing;
  run.endedAt = new Date().toISOString();
  await db
    .updateTable('runs')
    .set({ ending: await pack(db, stored) })
    .where('id', '=', run.id)
    .execute();
}

/**
 * Ends a conversation's open turn.
 *
 * @param step The last step that the workflow has begun, of which the store may have yet to hear.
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
  await closeStep(writer, unused);
  const usage = toUsage(subtractUsage(run.usage, turn.usage));
  let stored = ending;
  if (ending.failure) {
    const error = { step, ...ending.failure, turn: turn.number };
    stored = { failure: error };
    if (error.code !== 'interrupted') await withdrawUnanswered(writer, turn.firstStep, turn.head);
    await writer.emit({ type: 'turn-failed', turn: turn.number, error, usage });
  } else {
    await writer.emit({ type: 'turn-completed', turn: turn.number, output: ending.output, usage });
  }
  await turnResults.write(writer, turn.number, { ...stored, usage });
  turn.open = false;
  run.attributes.lastClosedStep = Math.max(step, run.step);
  await updateStates(writer);
}

/** A message that no model could answer, such as one that is too long, would otherwise fail every later turn too. */
async function withdrawUnanswered(writer: RunWriter, firstStep: number, head: string | null): Promise<void> {
  const { db, run } = writer;
  if ((await replies.get(writer, firstStep)).result) return;
  run.head = head;
  for (const { id, turn } of await dueMessages(db, run.id)) {
    if (turn !== null) await markMessage(writer, id, { unread: 0 });
  }
}
