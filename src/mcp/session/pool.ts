import { createHash } from 'node:crypto';
import type { RunContext } from '../../agent/define/context.js';
import { unlessAborted } from '../../agent/types/abort.js';
import { McpFailure } from '../failure.js';
import type { ConnectionConfig } from '../options.js';
import { type ListedConnection, Session, WORKER_STOPPING } from './session.js';

interface Entry {
  session: Session;
  users: number;
  idleTimer?: NodeJS.Timeout;
}

/** A worker's sessions with MCP servers. A session that is in use is never closed, except by `close`. */
export class Pool {
  closed = false;
  readonly #bounds: { size: number; idleMs: number };
  /** The sessions by key, with the least recently used first. */
  readonly #entries = new Map<string, Entry>();
  readonly #closing = new Set<Promise<void>>();

  constructor(bounds = { size: 64, idleMs: 10 * 60_000 }) {
    this.#bounds = bounds;
  }

  /**
   * Runs `work` with a connection that this run may use. Rejects with an `McpFailure` if none can be opened.
   */
  async use<T>(
    connectionConfig: ConnectionConfig,
    { runId, signal }: RunContext,
    work: (ready: ListedConnection) => Promise<T>,
    { optional = false } = {},
  ): Promise<T> {
    signal.throwIfAborted();
    const sharedKey = createHash('sha256').update(JSON.stringify(connectionConfig)).digest('hex');
    const runKey = `${sharedKey}/${runId}`;
    // If another run owns the shared session, this run gets a session under its own key. That session always
    // admits the run, so the loop runs at most twice.
    for (let key = this.#entries.has(runKey) ? runKey : sharedKey; ; key = runKey) {
      const entry = this.#acquire(key, connectionConfig);
      try {
        const ready = await unlessAborted(
          signal,
          optional ? entry.session.readyUnlessDown() : entry.session.ready(),
        );
        if (ready.connection.admits(runId)) return await work(ready);
      } finally {
        this.#release(key, entry);
      }
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const [key, entry] of this.#entries) this.#evict(key, entry);
    await Promise.all(this.#closing);
  }

  #acquire(key: string, connectionConfig: ConnectionConfig): Entry {
    if (this.closed) throw new McpFailure(WORKER_STOPPING);
    const entry = this.#entries.get(key) ?? { session: new Session(connectionConfig), users: 0 };
    clearTimeout(entry.idleTimer);
    entry.users++;
    this.#entries.set(key, entry);
    this.#trim();
    return entry;
  }

  #release(key: string, entry: Entry): void {
    if (--entry.users > 0 || this.closed) return;
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    entry.idleTimer = setTimeout(() => this.#evict(key, entry), this.#bounds.idleMs).unref();
    this.#trim();
  }

  #trim(): void {
    for (const [key, entry] of this.#entries) {
      if (this.#entries.size <= this.#bounds.size) return;
      if (entry.users === 0) this.#evict(key, entry);
    }
  }

  #evict(key: string, { session, idleTimer }: Entry): void {
    clearTimeout(idleTimer);
    this.#entries.delete(key);
    const closing = session.close().finally(() => this.#closing.delete(closing));
    this.#closing.add(closing);
  }
}
