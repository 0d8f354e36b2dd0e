import { once } from 'node:events';
import { constants } from 'node:os';

/** The abort reason of a command that a signal has stopped. */
export class InterruptedError extends Error {
  readonly signal: 'SIGINT' | 'SIGTERM';
  readonly exitCode: number;

  constructor(signal: 'SIGINT' | 'SIGTERM') {
    super(`Stopped by ${signal}.`);
    this.signal = signal;
    this.exitCode = 128 + constants.signals[signal];
  }
}

/** Under npx one Ctrl-C arrives twice, from the terminal and from npm. Signals this close together count as one. */
const DUPLICATE_SIGNAL_MS = 300;

/**
 * Returns the controller that stops a long-running command. The first SIGINT or SIGTERM aborts it with an
 * `InterruptedError`, and the second ends the process at once. A worker or a server that the command depends on
 * also aborts it, with the error that it failed with.
 */
export function stopOnSignals(): AbortController {
  const stop = new AbortController();
  let interruptedAt = Number.POSITIVE_INFINITY;
  stop.signal.addEventListener('abort', () => {
    interruptedAt = performance.now();
  });
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      const reason = new InterruptedError(signal);
      if (performance.now() - interruptedAt > DUPLICATE_SIGNAL_MS) process.exit(reason.exitCode);
      stop.abort(reason);
    });
  }
  return stop;
}

/** Waits until `stop` is aborted. Returns if a signal was the reason, and throws any other reason. */
export async function untilInterrupted({ signal }: AbortController): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort');
  if (!(signal.reason instanceof InterruptedError)) throw signal.reason;
}
