import { LRUCache } from 'lru-cache';
import type { ModelError } from '../../agent/types/errors.js';
import type { ModelRef } from '../../agent/types/model.js';

const FAILURES_TO_OPEN = 3;
const OPEN_MS = 30_000;

interface Health {
  failures: number;
  /** Until then, the model is asked only when all others have failed. */
  openUntil: number;
}

/** Remembers, for one worker, which models are down, so that each step need not find out again. */
export class CircuitBreaker {
  readonly #health = new LRUCache<ModelRef, Health>({ max: 1000 });

  /** The candidates in the order to try them: those that are down go last, and are never left out. */
  order<Candidate extends { ref: ModelRef }>(candidates: readonly Candidate[]): Candidate[] {
    const now = Date.now();
    const isDown = ({ ref }: Candidate) => (this.#health.get(ref)?.openUntil ?? 0) > now;
    return [...candidates.filter((candidate) => !isDown(candidate)), ...candidates.filter(isDown)];
  }

  /** A model whose time is up gets one request, and the others keep away until that has succeeded. */
  trying(ref: ModelRef): void {
    const health = this.#health.get(ref);
    if (health && health.failures >= FAILURES_TO_OPEN)
      health.openUntil = Math.max(health.openUntil, Date.now() + OPEN_MS);
  }

  succeeded(ref: ModelRef): void {
    this.#health.delete(ref);
  }

  failed(ref: ModelRef, { retryable, status = 0, retryAfterMs = 0 }: ModelError): void {
    // A request that is refused for its own content says nothing about the next one.
    if (!retryable && ![401, 402, 403, 404, 429].includes(status)) return;
    const failures = (this.#health.get(ref)?.failures ?? 0) + 1;
    const pause = Math.max(failures >= FAILURES_TO_OPEN ? OPEN_MS : 0, Math.min(retryAfterMs, 10 * OPEN_MS));
    this.#health.set(ref, { failures, openUntil: Date.now() + pause });
  }
}
