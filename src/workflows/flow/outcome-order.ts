import { CancellationScope, condition } from '@temporalio/workflow';
import type { DeliveredResult } from '../../agent/types/built-in-steps.js';
import type { UsageCounters } from '../../agent/types/usage.js';
import { untilQuiescent } from '../sdk-workarounds/local-results.js';

/**
 * Gives a flow's body its steps' outcomes one at a time, by the places that the store has given them.
 *
 * An outcome is held until nothing is being looked up. The body has by then asked for all that it is going to,
 * so in a retry or a fork the one that came next the first time is among those held, and has the lowest place.
 */
export class OutcomeOrder {
  /** As it stood at the latest outcome that the body has been given. */
  usage: UsageCounters = {};
  readonly #held: (DeliveredResult & { give(): void })[] = [];
  readonly #reserved = new Set<number>();
  #consulting = 0;
  #giving = false;

  /** Whether only work outside the workflow can now lead to another step. */
  get atRest(): boolean {
    return this.#consulting === 0 && !this.#giving;
  }

  /** Marks a question to the store, whose answer may be an outcome. */
  consult<T>(asking: Promise<T>): Promise<T> {
    this.#consulting++;
    return asking.finally(() => this.#consulting--);
  }

  /** Holds back the outcomes after `place` until one has taken it, or the function that this gives is called. */
  reserve(place: number): () => void {
    this.#reserved.add(place);
    return () => void this.#reserved.delete(place);
  }

  /** Resolves when it is this outcome's turn. */
  turnOf(given: DeliveredResult): Promise<void> {
    return new Promise((give) => {
      this.#reserved.delete(given.place);
      this.#held.push({ ...given, give });
      this.#held.sort((a, b) => a.place - b.place);
      if (!this.#giving) void CancellationScope.nonCancellable(() => this.#giveAll());
    });
  }

  async #giveAll(): Promise<void> {
    this.#giving = true;
    await untilQuiescent();
    while (this.#held.length) {
      await condition(
        () => this.#consulting === 0 && (this.#held[0]?.place ?? 0) < Math.min(...this.#reserved),
      );
      const next = this.#held.shift();
      this.usage = next?.usage ?? this.usage;
      next?.give();
      await untilQuiescent();
    }
    this.#giving = false;
  }
}
