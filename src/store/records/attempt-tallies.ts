import { mutableRecord } from './journal.js';

/** How the attempts at a model request or a tool call have ended. Work that succeeds at once has no tally. */
export interface AttemptTally {
  /** The run's epoch and the call's `restarts`. The counts begin again when either changes. */
  epoch: number;
  restarts: number;
  /** The id of the attempt that has started and has not reported back. */
  running: string;
  /** The attempts that ended in an error. Only these count against the policy. */
  failed: number;
  /** The attempts that never reported back, because their worker died or froze. */
  lost: number;
  /** The attempts that were lost, or were stopped by a shutdown. This count continues after a restart. */
  excused: number;
}

export const attemptTallies = mutableRecord<{ step: number; work: number | 'model' }, AttemptTally>({
  prefix: 'tally',
  stepOf: ({ step }) => step,
  suffixOf: ({ work }) => work,
  inheritedByFork: false,
});
