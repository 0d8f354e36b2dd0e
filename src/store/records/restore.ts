/**
 * What the store does when it has been restored from a backup that is older than Temporal. Such a store has forgotten
 * work that was done, and a run that went on from its records would do that work again.
 *
 * Each activity reports the offset of the run's latest event that is on disk, and the workflow gives the highest such
 * offset to the next activity. A log that is shorter than that has been rolled back. The run then fails with
 * `store_restored`, and is marked, so that after a retry every call that may have run asks a person first.
 */
import { storeRestoredError } from '../../agent/types/errors.js';
import { hashOf } from '../content/packing.js';
import { writeOnceRecord } from './journal.js';
import type { RunWriter } from './run-writer.js';
import type { RunRecord } from './runs.js';

/** Throws if the store has less of a run than has been reported to Temporal. */
export function checkNotRestored(run: RunRecord | undefined, logged: number): void {
  if (!run) throw storeRestoredError('this run');
  if (run.lastEvent < logged) throw storeRestoredError(`the run's events after number ${run.lastEvent}`);
}

/** @param reachedStep The last step that the run's workflow had begun, if that is known. */
export function markRestored({ run }: RunWriter, reachedStep = Number.MAX_SAFE_INTEGER): void {
  run.attributes.forgottenThrough = Math.max(reachedStep, run.step, run.attributes.forgottenThrough ?? 0);
}

/**
 * Whether a call that the run makes now may have been made before a restore. A model that is asked again may make the
 * same call at another step, so this holds to the end of the run, or of a conversation's turn, and for sub-agents too.
 */
export function mayHaveForgottenCalls(writer: RunWriter): boolean {
  return [writer, ...writer.ancestors].some(({ run: { attributes } }) => {
    const { forgottenThrough, turn } = attributes;
    return forgottenThrough !== undefined && (turn?.firstStep ?? 0) <= forgottenThrough;
  });
}

/** The messages that reached the run's workflow after the backup. Their turns may have made calls. */
export const forgottenMessages = writeOnceRecord<string, true>({
  prefix: 'forgotten',
  suffixOf: (messageId) => hashOf(messageId),
  inheritedByFork: false,
});
