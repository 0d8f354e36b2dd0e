import { createHash } from 'node:crypto';
import type { RunContext } from '../../agent/define/context.js';
import { unlessAborted } from '../../agent/types/abort.js';
import { McpFailure } from '../failure.js';
import type { Endpoint } from '../options.js';
import { type ListedConnection, Session, STOPPING } from './session.js';

interface Entry {
  session: Session;
  users: number;
  idle?: NodeJS.Timeout;
}

/** A worker's sessions with MCP servers. One that is in use is never closed, except by `close`. */
export class Pool {
  closed = false;
  readonly #bounds: { size: number; idleMs: number };
  /** The least recently used comes first. */
  readonly #entries = new Map<string, Entry>();
  readonly #closing = new Set<Promise<void>>();

  constructor(bounds = { size: 64, idleMs: 10 * 60_000 }) {
    this.#bounds = bounds;
  }

  /** Lends `work` a connection that this run may use. Rejects with a `Fault` when there is none to be had. */
  async use<T>(
    endpoint: Endpoint,
    { runId, signal }: RunContext,
    work: (ready: ListedConnection) => Promise<T>,
    { optional = false } = {},
  ): Promise<T> {
    signal.throwIfAborted();
    const common = createHash('sha256').update(JSON.stringify(endpoint)).digest('hex');
    const own = `${common}/${runId}`;
    // A session under the run's own key admits it, so there are at most two rounds.
    for (let key = this.#entries.has(own) ? own : common; ; key = own) {
      const entry = this.#take(key, endpoint);
      try {
        const ready = await unlessAborted(
          signal,
          optional ? entry.session.readyUnlessDown() : entry.session.ready(),
        );
        if (ready.connection.admits(runId)) return await work(ready);
      } finally {
        this.#giveBack(key, entry);
      }
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const [key, entry] of this.#entries) this.#evict(key, entry);
    await Promise.all(this.#closing);
  }

  #take(key: string, endpoint: Endpoint): Entry {
    if (this.closed) throw new McpFailure(STOPPING);
    const entry = this.#entries.get(key) ?? { session: new Session(endpoint), users: 0 };
    clearTimeout(entry.idle);
    entry.users++;
    this.#entries.set(key, entry);
    this.#trim();
    return entry;
  }

  #giveBack(key: string, entry: Entry): void {
    if (--entry.users > 0 || this.closed) return;
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    entry.idle = setTimeout(() => this.#evict(key, entry), this.#bounds.idleMs).unref();
    this.#trim();
  }

  #trim(): void {
    for (const [key, entry] of this.#entries) {
      if (this.#entries.size <= this.#bounds.size) return;
      if (entry.users === 0) this.#evict(key, entry);
    }
  }

  #evict(key: string, { session, idle }: Entry): void {
    clearTimeout(idle);
    this.#entries.delete(key);
    const closing = session.close().finally(() => this.#closing.delete(closing));
    this.#closing.add(closing);
  }
}
