import { LRUCache } from 'lru-cache';
import type { ChangeFeed } from './engine.js';

const POLL_MS = 15;
/** While a feed is connected, polling only finds what a writer died before announcing. */
const SWEEP_MS = 1000;

/** Stands for the last event of a run that has ended, so that a reader can sleep through all before that. */
export const ENDED = Number.MAX_SAFE_INTEGER;

interface Sleeper {
  after: number;
  wake(grew: boolean): void;
}

/**
 * Wakes readers when a run's log grows. A write through the same store wakes them at once. Writes by
 * other processes come by the engine's feed, or else by one shared poll, which runs only while someone
 * is waiting.
 */
export class Watcher {
  readonly #sleepers = new Map<string, Set<Sleeper>>();
  readonly #latest: (runIds: string[]) => Promise<{ id: string; last_event: number }[]>;
  readonly #feed: ChangeFeed | undefined;
  /** Runs to poll once, because news may have come between a reader's last look and its starting to wait. */
  readonly #newcomers = new Set<string>();
  /** The feed's latest news, for a reader that was busy with the news before. */
  readonly #heard = new LRUCache<string, number>({ max: 1000 });
  #listening: Promise<void> | undefined;
  #connected = false;
  #sweepAt = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    latest: (runIds: string[]) => Promise<{ id: string; last_event: number }[]>,
    feed?: ChangeFeed,
  ) {
    this.#latest = latest;
    this.#feed = feed;
  }

  /** Resolves with true when the run has an event beyond `after`, and with false on timeout or abort. */
  until(runId: string, after: number, timeoutMs: number, signal?: AbortSignal): Promise<boolean> {
    if (signal?.aborted) return Promise.resolve(false);
    const heard = this.#heard.get(runId) ?? 0;
    this.#heard.delete(runId);
    if (heard > after) return Promise.resolve(true);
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
      this.#newcomers.add(runId);
      this.#listen();
      this.#timer ??= this.#schedule();
    });
  }

  /** Reports a write that this process has committed. */
  notify(runId: string, lastEvent: number): void {
    this.#wake(runId, lastEvent);
    this.#feed?.announce(runId, lastEvent);
  }

  wakeAll(): void {
    for (const runId of this.#sleepers.keys()) this.#wake(runId, Number.POSITIVE_INFINITY);
  }

  #wake(runId: string, lastEvent: number): void {
    for (const sleeper of this.#sleepers.get(runId) ?? []) if (lastEvent > sleeper.after) sleeper.wake(true);
  }

  #listen(): void {
    this.#listening ??= this.#feed?.listen({
      onNotification: (runId, lastEvent) => {
        this.#heard.set(runId, lastEvent);
        this.#wake(runId, lastEvent);
      },
      onConnectionChange: (now) => {
        this.#connected = now;
        this.#sweepAt = 0;
      },
    });
  }

  #schedule(): NodeJS.Timeout {
    return setTimeout(async () => {
      const sweep = !this.#connected || performance.now() >= this.#sweepAt;
      if (sweep) this.#sweepAt = performance.now() + SWEEP_MS;
      const runIds = [...(sweep ? this.#sleepers.keys() : this.#newcomers)];
      this.#newcomers.clear();
      try {
        if (runIds.length) for (const run of await this.#latest(runIds)) this.#wake(run.id, run.last_event);
      } catch {
        // Each reader meets the error in its own query, and reports it.
        this.wakeAll();
      }
      this.#timer = this.#sleepers.size ? this.#schedule() : undefined;
    }, POLL_MS);
  }
}
