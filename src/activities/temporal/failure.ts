import { ApplicationFailure, CancelledFailure, type Context } from '@temporalio/activity';
import { ModelError, PerdureError, toFailure } from '../../agent/types/errors.js';
import { WORKER_FAULT_CODES } from '../../workflows/activity-types.js';
import { Outage } from '../model/outage.js';

const LONGEST_RETRY_AFTER_MS = 60 * 60_000;

/** `probe` marks the activity that waits for a suitable worker. */
export function toTemporalFailure(error: unknown, context: Context, probe: boolean): Error {
  const failure = toFailure(error);
  if (failure.code === 'cancelled' && context.cancellationSignal.aborted)
    return new CancelledFailure(failure.message);
  // If this worker cannot serve the run, Temporal retries only the probe. Any other activity fails at once, and the
  // workflow then waits on the probe, so that the work uses up none of its attempts.
  const retryable = WORKER_FAULT_CODES.includes(failure.code)
    ? probe
    : error instanceof PerdureError && error.retryable;
  const retryAfter = error instanceof ModelError ? error.retryAfterMs : undefined;
  const result = ApplicationFailure.create({
    message: failure.message,
    type: failure.code,
    details: error instanceof Outage ? [failure, error.details] : [failure],
    nonRetryable: !retryable,
    nextRetryDelay:
      retryable && retryAfter ? Math.ceil(Math.min(retryAfter, LONGEST_RETRY_AFTER_MS)) : undefined,
  });
  result.stack = `${failure.code}: ${failure.message}\n${stackFramesOf(error)}`;
  return result;
}

/**
 * Returns the first stack frames of the error's cause, or else of the error. For a tool, they are in its author's
 * code.
 */
export function stackFramesOf(error: unknown): string {
  const origin = error instanceof Error && error.cause instanceof Error ? error.cause : error;
  // The message is removed first, because it may contain users' content in lines that look like frames.
  const lines = origin instanceof Error ? (origin.stack ?? '').replace(origin.message, '').split('\n') : [];
  return lines
    .filter((line) => /^ {4}at .{1,300}$/.test(line))
    .slice(0, 8)
    .join('\n');
}
