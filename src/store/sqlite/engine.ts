import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import Sqlite from 'better-sqlite3';
import { DummyDriver, Kysely, SqliteDialect } from 'kysely';
import { LRUCache } from 'lru-cache';
import { messageOf, PerdureError } from '../../agent/types/errors.js';
import type { Engine } from '../engine.js';
import type { Builder, Tables } from '../tables.js';
import { groupCommit } from './group-commit.js';

export const IN_MEMORY = ':memory:';
const LOCK_TIMEOUT_MS = 30_000;
const CHECKPOINT_TRIES = 100;

/** Opens the SQLite engine. With `create: false`, opening creates no file and changes none. */
export async function openSqlite(path: string, { create = true } = {}): Promise<Engine<Builder>> {
  const location = path === IN_MEMORY ? path : resolve(path);
  const unavailable = (error: unknown) =>
    new PerdureError('store_unavailable', `The store at ${location} cannot be used: ${messageOf(error)}`, {
      retryable: true,
      cause: error,
    });

  let file: Sqlite.Database;
  try {
    if (create && path !== IN_MEMORY && !existsSync(location)) createPrivately(location);
    // SQLite's busy timeout would block the thread, and the lock's owner may be in this same process. So the
    // timeout is off, and `retryWhileBusy` waits instead.
    file = new Sqlite(location, { timeout: 0, fileMustExist: !create });
  } catch (error) {
    throw unavailable(error);
  }

  const statements = new LRUCache<string, Sqlite.Statement>({
    max: 200,
    memoMethod: (text) => file.prepare(text),
  });
  const database = { prepare: (text: string) => statements.memo(text), close: () => file.close() };
  const dialect = new SqliteDialect({ database });
  const driver = dialect.createDriver();
  await driver.init();
  // Kysely would lock the connection for each statement. That lock is bypassed, and `exclusively` gives the
  // connection to one whole read or write at a time.
  const connection = await driver.acquireConnection();
  dialect.createDriver = () =>
    Object.assign(new DummyDriver(), { acquireConnection: async () => connection });
  const kysely = new Kysely<Tables>({ dialect });
  let queueTail: Promise<unknown> = Promise.resolve();

  function exclusively<T>(use: (db: Builder) => Promise<T>): Promise<T> {
    const result = queueTail.then(() => use(kysely));
    queueTail = result.catch(() => undefined);
    return result;
  }

  async function retryWhileBusy<T>(attempt: () => Promise<T>, timeoutMs = LOCK_TIMEOUT_MS): Promise<T> {
    const giveUpAt = Date.now() + timeoutMs;
    for (let pause = 1; ; pause = Math.min(pause + 1, 20)) {
      if (!file.open) throw unavailable('it has been closed');
      try {
        return await attempt();
      } catch (error) {
        if (!(error instanceof Sqlite.SqliteError))
          throw file.open ? error : unavailable('it has been closed');
        if (!error.code.startsWith('SQLITE_BUSY') || Date.now() > giveUpAt) throw unavailable(error);
      }
      await sleep(pause);
    }
  }

  const read: Engine<Builder>['read'] = (query) => retryWhileBusy(() => exclusively(query));
  const write = groupCommit(file, exclusively);
  const engine: Engine<Builder> = {
    location,
    read,
    write: (change, durable, timeoutMs) =>
      retryWhileBusy(() => write(async () => change(kysely), durable), timeoutMs),
    // A write transaction locks the whole file, so named locks are not needed.
    lock: async () => undefined,
    tryLocks: async (_db, names) => names,
    nowExpression: `cast(unixepoch('subsec') * 1000 as integer)`,
    tableNames: async (db) => (await db.introspection.getTables()).map(({ name }) => name),
    waitForOpenWrites: () => engine.write(async () => undefined, false),
    async scrub(vacuum) {
      if (vacuum) await read(async () => void file.exec('VACUUM'));
      // The write-ahead log keeps old pages until it is truncated, which succeeds only while nobody else is
      // using it.
      const emptied = async () => !file.pragma('wal_checkpoint(TRUNCATE)', { simple: true });
      for (let tries = 0; tries < CHECKPOINT_TRIES && !(await read(emptied)); tries++) await sleep(20);
    },
    async close() {
      // Waiting for the connection lets an open transaction finish first.
      if (file.open) await exclusively(async () => file.close());
    },
  };

  try {
    if (create) await read(async () => file.pragma('journal_mode = WAL'));
    // Without this, deleted and replaced values stay readable in the file's free space.
    file.pragma('secure_delete = ON');
  } catch (error) {
    file.close();
    throw error;
  }
  return engine;
}

/**
 * Creates the file for its owner alone, since transcripts are private. SQLite gives its side files the same
 * mode.
 */
function createPrivately(location: string): void {
  mkdirSync(dirname(location), { recursive: true });
  closeSync(openSync(location, 'a', 0o600));
}
