import type { Awaitable } from '../../agent/define/context.js';
import {
  type ErrorCode,
  type Failure,
  messageOf,
  PerdureError,
  RunFailure,
  StopRun,
} from '../../agent/types/errors.js';
import { unlessAborted, withDeadline } from './deadline.js';

/** Calls users' code, and turns what it throws into a failure that names it and that Temporal may retry. */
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

/** An error from users' code is worth retrying, unless it is one of Perdure's that says otherwise. */
export function wrapUserError(error: unknown, failure: Failure): RunFailure {
  if (error instanceof RunFailure) return error;
  if (error instanceof StopRun)
    return new RunFailure({ ...failure, code: 'stopped', message: messageOf(error) });
  return new RunFailure(failure, {
    retryable: !(error instanceof PerdureError) || error.retryable,
    cause: error,
  });
}

const CHECK_TIMEOUT_MS = 20_000;

export function checkInTime<T>(what: string, check: () => Promise<T>): Promise<T> {
  const timedOut = () => new PerdureError('hook_failed', `${what} did not finish checking in time.`);
  return withDeadline(new AbortController().signal, CHECK_TIMEOUT_MS, timedOut, (signal) =>
    callUserCode(what, signal, check),
  );
}
