import type { Metadata } from '../agent/define/run-settings.js';
import type { ErrorCode } from '../agent/types/errors.js';
import type { RunState } from '../agent/types/waits.js';

/** Selects the runs that meet every condition that is set. */
export interface RunFilter {
  agent?: string;
  state?: RunState;
  /** Only the direct children of the run with this id or, with `null`, only runs that have no parent. */
  parent?: string | null;
  /** Only runs that have all of these labels, either on the run or on a step. */
  metadata?: Metadata;
  /** Only runs that have ended with this error code. */
  errorCode?: ErrorCode;
  /**
   * Only runs that ended at or after this time. A run that has not ended counts by its start. Give a `Date`, an ISO
   * time, or how long ago, such as `'2h'`.
   */
  since?: Date | string;
  /** Only runs that ended before this time. It takes the same values as `since`, and counts runs in the same way. */
  until?: Date | string;
}

/** The options of `client.retryRuns` and `client.cancelRuns`. */
export interface BulkOptions extends RunFilter {
  /** Allows an empty filter, which is otherwise an error. */
  all?: boolean;
  /** Reports what would be done, and changes nothing. */
  dryRun?: boolean;
  /** Stops the work. The requests in flight finish, and the remaining runs are reported as `stopped`. */
  signal?: AbortSignal;
  /** Called once with `done: 0` when the runs have been selected, and then after each run. */
  onProgress?(progress: { done: number; total: number; outcome?: BulkOutcome }): void;
}

/** What became of one run in `client.retryRuns` or `client.cancelRuns`. */
export type BulkOutcome = {
  id: string;
  agent: string;
  /** Set if the run was selected because this sub-agent's run matched the filter. */
  matchedSubAgent?: string;
} & BulkStatus;

type BulkStatus =
  /** Temporal has accepted the retry or the cancellation. */
  | { status: 'requested' }
  /** In a dry run: the run would have been retried or cancelled. */
  | { status: 'selected' }
  /** The run no longer matches, or its state does not allow the action. */
  | { status: 'skipped'; reason: string }
  | { status: 'failed'; error: { code: ErrorCode; message: string } }
  /** The signal was aborted before this run's turn. */
  | { status: 'stopped' };
