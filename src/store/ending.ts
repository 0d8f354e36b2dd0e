import { toUsage } from '../agent/usage.js';
import { pack } from './packing.js';
import { appendResults } from './results.js';
import type { RunWriter } from './run-writer.js';
import type { RunEnding } from './runs.js';
import { closeWaits } from './waits.js';
import { keys, readWork } from './work.js';

/**
 * Ends a run, unless it has ended. It leaves a transcript that can be continued, no open wait, usage that
 * includes a request cut short, and a log whose last event says how it ended.
 */
export async function endRun(
  writer: RunWriter,
  ending: RunEnding,
  unused?: readonly number[],
): Promise<void> {
  if (writer.ended) return;
  const { db, run } = writer;

  const { attempts, progress, result } = await readWork(db, run.id, keys.reply(run.step));
  if (!result && progress.inFlight) {
    writer.spend(progress.inFlight);
    await writer.emit({
      type: 'model-discarded',
      step: run.step,
      attempt: attempts,
      reason: 'The run ended.',
    });
  }
  if (result) run.head = await appendResults(writer, run.step, run.head, unused);
  await closeWaits(writer);

  const usage = toUsage(run.usage);
  let stored = ending;
  if (ending.failure) {
    const error = { ...(run.step > 0 && { step: run.step }), ...ending.failure };
    stored = { failure: error };
    run.state = error.code === 'cancelled' || error.code === 'terminated' ? 'cancelled' : 'failed';
    await writer.emit({ type: `run-${run.state}`, error, usage });
  } else {
    run.state = 'completed';
    await writer.emit({ type: 'run-completed', output: ending.output, usage });
  }
  run.endedAt = new Date().toISOString();
  await db
    .updateTable('runs')
    .set({ ending: await pack(db, stored) })
    .where('id', '=', run.id)
    .execute();
}
