import { AsyncLocalStorage } from 'node:async_hooks';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { sql } from 'kysely';
import { expect, onTestFinished, test } from 'vitest';
import { openSqlite } from '../../src/store/sqlite/engine.js';
import { scratch } from '../support/scratch.js';

/** An engine with one table, and another connection that sees only what is committed. */
async function numbers() {
  const path = join(await scratch(), 'store.db');
  const engine = await openSqlite(path);
  const other = new Sqlite(path);
  onTestFinished(() => Promise.all([engine.close(), other.close()]).then(() => undefined));
  other.exec('CREATE TABLE numbers (value INTEGER UNIQUE)');
  const committed = () => other.prepare('SELECT value FROM numbers ORDER BY value').pluck().all();
  const insert = (value: number, then: () => unknown = () => value, verb = 'INSERT') =>
    engine.write(async (db) => {
      await sql`${sql.raw(verb)} INTO numbers VALUES (${value})`.execute(db);
      return then();
    }, true);
  return { engine, other, committed, insert };
}

const outcomes = async (writes: Promise<unknown>[]) =>
  (await Promise.allSettled(writes)).map((each) =>
    each.status === 'fulfilled' ? each.value : each.reason.message,
  );

test('writes that arrive together share a commit, and none is reported before it', async () => {
  const { committed, insert } = await numbers();
  const [reported, , during] = await Promise.all([
    insert(1).then(committed),
    insert(2),
    insert(3, committed),
  ]);
  expect([reported, during]).toEqual([[1, 2, 3], []]);
});

test('a write that throws is undone alone', async () => {
  const { committed, insert } = await numbers();
  const refuse = () => Promise.reject(new Error('No.'));
  expect(await outcomes([insert(1), insert(2, refuse), insert(1), insert(3)])).toEqual([
    ...[1, 'No.', expect.stringContaining('UNIQUE'), 3],
  ]);
  expect(committed()).toEqual([1, 3]);
});

test('when SQLite undoes the whole transaction, every write in it fails, and later ones work', async () => {
  const { committed, insert } = await numbers();
  const failed = expect.stringContaining('UNIQUE');
  const writes = [insert(1), insert(1, undefined, 'INSERT OR ROLLBACK'), insert(2)];
  expect(await outcomes(writes)).toEqual([failed, failed, failed]);
  await insert(4);
  expect(committed()).toEqual([4]);
});

test('writes wait together for the lock of another process, and each is made once', async () => {
  const { engine, other, committed, insert } = await numbers();
  other.exec('BEGIN IMMEDIATE');
  const writes = [insert(1), insert(2)];
  await expect(engine.write(async () => undefined, false, 20)).rejects.toThrow('locked');
  other.exec('COMMIT');
  expect(await outcomes(writes)).toEqual([1, 2]);
  expect(committed()).toEqual([1, 2]);
});

test('closing lets the writes that were asked for finish, and refuses later ones', async () => {
  const { engine, committed, insert } = await numbers();
  const writes = [insert(1), insert(2)];
  await engine.close();
  expect(await outcomes([...writes, insert(3)])).toEqual([1, 2, expect.stringContaining('closed')]);
  expect(committed()).toEqual([1, 2]);
});

test("each write has its own caller's async context", async () => {
  const { insert } = await numbers();
  const context = new AsyncLocalStorage<string>();
  const writes = ['a', 'b'].map((name, at) => context.run(name, () => insert(at, () => context.getStore())));
  expect(await Promise.all(writes)).toEqual(['a', 'b']);
});
