import { parseAttributes } from '../../store/records/attributes.js';
import type { RunRecord } from '../../store/records/runs.js';
import type { Store } from '../../store/store.js';

const POLL_MS = 200;
const IDS_PER_QUERY = 1000;

export type PolledRun = Pick<RunRecord, 'step' | 'endedAt' | 'attributes'>;

/**
 * Reads the runs that a worker is busy with, all in one query, five times a second. This is how work under way learns
 * that it is cancelled or has a reader, without asking Temporal, which bills each heartbeat.
 */
export class RunPoller {
  readonly #store: Store;
  readonly #listeners = new Map<string, Set<(run: PolledRun) => void>>();
  #timer: NodeJS.Timeout | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Calls `listener` after each poll, until the returned function is called. */
  watch(runId: string, listener: (run: PolledRun) => void): () => void {
    const listeners = this.#listeners.get(runId) ?? new Set();
    this.#listeners.set(runId, listeners.add(listener));
    this.#timer ??= this.#schedule();
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#listeners.delete(runId);
    };
  }

  #schedule(): NodeJS.Timeout {
    return setTimeout(async () => {
      // While the store is away, a cancellation still arrives with the next regular heartbeat.
      await this.#poll().catch(() => undefined);
      this.#timer = this.#listeners.size ? this.#schedule() : undefined;
    }, POLL_MS).unref();
  }

  async #poll(): Promise<void> {
    const runIds = [...this.#listeners.keys()];
    for (let at = 0; at < runIds.length; at += IDS_PER_QUERY) {
      const rows = await this.#store.read((db) =>
        db
          .selectFrom('runs')
          .select(['id', 'step', 'ended_at', 'facts'])
          .where('id', 'in', runIds.slice(at, at + IDS_PER_QUERY))
          .execute(),
      );
      for (const { id, step, ended_at, facts } of rows) {
        const run = { step, endedAt: ended_at ?? undefined, attributes: parseAttributes(facts) };
        for (const listener of this.#listeners.get(id) ?? []) listener(run);
      }
    }
  }
}
