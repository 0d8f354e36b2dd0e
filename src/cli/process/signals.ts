import { constants } from 'node:os';

/** The reason that a command was stopped from outside. */
export class Interrupted extends Error {
  readonly signal: 'SIGINT' | 'SIGTERM';
  readonly exitCode: number;

  constructor(signal: 'SIGINT' | 'SIGTERM') {
    super(`Stopped by ${signal}.`);
    this.signal = signal;
    this.exitCode = 128 + constants.signals[signal];
  }
}

/** Under npx one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 300;

/**
 * The controller that stops a long command. The first SIGINT or SIGTERM aborts it with `Interrupted`, and
 * the second exits at once. Whatever the command depends on aborts it with its own failure.
 */
export function stopOnSignals(): AbortController {
  const stop = new AbortController();
  let interruptedAt = Number.POSITIVE_INFINITY;
  stop.signal.addEventListener('abort', () => {
    interruptedAt = performance.now();
  });
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      const reason = new Interrupted(signal);
      if (performance.now() - interruptedAt > ECHO_MS) process.exit(reason.exitCode);
      stop.abort(reason);
    });
  }
  return stop;
}
