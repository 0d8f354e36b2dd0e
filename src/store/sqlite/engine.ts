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
const LOCK_PATIENCE_MS = 30_000;
const CHECKPOINT_TRIES = 100;

/** With `create: false`, opening makes no file and changes none. */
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
    // SQLite's own waiting would block the thread, and with it a lock's holder in this same process.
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
  // Kysely would take its lock on the connection for each statement. Here a whole read or write takes a turn.
  const connection = await driver.acquireConnection();
  dialect.createDriver = () =>
    Object.assign(new DummyDriver(), { acquireConnection: async () => connection });
  const kysely = new Kysely<Tables>({ dialect });
  let lastTurn: Promise<unknown> = Promise.resolve();

  function inTurn<T>(use: (db: Builder) => Promise<T>): Promise<T> {
    const turn = lastTurn.then(() => use(kysely));
    lastTurn = turn.catch(() => undefined);
    return turn;
  }

  async function patiently<T>(attempt: () => Promise<T>, patienceMs = LOCK_PATIENCE_MS): Promise<T> {
    const giveUpAt = Date.now() + patienceMs;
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

  const read: Engine<Builder>['read'] = (query) => patiently(() => inTurn(query));
  const write = groupCommit(file, inTurn);
  const engine: Engine<Builder> = {
    location,
    read,
    write: (change, durable, patienceMs) =>
      patiently(() => write(async () => change(kysely), durable), patienceMs),
    // A transaction has the whole file to itself.
    lock: async () => undefined,
    tableNames: async (db) => (await db.introspection.getTables()).map(({ name }) => name),
    waitForOpenWrites: () => engine.write(async () => undefined, false),
    async scrub(vacuum) {
      if (vacuum) await read(async () => void file.exec('VACUUM'));
      // The log keeps old pages until it is emptied, which takes a moment when nobody else is using it.
      const emptied = async () => !file.pragma('wal_checkpoint(TRUNCATE)', { simple: true });
      for (let tries = 0; tries < CHECKPOINT_TRIES && !(await read(emptied)); tries++) await sleep(20);
    },
    async close() {
      // Taking the connection first lets a transaction that is under way finish.
      if (file.open) await inTurn(async () => file.close());
    },
  };

  try {
    if (create) await read(async () => file.pragma('journal_mode = WAL'));
    // Without this, what is deleted or replaced stays readable in the file's free space.
    file.pragma('secure_delete = ON');
  } catch (error) {
    file.close();
    throw error;
  }
  return engine;
}

/** Transcripts are private. SQLite gives its side files the mode of the main one. */
function createPrivately(location: string): void {
  mkdirSync(dirname(location), { recursive: true });
  closeSync(openSync(location, 'a', 0o600));
}
