import type { Awaitable } from '../../agent/define/context.js';
import {
  type ErrorCode,
  type Failure,
  messageOf,
  PerdureError,
  RunFailure,
  StopRun,
  toFailure,
} from '../../agent/types/errors.js';
import { unlessAborted, withDeadline } from './deadline.js';

/**
 * Calls users' code, and stops waiting for it when `signal` aborts. An error from the code becomes a failure that
 * Temporal may retry.
 *
 * @param what Names the code in the failure's message, such as "The deps function".
 */
export async function callUserCode<T>(
  what: string,
  signal: AbortSignal,
  code: () => Awaitable<T>,
  failureCode: ErrorCode = 'hook_failed',
): Promise<T> {
  signal.throwIfAborted();
  try {
    return await unlessAborted(signal, (async () => code())());
  } catch (error) {
    signal.throwIfAborted();
    if (
      error instanceof PerdureError &&
      [failureCode, 'invalid_input', 'invalid_definition'].includes(error.code)
    )
      throw error;
    throw wrapUserError(error, { code: failureCode, message: `${what} failed: ${messageOf(error)}` });
  }
}

/**
 * Wraps an error from users' code in `failure`. The result is retryable, unless the error is a `StopRun` or a
 * `PerdureError` that is not retryable. A `RunFailure` is returned unchanged.
 */
export function wrapUserError(error: unknown, failure: Failure): RunFailure {
  if (error instanceof RunFailure) return error;
  if (error instanceof StopRun) return new RunFailure({ ...failure, ...toFailure(error) });
  return new RunFailure(failure, {
    retryable: !(error instanceof PerdureError) || error.retryable,
    cause: error,
  });
}

const CHECK_TIMEOUT_MS = 20_000;

/** Runs a user's validation, such as a schema, with a fixed timeout. It is for callers that have no step's signal. */
export function checkInTime<T>(what: string, check: () => Promise<T>): Promise<T> {
  const timedOut = () => new PerdureError('hook_failed', `${what} did not finish checking in time.`);
  return withDeadline(new AbortController().signal, CHECK_TIMEOUT_MS, timedOut, (signal) =>
    callUserCode(what, signal, check),
  );
}
