import { setMaxListeners } from 'node:events';
import { describeMillis, unlessAborted, withDeadline } from '../../../activities/user-code/deadline.js';

/** A check took longer than one check may. */
export class CheckTimeoutError extends Error {}

/** The time for all the checks together is used up. */
export class TotalTimeoutError extends Error {}

/** Limits all the checks together to `totalMs`, and each one to a third of that. */
export class TimeLimit {
  /** Aborted when the time for all the checks is used up, or the command is stopped. */
  readonly signal: AbortSignal;
  readonly #eachMs: number;

  constructor(totalMs: number, stop: AbortSignal) {
    const controller = new AbortController();
    const outOfTime = new TotalTimeoutError(
      `The ${describeMillis(totalMs)} for all the checks ran out. Allow more with --timeout.`,
    );
    setTimeout(() => controller.abort(outOfTime), Math.min(totalMs, 2 ** 31 - 1)).unref();
    stop.addEventListener('abort', () => controller.abort(stop.reason));
    setMaxListeners(0, controller.signal);
    this.signal = controller.signal;
    this.#eachMs = Math.ceil(totalMs / 3);
  }

  /** Runs one check, and stops waiting for it when its time is up, even if `work` ignores the signal. */
  async run<T>(work: (signal: AbortSignal) => Promise<T>, extraMs = 0): Promise<T> {
    this.signal.throwIfAborted();
    const timedOut = () =>
      new CheckTimeoutError(
        `It did not finish within ${describeMillis(this.#eachMs)}. If it is only slow, raise --timeout.`,
      );
    return withDeadline(this.signal, this.#eachMs + extraMs, timedOut, (signal) =>
      unlessAborted(signal, work(signal)),
    );
  }
}
