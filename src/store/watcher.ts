import { LRUCache } from 'lru-cache';
import type { ChangeFeed } from './engine.js';

const POLL_MS = 15;
/** Without a feed, runs whose end alone is awaited are polled one tick less often for each this many runs. */
const RUNS_PER_TICK = 8;
/** While a feed is connected, the timer only has to notice when a full poll is due. */
const IDLE_POLL_MS = 250;
/**
 * The interval between full polls while a feed is connected. They find only what a writer failed to announce.
 */
const FULL_POLL_MS = 1000;

/**
 * Reported as the last event of a run that has ended. A reader can use it to wait for the end of a run alone.
 */
export const ENDED = Number.MAX_SAFE_INTEGER;

interface Waiter {
  after: number;
  wake(grew: boolean): void;
}

/**
 * Wakes readers when a run's event log grows. A write through the same store wakes them at once. A write by
 * another process arrives through the engine's change feed, or is found by one shared poll. The poll runs
 * only while a reader is waiting.
 */
export class Watcher {
  readonly #waiters = new Map<string, Set<Waiter>>();
  readonly #readLastEvents: (runIds: string[]) => Promise<{ id: string; last_event: number }[]>;
  readonly #feed: ChangeFeed | undefined;
  /**
   * Runs to poll once, because an event may have arrived between a reader's last query and its call to
   * `until`, while the feed was not connected yet.
   */
  readonly #newlyWatched = new Set<string>();
  /** The feed's latest notification for each run. It is kept for a reader that was busy when it arrived. */
  readonly #notified = new LRUCache<string, number>({ max: 1000 });
  #listening: Promise<void> | undefined;
  #connectedAt: number | undefined;
  #nextFullPollAt = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readLastEvents: (runIds: string[]) => Promise<{ id: string; last_event: number }[]>,
    feed?: ChangeFeed,
  ) {
    this.#readLastEvents = readLastEvents;
    this.#feed = feed;
  }

  /** Resolves with true when the run has an event beyond `after`, and with false on timeout or abort. */
  until(runId: string, after: number, timeoutMs: number, signal?: AbortSignal): Promise<boolean> {
    if (signal?.aborted) return Promise.resolve(false);
    const notified = this.#notified.get(runId) ?? 0;
    this.#notified.delete(runId);
    if (notified > after) return Promise.resolve(true);
    return new Promise((resolve) => {
      const waiters = this.#waiters.get(runId) ?? new Set();
      const giveUp = () => wake(false);
      const wake = (grew: boolean) => {
        clearTimeout(timeout);
        signal?.removeEventListener('abort', giveUp);
        waiters.delete(waiter);
        if (waiters.size === 0) this.#waiters.delete(runId);
        resolve(grew);
      };
      const waiter = { after, wake };
      const timeout = setTimeout(giveUp, timeoutMs);
      signal?.addEventListener('abort', giveUp);
      this.#waiters.set(runId, waiters.add(waiter));
      this.#listen();
      if (!this.#isFeedSettled) this.#newlyWatched.add(runId);
      this.#timer ??= this.#schedule();
    });
  }

  /** Reports a write that this process has committed. Unless it is announced, other processes find it by polling. */
  notify(runId: string, lastEvent: number, announce: boolean): void {
    this.#wake(runId, lastEvent);
    if (announce) this.#feed?.announce(runId, lastEvent);
  }

  wakeAll(): void {
    for (const runId of this.#waiters.keys()) this.#wake(runId, Number.POSITIVE_INFINITY);
  }

  /** Whether the feed has been connected for so long that it has heard of any event since a reader's last query. */
  get #isFeedSettled(): boolean {
    return this.#connectedAt !== undefined && performance.now() - this.#connectedAt > FULL_POLL_MS;
  }

  #wake(runId: string, lastEvent: number): void {
    for (const waiter of this.#waiters.get(runId) ?? []) if (lastEvent > waiter.after) waiter.wake(true);
  }

  #listen(): void {
    this.#listening ??= this.#feed?.listen({
      onNotification: (runId, lastEvent) => {
        this.#notified.set(runId, lastEvent);
        this.#wake(runId, lastEvent);
      },
      onConnectionChange: (now) => {
        this.#connectedAt = now ? performance.now() : undefined;
        this.#nextFullPollAt = 0;
      },
    });
  }

  #schedule(): NodeJS.Timeout {
    const poll = async () => {
      const runIds = this.#dueRuns(performance.now());
      this.#newlyWatched.clear();
      try {
        if (runIds.length)
          for (const run of await this.#readLastEvents(runIds)) this.#wake(run.id, run.last_event);
      } catch {
        // Each woken reader gets the same error from its own query, and reports it.
        this.wakeAll();
      }
      this.#timer = this.#waiters.size ? this.#schedule() : undefined;
    };
    return setTimeout(poll, this.#isFeedSettled ? IDLE_POLL_MS : POLL_MS);
  }

  /** Chooses the runs to poll now. */
  #dueRuns(now: number): string[] {
    const hasFeed = this.#connectedAt !== undefined;
    if (now < this.#nextFullPollAt) return hasFeed ? [...this.#newlyWatched] : this.#followedRuns();
    const forEnds = Math.min(POLL_MS * Math.floor(this.#waiters.size / RUNS_PER_TICK), IDLE_POLL_MS);
    this.#nextFullPollAt = now + (hasFeed ? FULL_POLL_MS : forEnds);
    return [...this.#waiters.keys()];
  }

  /** The runs whose readers wait for the next event, and not only for the end. */
  #followedRuns(): string[] {
    const runIds: string[] = [];
    for (const [runId, waiters] of this.#waiters) {
      if ([...waiters].some(({ after }) => after < ENDED - 1)) runIds.push(runId);
    }
    return runIds;
  }
}
