import { setMaxListeners } from 'node:events';

export { unlessAborted } from '../../agent/types/abort.js';

/** Runs `work` under a signal that also aborts, with the error from `timedOut`, after `timeoutMs`. */
export async function withDeadline<T>(
  parent: AbortSignal,
  timeoutMs: number,
  timedOut: () => Error,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  // Each of a reply's calls may be listening, and that is no leak.
  setMaxListeners(0, controller.signal);
  const forward = () => controller.abort(parent.reason);
  const timer = setTimeout(() => controller.abort(timedOut()), Math.min(timeoutMs, 2 ** 31 - 1));
  if (parent.aborted) forward();
  parent.addEventListener('abort', forward);
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    parent.removeEventListener('abort', forward);
  }
}

export function describeMillis(millis: number): string {
  return millis % 60_000 === 0
    ? `${millis / 60_000} min`
    : millis % 1000 === 0
      ? `${millis / 1000} s`
      : `${millis} ms`;
}
