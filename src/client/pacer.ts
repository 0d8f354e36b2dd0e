/**
 * Paces a burst of requests to Temporal.
 *
 * - Only `IN_FLIGHT` requests are under way at once. The others wait in a queue, where no deadline runs.
 * - A request that Temporal refuses as too many keeps its slot while it backs off, so the whole queue slows down.
 * - If a request finds Temporal down, and no other has been answered since it was sent, the whole queue fails with it.
 *   Otherwise each request in the queue would take its turn to wait for the same failure.
 */
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { GRPC, grpcStatusOf } from './grpc-status.js';

const IN_FLIGHT = 32;
const BACKOFF = { initialMs: 100, maxMs: 2000 };
/** How long a request may be refused as too many: while no other is accepted, and at most. */
const REFUSED = { allMs: 30_000, maxMs: 600_000 };

const OUTAGE: readonly unknown[] = [GRPC.unavailable, GRPC.deadlineExceeded, GRPC.resourceExhausted];

export class Pacer {
  /** A set keeps its order, and drops its first item without moving the rest. */
  readonly #queue = new Set<{ resolve(): void; reject(error: unknown): void }>();
  #inFlight = 0;
  #answeredAt = 0;

  /** Calls `send` when a slot is free, and again each time that Temporal refuses it as too many. */
  async run<T>(send: () => Promise<T>): Promise<T> {
    if (this.#inFlight < IN_FLIGHT) this.#inFlight++;
    else await new Promise<void>((resolve, reject) => this.#queue.add({ resolve, reject }));
    try {
      // The caller may still be preparing the rest of its burst, and nothing leaves the process until it has finished.
      await nextTurn();
      return await this.#sendWithBackoff(send);
    } finally {
      this.#passSlotOn();
    }
  }

  async #sendWithBackoff<T>(send: () => Promise<T>): Promise<T> {
    const sentAt = performance.now();
    for (let pause = BACKOFF.initialMs; ; pause = Math.min(pause * 2, BACKOFF.maxMs)) {
      try {
        const result = await send();
        this.#answeredAt = performance.now();
        return result;
      } catch (error) {
        const code = grpcStatusOf(error)?.code;
        if (code !== GRPC.resourceExhausted || this.#isOutOfPatience(sentAt)) {
          if (OUTAGE.includes(code) && this.#answeredAt < sentAt) this.#failQueue(error);
          throw error;
        }
      }
      await sleep(pause * (0.5 + Math.random()));
    }
  }

  #isOutOfPatience(sentAt: number): boolean {
    const now = performance.now();
    return now - Math.max(sentAt, this.#answeredAt) > REFUSED.allMs || now - sentAt > REFUSED.maxMs;
  }

  #passSlotOn(): void {
    const [next] = this.#queue;
    if (!next) return void this.#inFlight--;
    this.#queue.delete(next);
    next.resolve();
  }

  #failQueue(error: unknown): void {
    for (const { reject } of this.#queue) reject(error);
    this.#queue.clear();
  }
}
