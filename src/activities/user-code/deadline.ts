import { setMaxListeners } from 'node:events';

export { unlessAborted } from '../../agent/types/abort.js';

/**
 * Runs `work` with a signal that aborts when `parent` does, or after `timeoutMs` with the error from `timedOut`. This
 * only aborts the signal. To stop waiting for code that ignores the signal, use `unlessAborted`.
 *
 * If `timedOut` returns undefined, the deadline is put off, and it is asked again in a second.
 */
export async function withDeadline<T>(
  parent: AbortSignal,
  timeoutMs: number,
  timedOut: () => Error | undefined,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  // Every call of a reply may listen to this signal, so Node's warning about a listener leak would be wrong.
  setMaxListeners(0, controller.signal);
  const forward = () => controller.abort(parent.reason);
  const expire = () => {
    const error = timedOut();
    if (error) controller.abort(error);
    else timer = setTimeout(expire, 1000);
  };
  let timer = setTimeout(expire, Math.min(timeoutMs, 2 ** 31 - 1));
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
