import { createHash } from 'node:crypto';
import type pg from 'pg';
import type { Builder } from '../tables.js';
import { type PooledConnection, queryOnce, STATEMENT_TIMEOUT_MS } from './connection.js';
import { createBuilder } from './dialect.js';
import { DriverError } from './errors.js';

/**
 * An SQL expression that identifies one uninterrupted life of the server. Its value changes after a restart
 * or a failover, and after a crash, which resets the statistics.
 */
const SERVER_LIFE = `concat(extract(epoch from pg_postmaster_start_time()), '/',
  extract(epoch from pg_stat_get_bgwriter_stat_reset_time()))`;

/** Every setting is local to the transaction, so a pooler may give the session to another client afterwards. */
const BEGIN = `begin isolation level read committed;
  set local idle_in_transaction_session_timeout = '10s';
  set local lock_timeout = '5s'`;
/**
 * Reads the transaction's identity, and takes a shared advisory lock. The lock blocks nobody. It marks the
 * transaction as a writer to this store, for `terminateStalledWriters` and `listWriters`.
 */
const IDENTIFY = `select pg_current_xact_id()::text as id, ${SERVER_LIFE} as life,
  current_setting('synchronous_commit') = 'off' as async_commit, pg_advisory_xact_lock_shared($1, -1)`;

/** The SQLSTATE with which `pg_xact_status` rejects a transaction id that the server has not assigned yet. */
const FUTURE_TRANSACTION = '22023';

/** What is needed to ask about a transaction after its connection has been lost. */
interface TransactionIdentity {
  id: string;
  /** The value of `SERVER_LIFE` when the transaction began. */
  life: string;
  /** Whether the server's default is to commit without waiting for the disk. */
  async_commit: boolean;
}

/**
 * One attempt at a write. `BEGIN` and the locks are pipelined with the first statement, and a frequent write
 * that returns nothing with the statement after it, so they cost no round trip.
 *
 * Every commit waits for the disk, whether or not the write asked to be durable. Workers and readers survive
 * a crash of the server, and continue from what they have already seen.
 */
export class Transaction {
  readonly db: Builder;
  readonly #connection: PooledConnection;
  readonly #schema: string;
  readonly #identity: Promise<TransactionIdentity>;
  #ended = false;
  /** Set once the commit has been sent. From then on, a failure does not prove that nothing was written. */
  committing: TransactionIdentity | undefined;

  constructor(connection: PooledConnection, schema: string) {
    this.#connection = connection;
    this.#schema = schema;
    connection.send(BEGIN);
    this.#identity = connection.query(IDENTIFY, [advisoryLockKey(schema)], true).then(({ rows }) => rows[0]);
    this.#identity.catch(() => undefined);
    this.db = createBuilder(schema, async ({ text, values, isFrequent, isBlindWrite }) => {
      if (this.#ended) throw new Error('A statement came after the end of its transaction.');
      if (isBlindWrite) {
        connection.send(text, values, true);
        return { rows: [], rowCount: null, command: '' };
      }
      const result = await connection.query(text, values, isFrequent);
      connection.throwIfFailed();
      return result;
    });
  }

  /**
   * Requests a lock without waiting for the answer. The server runs no later statement until it has the lock,
   * and each later statement sees what the lock's previous owner committed.
   */
  async lock(name: string): Promise<void> {
    this.#connection.send(
      'select pg_advisory_xact_lock($1, $2)',
      [advisoryLockKey(this.#schema), advisoryLockKey(name)],
      true,
    );
  }

  async tryLocks(names: readonly string[]): Promise<string[]> {
    const { rows } = await this.#connection.query(
      'select key from unnest($2::int[]) key where pg_try_advisory_xact_lock($1, key)',
      [advisoryLockKey(this.#schema), names.map(advisoryLockKey)],
      true,
    );
    const taken = new Set(rows.map(({ key }) => key));
    return names.filter((name) => taken.has(advisoryLockKey(name)));
  }

  async commit(): Promise<void> {
    this.#ended = true;
    const identity = await this.#identity;
    this.#connection.throwIfFailed();
    const statements = identity.async_commit ? ['set local synchronous_commit = on'] : [];
    this.committing = identity;
    await this.#connection
      .query([...statements, 'commit'].join(';'))
      .then(() => this.#connection.throwIfFailed());
  }

  async rollBack(): Promise<void> {
    this.#ended = true;
    await this.#connection.query('rollback').catch(() => undefined);
  }
}

/**
 * Asks what became of a commit whose answer was lost. Throws a transient error while the commit is in
 * progress.
 */
export async function findCommitOutcome(
  pool: pg.Pool,
  { id, life }: TransactionIdentity,
): Promise<'committed' | 'lost' | 'unknown'> {
  const query = `select pg_xact_status($1::xid8) as status, ${SERVER_LIFE} as life`;
  const now = await queryOnce(pool, query, [id]).then(
    ({ rows }) => rows[0],
    (error: DriverError) =>
      error.sqlState === FUTURE_TRANSACTION ? { status: 'aborted' } : Promise.reject(error),
  );
  // After a crash, the id of a transaction that left no trace is reused. A "committed" may then be about
  // another one.
  if (now.status === 'committed') return now.life === life ? 'committed' : 'unknown';
  if (now.status === 'in progress' && now.life === life) throw new DriverError('a commit has not finished');
  return now.status === null ? 'unknown' : 'lost';
}

/**
 * Lists the transactions that are writing to this store. A transaction stays listed until its commit is
 * visible.
 */
export async function listWriters(pool: pg.Pool, schema: string): Promise<string[]> {
  const query = `select distinct pid || '/' || virtualtransaction as writer from pg_locks
    where locktype = 'advisory' and classid = $1 and objsubid = 2
      and database = (select oid from pg_database where datname = current_database())`;
  return (await queryOnce(pool, query, [advisoryLockKey(schema)])).rows.map(({ writer }) => writer);
}

/**
 * Ends the sessions that are writing to this store and have been stalled for longer than a live client would
 * wait. Postgres's idle timeout does not catch a client that froze or vanished partway through a large
 * statement or result.
 */
export async function terminateStalledWriters(pool: pg.Pool, schema: string): Promise<void> {
  const evict = `select pg_terminate_backend(pid) from pg_locks join pg_stat_activity using (pid)
    where locktype = 'advisory' and granted and classid = $1 and objsubid = 2
      and datname = current_database() and usename = current_user
      and wait_event in ('ClientRead', 'ClientWrite') and state_change < now() - $2::interval`;
  await queryOnce(pool, evict, [advisoryLockKey(schema), `${STATEMENT_TIMEOUT_MS} ms`]).catch(
    () => undefined,
  );
}

/**
 * Hashes a name to 31 bits. A collision is harmless: the two locks' users only wait for each other
 * needlessly.
 */
export function advisoryLockKey(name: string): number {
  return createHash('sha256').update(`perdure:${name}`).digest().readUInt32BE() >>> 1;
}
