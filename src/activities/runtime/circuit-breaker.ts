import { LRUCache } from 'lru-cache';
import type { ModelError } from '../../agent/types/errors.js';
import type { ModelRef } from '../../agent/types/model.js';

const FAILURES_TO_OPEN = 3;
const OPEN_MS = 30_000;

interface Health {
  failures: number;
  /** Until this time, the model is asked only after all other models have failed. */
  openUntil: number;
}

/** Remembers, for one worker, which models are down, so that each step need not find out again. */
export class CircuitBreaker {
  readonly #health = new LRUCache<ModelRef, Health>({ max: 1000 });

  /** Returns the candidates in the order in which to try them. Models that are down go last, and are never left out. */
  order<Candidate extends { ref: ModelRef }>(candidates: readonly Candidate[]): Candidate[] {
    const now = Date.now();
    const isDown = ({ ref }: Candidate) => (this.#health.get(ref)?.openUntil ?? 0) > now;
    return [...candidates.filter((candidate) => !isDown(candidate)), ...candidates.filter(isDown)];
  }

  /**
   * Notes that a request is about to be sent. For a model that has been down, this request is the trial, so the
   * circuit stays open for other requests until the trial succeeds.
   */
  trying(ref: ModelRef): void {
    const health = this.#health.get(ref);
    if (health && health.failures >= FAILURES_TO_OPEN)
      health.openUntil = Math.max(health.openUntil, Date.now() + OPEN_MS);
  }

  succeeded(ref: ModelRef): void {
    this.#health.delete(ref);
  }

  failed(ref: ModelRef, { retryable, status = 0, retryAfterMs = 0 }: ModelError): void {
    // A request that was rejected for its own content does not show that the model is down.
    if (!retryable && ![401, 402, 403, 404, 429].includes(status)) return;
    const failures = (this.#health.get(ref)?.failures ?? 0) + 1;
    const pause = Math.max(failures >= FAILURES_TO_OPEN ? OPEN_MS : 0, Math.min(retryAfterMs, 10 * OPEN_MS));
    this.#health.set(ref, { failures, openUntil: Date.now() + pause });
  }
}
