import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import type { ChangeFeed, ChangeFeedListener } from '../engine.js';
import { createPool, PooledConnection, SharedLoans } from './connection.js';
import { advisoryLockKey } from './transaction.js';
import type { PostgresAddress } from './url.js';

/** How often the listening connection is pinged, and how long it has to answer. */
const PING_MS = 5000;
const RECONNECT_MS = 500;

/** Tells other processes that a run's event log has grown, with `NOTIFY` and `LISTEN`. */
export class PostgresFeed implements ChangeFeed {
  readonly #target: PostgresAddress;
  readonly #loans: SharedLoans;
  readonly #channel: string;
  readonly #unsent = new Map<string, number>();
  readonly #closing = new AbortController();
  #sending: Promise<void> | undefined;

  constructor(target: PostgresAddress, pool: pg.Pool) {
    this.#target = target;
    this.#loans = new SharedLoans(pool);
    this.#channel = `perdure_${advisoryLockKey(target.schema)}`;
  }

  /** Notifies outside the write's transaction, because commits that notify wait for the disk one at a time. */
  announce(runId: string, lastEvent: number): void {
    this.#unsent.set(runId, Math.max(lastEvent, this.#unsent.get(runId) ?? 0));
    this.#sending ??= this.#send();
  }

  async #send(): Promise<void> {
    // One write may announce many runs, and they share a statement.
    await undefined;
    while (this.#unsent.size) {
      const payloads = [...this.#unsent].map(([runId, lastEvent]) => `${lastEvent} ${encodeId(runId)}`);
      this.#unsent.clear();
      const notify = 'select pg_notify($1, item) from unnest($2::text[]) item';
      await this.#loans.query(notify, [this.#channel, payloads]).catch(() => undefined);
    }
    this.#sending = undefined;
  }

  async listen(listener: ChangeFeedListener): Promise<void> {
    const pool = createPool(this.#target);
    const { signal } = this.#closing;
    for (let pooled = false; !pooled && !signal.aborted; ) {
      pooled = await this.#listenOnce(pool, listener).catch(() => false);
      listener.onConnectionChange(false);
      await sleep(RECONNECT_MS, undefined, { signal, ref: false }).catch(() => undefined);
    }
    await pool.end();
  }

  /** Listens for as long as one connection lasts. Returns true if a pooler makes listening impossible. */
  async #listenOnce(pool: pg.Pool, listener: ChangeFeedListener): Promise<boolean> {
    const connection = await PooledConnection.borrow(pool, PING_MS);
    const client = connection.client as pg.PoolClient & { unref(): void };
    const ended = new AbortController();
    const end = () => {
      ended.abort();
      connection.destroy();
    };
    this.#closing.signal.addEventListener('abort', end);
    client.on('end', end).unref();
    try {
      // A pooler would accept LISTEN, and then give the session to other clients.
      if (connection.isPooled) return true;
      client.on('notification', ({ payload = '' }) => {
        const [lastEvent, id = ''] = payload.split(' ');
        listener.onNotification(Buffer.from(id, 'base64').toString(), Number(lastEvent));
      });
      await connection.query(`listen ${this.#channel}`);
      listener.onConnectionChange(true);
      while (!this.#closing.signal.aborted) {
        await sleep(PING_MS, undefined, { signal: ended.signal, ref: false });
        await connection.query('select');
      }
      return false;
    } finally {
      this.#closing.signal.removeEventListener('abort', end);
      connection.release({ reuse: false });
    }
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#sending;
  }
}

function encodeId(runId: string): string {
  return Buffer.from(runId).toString('base64');
}
