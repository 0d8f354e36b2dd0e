import { createHash } from 'node:crypto';
import type pg from 'pg';
import type { Builder } from '../tables.js';
import { type PooledConnection, queryOnce, STATEMENT_TIMEOUT_MS } from './connection.js';
import { createBuilder } from './dialect.js';
import { DriverError } from './errors.js';

/** Differs after a restart, a failover or a crash, which resets the statistics. */
const SERVER_LIFE = `concat(extract(epoch from pg_postmaster_start_time()), '/',
  extract(epoch from pg_stat_get_bgwriter_stat_reset_time()))`;

/** Every setting is local to the transaction, so a pooler may give the session to anyone afterwards. */
const BEGIN = `begin isolation level read committed;
  set local idle_in_transaction_session_timeout = '10s';
  set local lock_timeout = '5s'`;
/** The shared lock blocks nobody. It marks the transaction as this store's, for `evictStalled` and `writersOf`. */
const IDENTIFY = `select pg_current_xact_id()::text as id, ${SERVER_LIFE} as life,
  current_setting('synchronous_commit') = 'off' as lax, pg_advisory_xact_lock_shared($1, -1)`;

const FUTURE_TRANSACTION = '22023';

interface Identity {
  id: string;
  life: string;
  /** Whether the server's own default is not to wait for the disk. */
  lax: boolean;
}

/**
 * One attempt at a write. Beginning and locking travel with the first statement, and cost no round trip.
 * Each waits for the disk: workers and readers outlive a crash of the server, and go on from what they have seen.
 */
export class Transaction {
  readonly db: Builder;
  readonly #connection: PooledConnection;
  readonly #schema: string;
  readonly #identity: Promise<Identity>;
  #over = false;
  /** Set once the commit has been sent. From then on, a failure does not show that nothing was written. */
  committing: Identity | undefined;

  constructor(connection: PooledConnection, schema: string) {
    this.#connection = connection;
    this.#schema = schema;
    connection.send(BEGIN);
    this.#identity = connection.query(IDENTIFY, [advisoryLockKey(schema)]).then(({ rows }) => rows[0]);
    this.#identity.catch(() => undefined);
    this.db = createBuilder(schema, async (text, values) => {
      if (this.#over) throw new Error('A statement came after the end of its transaction.');
      const result = await connection.query(text, values);
      connection.throwIfFailed();
      return result;
    });
  }

  /** The server runs no later statement until it has the lock, and each of those sees what came before. */
  async lock(name: string): Promise<void> {
    this.#connection.send('select pg_advisory_xact_lock($1, $2)', [
      advisoryLockKey(this.#schema),
      advisoryLockKey(name),
    ]);
  }

  async commit(): Promise<void> {
    this.#over = true;
    const identity = await this.#identity;
    this.#connection.throwIfFailed();
    const statements = identity.lax ? ['set local synchronous_commit = on'] : [];
    this.committing = identity;
    await this.#connection
      .query([...statements, 'commit'].join(';'))
      .then(() => this.#connection.throwIfFailed());
  }

  async rollBack(): Promise<void> {
    this.#over = true;
    await this.#connection.query('rollback').catch(() => undefined);
  }
}

/** Asks what became of a commit whose answer was lost. Throws while that is still open. */
export async function findCommitOutcome(
  pool: pg.Pool,
  { id, life }: Identity,
): Promise<'committed' | 'lost' | 'unknown'> {
  const ask = `select pg_xact_status($1::xid8) as status, ${SERVER_LIFE} as life`;
  const now = await queryOnce(pool, ask, [id]).then(
    ({ rows }) => rows[0],
    (fault: DriverError) =>
      fault.sqlState === FUTURE_TRANSACTION ? { status: 'aborted' } : Promise.reject(fault),
  );
  // After a crash, the number of a transaction that left no trace is given to another.
  if (now.status === 'committed') return now.life === life ? 'committed' : 'unknown';
  if (now.status === 'in progress' && now.life === life) throw new DriverError('a commit has not finished');
  return now.status === null ? 'unknown' : 'lost';
}

/** The transactions that are writing to this store. One gives up its locks only when its commit can be seen. */
export async function listWriters(pool: pg.Pool, schema: string): Promise<string[]> {
  const ask = `select distinct pid || '/' || virtualtransaction as writer from pg_locks
    where locktype = 'advisory' and classid = $1 and objsubid = 2
      and database = (select oid from pg_database where datname = current_database())`;
  return (await queryOnce(pool, ask, [advisoryLockKey(schema)])).rows.map(({ writer }) => writer);
}

/**
 * The idle timeout misses a client that froze or vanished partway through a large statement or result.
 * This ends such sessions, if they are writing to this store and a live client would have given up.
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

/** Two names that share a key only take turns without needing to. */
export function advisoryLockKey(name: string): number {
  return createHash('sha256').update(`perdure:${name}`).digest().readUInt32BE() >>> 1;
}
