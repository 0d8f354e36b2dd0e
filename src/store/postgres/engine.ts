/**
 * The Postgres engine. It survives restarts, failovers and dropped connections by retrying:
 *
 * - A read retries each statement by itself.
 * - A write that failed before its commit was sent runs again from the start.
 * - A write whose commit was sent, but not answered, first asks the server what became of the commit. It runs
 *   again only if the commit is known to have failed, so no change is applied twice.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import type pg from 'pg';
import { PerdureError } from '../../agent/types/errors.js';
import type { Engine } from '../engine.js';
import type { Builder } from '../tables.js';
import { createPool, PooledConnection, queryOnce, SharedLoans, STATEMENT_TIMEOUT_MS } from './connection.js';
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

/**
 * Connects and checks the database. Each server is tried only once, so that a wrong URL is reported at once.
 */
async function open(target: PostgresAddress, create: boolean): Promise<Engine<Builder>> {
  const pool = createPool(target);
  const engine = new PostgresEngine(target, pool);
  try {
    const serverCheck = `select current_setting('server_version_num')::int / 10000 as version,
      current_setting('server_encoding') as encoding,
      exists (select from pg_namespace where nspname = $1) as ready`;
    const checkServer = (serversLeft: number): Promise<pg.QueryResult> =>
      queryOnce(pool, serverCheck, [target.schema]).catch((error: DriverError) => {
        const mayTryNext = error.isTransient(1) && !(error.message === NO_TLS && target.tlsOptional);
        return serversLeft > 1 && mayTryNext ? checkServer(serversLeft - 1) : Promise.reject(error);
      });
    const { version, encoding, ready } = (await checkServer(target.servers.length)).rows[0];
    if (version < OLDEST_VERSION || !['UTF8', 'SQL_ASCII'].includes(encoding)) {
      throw new PerdureError(
        'store_mismatch',
        `The database at ${target.location} is Postgres ${version} in ${encoding}. ` +
          `Perdure needs ${OLDEST_VERSION} or later, in UTF8.`,
      );
    }
    // Creating a schema needs a privilege even with "if not exists". A role whose schema was made for it may
    // lack that privilege, so the statement runs only if the schema is missing.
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
  readonly nowExpression = '(extract(epoch from clock_timestamp()) * 1000)::bigint';
  readonly #target: PostgresAddress;
  readonly #pool: pg.Pool;
  readonly #reader: Builder;
  readonly #transactions = new WeakMap<Builder, Transaction>();
  readonly #inFlight = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined;

  constructor(target: PostgresAddress, pool: pg.Pool) {
    this.location = target.location;
    this.feed = new PostgresFeed(target, pool);
    this.#target = target;
    this.#pool = pool;
    // Reads share no snapshot, so each statement is retried by itself.
    const loans = new SharedLoans(pool);
    this.#reader = createBuilder(target.schema, ({ text, values, isFrequent }) =>
      this.#withRetries(() => (isFrequent ? loans.query(text, values) : queryOnce(pool, text, values))),
    );
  }

  read<T>(query: (db: Builder) => Promise<T>): Promise<T> {
    return this.#track(() => query(this.#reader));
  }

  write<T>(
    change: (db: Builder) => Promise<T>,
    _durable: boolean,
    timeoutMs = STATEMENT_TIMEOUT_MS,
  ): Promise<T> {
    return this.#track(() => this.#withRetries(() => this.#transact(change, timeoutMs), timeoutMs));
  }

  async lock(db: Builder, name: string): Promise<void> {
    await this.#transactionOf(db).lock(name);
  }

  async tryLocks(db: Builder, names: readonly string[]): Promise<readonly string[]> {
    return this.#transactionOf(db).tryLocks(names);
  }

  #transactionOf(db: Builder): Transaction {
    const transaction = this.#transactions.get(db);
    if (!transaction) throw new PerdureError('internal', 'A lock was taken outside a write.');
    return transaction;
  }

  async tableNames(db: Builder): Promise<string[]> {
    const tables = sql<{ name: string }>`
      select tablename as name from pg_tables where schemaname = ${this.#target.schema}`;
    return (await tables.execute(db)).rows.map(({ name }) => name);
  }

  waitForOpenWrites(): Promise<void> {
    const { schema } = this.#target;
    const writers = () => this.#withRetries(() => listWriters(this.#pool, schema));
    return this.#track(async () => {
      let remaining = await writers();
      for (let round = 1; remaining.length; round++) {
        await sleep(Math.min(2 * round, 200));
        if (round % 50 === 0) await terminateStalledWriters(this.#pool, schema);
        const now = new Set(await writers());
        remaining = remaining.filter((writer) => now.has(writer));
      }
    });
  }

  /**
   * Only the planner's statistics can be erased. Postgres reuses the space of dead rows in its own time, and
   * its log and backups are the operator's concern.
   */
  scrub(): Promise<void> {
    return dropContentStatistics(this, this.#target.schema);
  }

  close(): Promise<void> {
    this.#closing ??= (async () => {
      await Promise.allSettled(this.#inFlight);
      await this.feed.close();
      await this.#pool.end();
    })();
    return this.#closing;
  }

  /** Runs an operation unless the engine is closing, and makes `close` wait for the operation. */
  async #track<T>(work: () => Promise<T>): Promise<T> {
    if (this.#closing) throw storeError(this.#target, 'it has been closed');
    const running = work();
    this.#inFlight.add(running);
    try {
      return await running;
    } finally {
      this.#inFlight.delete(running);
    }
  }

  async #transact<T>(change: (db: Builder) => Promise<T>, timeoutMs: number): Promise<T> {
    const connection = await PooledConnection.borrow(this.#pool, timeoutMs);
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
    // The commit may have succeeded and only its answer been lost. Running `change` again would then apply it
    // twice.
    const outcome = await this.#withRetries(() => findCommitOutcome(this.#pool, committing));
    if (outcome === 'committed') return result;
    if (outcome === 'lost') throw failure;
    throw storeError(this.#target, 'it restarted during a write, which may or may not have been made');
  }

  /** Retries an operation through restarts, dropped connections and contention. */
  async #withRetries<T>(operation: () => Promise<T>, timeoutMs = STATEMENT_TIMEOUT_MS): Promise<T> {
    const giveUpAt = Date.now() + timeoutMs;
    for (let attempt = 1; ; attempt++) {
      try {
        return await operation();
      } catch (error) {
        if (!(error instanceof DriverError)) throw error;
        if (error.sqlState === LOCK_TIMEOUT) await terminateStalledWriters(this.#pool, this.#target.schema);
        // A connection that was dropped silently uses up the whole timeout, so the first attempt is always
        // retried.
        const timedOut = attempt > 1 && Date.now() > giveUpAt;
        if (timedOut || this.#closing || !error.isTransient(attempt)) throw storeError(this.#target, error);
      }
      await sleep(Math.min(2 ** attempt, 500) * (0.5 + Math.random() / 2));
    }
  }
}
