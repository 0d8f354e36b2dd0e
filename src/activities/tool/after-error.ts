import type { ErrorCode } from '../../agent/types/errors.js';

/** What is known about an attempt at a call that has ended in an error. */
export interface FailedAttempt {
  code: ErrorCode;
  /** Whether the error says that another attempt may succeed. */
  retryable: boolean;
  /** The attempt was cut off: it timed out, was cancelled or lost its worker, or its tool threw `OutcomeUnknown`. */
  cutOff: boolean;
  /** A `once` tool has been started, and its result is not recorded. */
  inDoubt: boolean;
}

export type AfterError =
  /** Temporal may run the call again, as the call's policy allows. */
  | 'run again'
  /** Open an `outcome` wait. Only a person can have the tool run again. */
  | 'ask a person'
  /** Record the error as the call's result, so that no attempt gets past it, and fail the run. */
  | 'fail'
  /** The run is stopping. Record no result, so that the tool can still report a late one. */
  | 'stop';

/** Says whether a call may run again after an error. A `once` tool that has been started never does by itself. */
export function afterError({ code, retryable, cutOff, inDoubt }: FailedAttempt): AfterError {
  // An outage of the store says as little about the side effect as a timeout does.
  const isOutcomeUnknown = cutOff || code === 'store_unavailable';
  if (!isOutcomeUnknown) return retryable && !inDoubt ? 'run again' : 'fail';

  const isRunStopping = code === 'cancelled' || code === 'limit_exceeded';
  if (inDoubt) return isRunStopping ? 'stop' : 'ask a person';
  return retryable || code === 'store_unavailable' ? 'run again' : 'stop';
}
