/**
 * The registry of compatibility switches: every place where the workflow acts differently for a history that an
 * earlier release made. A switch stays for as long as such a history may have to replay.
 *
 * To change the commands that the workflow issues, add a row to `PATCHES`, put the new behavior behind `isPatched`,
 * and add a history that has it to the replay tests. Temporal writes a patch's marker into each history
 * that reaches it, so check a patch only on the path that differs.
 */
import { patched } from '@temporalio/workflow';
import type { Excess } from '../agent/loop/limits.js';
import { RunFailure } from '../agent/types/errors.js';

/** Each id is written into histories, so it never changes. */
const PATCHES = {
  /** Release 0.1.0 had no messages, and ignored the `send` signal. */
  messages: 'messages',
  /** Early builds of 0.3.0 sent work to its throttle queue after a wait, without asking whether it was still served. */
  recheckThrottleQueues: 'lanes after waits',
  /** Release 0.3.0 gave every reminder a timer and an activity, however long the history had grown. */
  remindersOutsideHistory: 'reminders outside history',
  /** Release 0.3.0 let a history grow until Temporal terminated the run. */
  stopAtFullHistory: 'stop at a full history',
  /** Release 0.3.0 dropped a decision or an expiry at the first failure of its activity. */
  retryFailedDecisions: 'retry failed decisions',
  /** Release 0.3.0 left a cancelled call to find out by its heartbeats alone. */
  cancelCallsThroughStore: 'cancel calls through the store',
} as const;

/** Returns false while the workflow replays a history from before the patch, and true otherwise. */
export function isPatched(name: keyof typeof PATCHES): boolean {
  return patched(PATCHES[name]);
}

/**
 * Switches that every run would reach. A patch would add two events to each run, so these travel in the result of
 * `perdure.open`, and are carried across continue-as-new.
 */
export interface OpenFlags {
  /**
   * The results of local activities pass through `LocalResults`. Release 0.1.0 and early builds of 0.3.0 handed
   * them to the workflow directly, and their histories lack this flag.
   */
  ordered?: true;
}

/**
 * Release 0.1.0 checked limits on usage in the workflow, and its histories carry them in `LoopState.limits`. Later
 * releases check them in the activities and leave them out of that state, so for their runs this never throws.
 */
export function enforceLegacyLimit(excess: Excess | undefined): void {
  if (excess) throw new RunFailure(excess.failure);
}
