const POLL_MS = 15;

interface Sleeper {
  after: number;
  wake(grew: boolean): void;
}

/**
 * Wakes readers when a run's log grows. A write through the same store wakes them at once. Writes by
 * other processes are found by one shared poll, which runs only while someone is waiting.
 */
export class Watcher {
  readonly #sleepers = new Map<string, Set<Sleeper>>();
  readonly #latest: (runIds: string[]) => Promise<{ id: string; last_event: number }[]>;
  #timer: NodeJS.Timeout | undefined;

  constructor(latest: (runIds: string[]) => Promise<{ id: string; last_event: number }[]>) {
    this.#latest = latest;
  }

  /** Resolves with true when the run has an event beyond `after`, and with false on timeout or abort. */
  until(runId: string, after: number, timeoutMs: number, signal?: AbortSignal): Promise<boolean> {
    if (signal?.aborted) return Promise.resolve(false);
    return new Promise((resolve) => {
      const sleepers = this.#sleepers.get(runId) ?? new Set();
      const giveUp = () => wake(false);
      const wake = (grew: boolean) => {
        clearTimeout(timeout);
        signal?.removeEventListener('abort', giveUp);
        sleepers.delete(sleeper);
        if (sleepers.size === 0) this.#sleepers.delete(runId);
        resolve(grew);
      };
      const sleeper = { after, wake };
      const timeout = setTimeout(giveUp, timeoutMs);
      signal?.addEventListener('abort', giveUp);
      this.#sleepers.set(runId, sleepers.add(sleeper));
      this.#timer ??= this.#schedule();
    });
  }

  notify(runId: string, lastEvent: number): void {
    for (const sleeper of this.#sleepers.get(runId) ?? []) if (lastEvent > sleeper.after) sleeper.wake(true);
  }

  wakeAll(): void {
    for (const runId of this.#sleepers.keys()) this.notify(runId, Number.POSITIVE_INFINITY);
  }

  #schedule(): NodeJS.Timeout {
    return setTimeout(async () => {
      try {
        for (const run of await this.#latest([...this.#sleepers.keys()])) this.notify(run.id, run.last_event);
      } catch {
        // Each reader meets the error in its own query, and reports it.
        this.wakeAll();
      }
      this.#timer = this.#sleepers.size ? this.#schedule() : undefined;
    }, POLL_MS);
  }
}
