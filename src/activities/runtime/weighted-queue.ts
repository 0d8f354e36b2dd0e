interface Waiter {
  weight: number;
  admit(): void;
}

/** Admits work in the order of its arrival, while the weights of the admitted work stay within a capacity. */
export class WeightedQueue {
  readonly capacity: number;
  readonly #waiters: Waiter[] = [];
  #used = 0;

  constructor(capacity: number) {
    this.capacity = capacity;
  }

  /** Resolves with a function that gives the weight back. Work that outweighs the capacity is admitted alone. */
  enter(weight: number, signal: AbortSignal): Promise<() => void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const giveUp = () => {
        this.#waiters.splice(this.#waiters.indexOf(waiter), 1);
        this.#admitWaiters();
        reject(signal.reason);
      };
      const admit = () => {
        signal.removeEventListener('abort', giveUp);
        resolve(this.take(weight));
      };
      const waiter = { weight, admit };
      signal.addEventListener('abort', giveUp);
      this.#waiters.push(waiter);
      this.#admitWaiters();
    });
  }

  /** Adds weight without waiting, even beyond the capacity. Returns a function that gives the weight back. */
  take(weight: number): () => void {
    this.#used += weight;
    return () => {
      this.#used -= weight;
      this.#admitWaiters();
    };
  }

  #admitWaiters(): void {
    for (let [next] = this.#waiters; next; [next] = this.#waiters) {
      if (this.#used > 0 && this.#used + next.weight > this.capacity) return;
      this.#waiters.shift()?.admit();
    }
  }
}
