import { CancellationScope, condition } from '@temporalio/workflow';
import type { DeliveredResult } from '../../agent/types/built-in-steps.js';
import type { UsageCounters } from '../../agent/types/usage.js';
import { untilQuiescent } from '../sdk-workarounds/local-results.js';

/**
 * Delivers the outcomes of a flow's steps to its body one at a time, in the order of their positions in the replay log.
 * `activities/flow/replay-log.ts` assigns the positions.
 *
 * An outcome stays queued until no lookup in the store is in progress. By then the body has started every step that it
 * can. So in a retry or a fork, the outcome that originally came next is in the queue, and has the lowest position.
 */
export class OutcomeOrder {
  /** The run's usage as of the latest outcome that the body has received. */
  usage: UsageCounters = {};
  readonly #queued: (DeliveredResult & { deliver(): void })[] = [];
  readonly #reserved = new Set<number>();
  #lookups = 0;
  #delivering = false;

  /** Whether the body has stopped advancing, so that only work outside the workflow can lead to another step. */
  get atRest(): boolean {
    return this.#lookups === 0 && !this.#delivering;
  }

  /** Tracks a lookup in the store that may return an outcome. Nothing is delivered while it is in progress. */
  trackLookup<T>(lookup: Promise<T>): Promise<T> {
    this.#lookups++;
    return lookup.finally(() => this.#lookups--);
  }

  /** Blocks the outcomes after `position` until an outcome takes that position, or the returned function is called. */
  reserve(position: number): () => void {
    this.#reserved.add(position);
    return () => void this.#reserved.delete(position);
  }

  /** Queues an outcome, and resolves when the body may receive it. */
  waitForTurn(delivery: DeliveredResult): Promise<void> {
    return new Promise((deliver) => {
      this.#reserved.delete(delivery.place);
      this.#queued.push({ ...delivery, deliver });
      this.#queued.sort((a, b) => a.place - b.place);
      if (!this.#delivering) void CancellationScope.nonCancellable(() => this.#deliverAll());
    });
  }

  async #deliverAll(): Promise<void> {
    this.#delivering = true;
    await untilQuiescent();
    while (this.#queued.length) {
      await condition(
        () => this.#lookups === 0 && (this.#queued[0]?.place ?? 0) < Math.min(...this.#reserved),
      );
      const next = this.#queued.shift();
      this.usage = next?.usage ?? this.usage;
      next?.deliver();
      await untilQuiescent();
    }
    this.#delivering = false;
  }
}
