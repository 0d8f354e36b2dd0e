import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import type pg from 'pg';
import { PerdureError } from '../../agent/types/errors.js';
import type { Engine } from '../engine.js';
import type { Builder } from '../tables.js';
import { createPool, PooledConnection, queryOnce, STATEMENT_TIMEOUT_MS } from './connection.js';
import { createBuilder } from './dialect.js';
import { DriverError, LOCK_TIMEOUT, storeError } from './errors.js';
import { PostgresFeed } from './feed.js';
import { dropContentStatistics } from './statistics.js';
import { findCommitOutcome, listWriters, Transaction, terminateStalledWriters } from './transaction.js';
import { type PostgresAddress, parsePostgresUrl } from './url.js';

const OLDEST_VERSION = 13;
const NO_TLS = 'The server does not support SSL connections';

/** With `create: false`, a schema that is missing is not created. */
export function openPostgres(url: string, { create = true } = {}): Promise<Engine<Builder>> {
  return open(parsePostgresUrl(url), create);
}

/** Each server is tried once, so that a wrong URL is reported at once. */
async function open(target: PostgresAddress, create: boolean): Promise<Engine<Builder>> {
  const pool = createPool(target);
  const engine = new PostgresEngine(target, pool);
  try {
    const survey = `select current_setting('server_version_num')::int / 10000 as version,
      current_setting('server_encoding') as encoding,
      exists (select from pg_namespace where nspname = $1) as ready`;
    const ask = (serversLeft: number): Promise<pg.QueryResult> =>
      queryOnce(pool, survey, [target.schema]).catch((error: DriverError) => {
        const mayTryNext = error.isTransient(1) && !(error.message === NO_TLS && target.tlsOptional);
        return serversLeft > 1 && mayTryNext ? ask(serversLeft - 1) : Promise.reject(error);
      });
    const { version, encoding, ready } = (await ask(target.servers.length)).rows[0];
    if (version < OLDEST_VERSION || !['UTF8', 'SQL_ASCII'].includes(encoding)) {
      throw new PerdureError(
        'store_mismatch',
        `The database at ${target.location} is Postgres ${version} in ${encoding}. ` +
          `Perdure needs ${OLDEST_VERSION} or later, in UTF8.`,
      );
    }
    // Even with "if not exists", this takes a privilege that a role with a schema made for it may lack.
    if (!ready && create) {
      await engine.write(async (db) => {
        await engine.lock(db, 'schema');
        await db.schema.createSchema(target.schema).ifNotExists().execute();
      }, false);
    }
    return engine;
  } catch (error) {
    await engine.close();
    if (!(error instanceof DriverError)) throw error;
    if (error.message !== NO_TLS || !target.tlsOptional) throw storeError(target, error);
    return open({ ...target, config: { ...target.config, ssl: false } }, create);
  }
}

class PostgresEngine implements Engine<Builder> {
  readonly location: string;
  readonly feed: PostgresFeed;
  readonly #target: PostgresAddress;
  readonly #pool: pg.Pool;
  readonly #reader: Builder;
  readonly #transactions = new WeakMap<Builder, Transaction>();
  readonly #underWay = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined;

  constructor(target: PostgresAddress, pool: pg.Pool) {
    this.location = target.location;
    this.feed = new PostgresFeed(target, pool);
    this.#target = target;
    this.#pool = pool;
    // Reads share no snapshot, so each statement borrows a connection, and is repeated, by itself.
    this.#reader = createBuilder(target.schema, (text, values) =>
      this.#patiently(() => queryOnce(pool, text, values)),
    );
  }

  read<T>(query: (db: Builder) => Promise<T>): Promise<T> {
    return this.#admit(() => query(this.#reader));
  }

  write<T>(
    change: (db: Builder) => Promise<T>,
    _durable: boolean,
    patienceMs = STATEMENT_TIMEOUT_MS,
  ): Promise<T> {
    return this.#admit(() => this.#patiently(() => this.#transact(change, patienceMs), patienceMs));
  }

  async lock(db: Builder, name: string): Promise<void> {
    const transaction = this.#transactions.get(db);
    if (!transaction) throw new PerdureError('internal', `The lock "${name}" was taken outside a write.`);
    await transaction.lock(name);
  }

  async tableNames(db: Builder): Promise<string[]> {
    const tables = sql<{ name: string }>`
      select tablename as name from pg_tables where schemaname = ${this.#target.schema}`;
    return (await tables.execute(db)).rows.map(({ name }) => name);
  }

  waitForOpenWrites(): Promise<void> {
    const { schema } = this.#target;
    const writers = () => this.#patiently(() => listWriters(this.#pool, schema));
    return this.#admit(async () => {
      let left = await writers();
      for (let round = 1; left.length; round++) {
        await sleep(Math.min(2 * round, 200));
        if (round % 50 === 0) await terminateStalledWriters(this.#pool, schema);
        const now = new Set(await writers());
        left = left.filter((writer) => now.has(writer));
      }
    });
  }

  /** Postgres reuses dead rows' space in its own time, and its log and backups are the operator's. */
  scrub(): Promise<void> {
    return dropContentStatistics(this, this.#target.schema);
  }

  close(): Promise<void> {
    this.#closing ??= (async () => {
      await Promise.allSettled(this.#underWay);
      await this.feed.close();
      await this.#pool.end();
    })();
    return this.#closing;
  }

  async #admit<T>(work: () => Promise<T>): Promise<T> {
    if (this.#closing) throw storeError(this.#target, 'it has been closed');
    const running = work();
    this.#underWay.add(running);
    try {
      return await running;
    } finally {
      this.#underWay.delete(running);
    }
  }

  async #transact<T>(change: (db: Builder) => Promise<T>, answerMs: number): Promise<T> {
    const connection = await PooledConnection.borrow(this.#pool, answerMs);
    const transaction = new Transaction(connection, this.#target.schema);
    this.#transactions.set(transaction.db, transaction);
    let result!: T;
    let failure: unknown;
    try {
      result = await change(transaction.db);
      await transaction.commit();
      return result;
    } catch (error) {
      failure = error;
      await transaction.rollBack();
    } finally {
      connection.release();
    }

    const { committing } = transaction;
    if (!committing) throw failure;
    // Running `change` again would apply it twice, if only the answer was lost.
    const fate = await this.#patiently(() => findCommitOutcome(this.#pool, committing));
    if (fate === 'committed') return result;
    if (fate === 'lost') throw failure;
    throw storeError(this.#target, 'it restarted during a write, which may or may not have been made');
  }

  /** Outlasts restarts, dropped connections and contention. */
  async #patiently<T>(act: () => Promise<T>, patienceMs = STATEMENT_TIMEOUT_MS): Promise<T> {
    const giveUpAt = Date.now() + patienceMs;
    for (let attempt = 1; ; attempt++) {
      try {
        return await act();
      } catch (error) {
        if (!(error instanceof DriverError)) throw error;
        if (error.sqlState === LOCK_TIMEOUT) await terminateStalledWriters(this.#pool, this.#target.schema);
        // A connection that was dropped in silence takes all the time there is, and still earns one more try.
        const late = attempt > 1 && Date.now() > giveUpAt;
        if (late || this.#closing || !error.isTransient(attempt)) throw storeError(this.#target, error);
      }
      await sleep(Math.min(2 ** attempt, 500) * (0.5 + Math.random() / 2));
    }
  }
}
