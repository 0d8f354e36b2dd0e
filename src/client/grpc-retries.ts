import { setTimeout as sleep } from 'node:timers/promises';
import type { GrpcRetryOptions } from '@temporalio/client';

/**
 * Lets a connection close safely. Temporal's SDK retries a call from a timer, and if the connection has closed by
 * then, the timer throws an exception that nobody can catch.
 */
export class GrpcRetries {
  #stopped = false;
  #lastDueAt = 0;

  /** Returns `options`, changed so that `stop` can end their retries. */
  track(options: GrpcRetryOptions): GrpcRetryOptions {
    return {
      retryableDecider: (attempt, status) => !this.#stopped && options.retryableDecider(attempt, status),
      delayFunction: (attempt, status) => {
        const delayMs = options.delayFunction(attempt, status);
        this.#lastDueAt = Math.max(this.#lastDueAt, performance.now() + delayMs);
        return delayMs;
      },
    };
  }

  /** Allows no new retry, and resolves once those that are scheduled have begun. */
  async stop(): Promise<void> {
    this.#stopped = true;
    const dueAt = this.#lastDueAt;
    this.#lastDueAt = 0;
    // A retry that is overdue may not have begun, so this always waits for a later timer.
    if (dueAt) await sleep(Math.max(0, dueAt - performance.now()) + 5);
  }
}
