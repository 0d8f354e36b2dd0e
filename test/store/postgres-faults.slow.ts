import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { createPool } from '../../src/store/postgres/connection.js';
import { parsePostgresUrl } from '../../src/store/postgres/url.js';
import { relayOffset } from '../../src/store/records/events.js';
import type { Store } from '../../src/store/store.js';
import { type Postgres, startPooler, startPostgres, urlOf } from '../support/postgres.js';
import { lastEvent, log, open, openWithRun } from './opening.js';
import { type Line, startRelay } from './relay.js';

let postgres: Postgres;
beforeAll(async () => {
  // With these, a crash loses every commit that did not wait for the disk.
  const settings = { wal_writer_delay: '10s', bgwriter_delay: '10s', autovacuum: 'off' };
  postgres = await startPostgres({ settings });
});
afterAll(() => postgres?.close());

/** One store behind a relay, and another that reaches the same tables directly. */
async function relayed() {
  const database = await postgres.createDatabase();
  const relay = await startRelay(postgres.port);
  const direct = await openWithRun(postgres.url(database));
  return { relay, direct, store: await open(urlOf(relay.port, database)) };
}

function onNext(
  relay: Awaited<ReturnType<typeof startRelay>>,
  text: string,
  act: (line: Line, chunk: Buffer) => void,
) {
  return new Promise<void>((resolve) => {
    relay.meddle = (chunk, line) => {
      if (!chunk.includes(text)) return;
      relay.meddle = undefined;
      line.dead = true;
      act(line, chunk);
      resolve();
    };
  });
}

const COMMIT = 'commit\0';
const crash = () => postgres.kill().then(postgres.start);

test.each(['directly', 'through a pooler'])('writers and a reader outlast restarts, %s', async (route) => {
  const pooler = route === 'directly' ? undefined : await startPooler(postgres);
  onTestFinished(() => pooler?.close());
  const url = (pooler ?? postgres).url(await postgres.createDatabase());
  const [writer, reader] = [await openWithRun(url), await open(url)];
  let [written, going] = [0, true];
  const doubts: string[] = [];
  const writers = [1, 2, 3].map(async () => {
    while (going)
      await log(writer).then(
        () => written++,
        (error) => doubts.push(error.message),
      );
  });
  for (const server of [postgres, pooler ?? postgres]) {
    await server.restart();
    expect(await reader.watcher.until('r', (await lastEvent(reader)) + 5, 60_000)).toBe(true);
  }
  going = false;
  await Promise.all(writers);
  // Only a commit that was under way as the server stopped may fail, and none is lost or doubled.
  expect(doubts.filter((message) => !message.includes('may or may not have been made'))).toEqual([]);
  expect(await lastEvent(reader)).toBeGreaterThanOrEqual(1 + written);
  expect(await lastEvent(reader)).toBeLessThanOrEqual(1 + written + doubts.length);
});

test('a crash loses no write, not even progress on a server that is set not to wait for the disk', async () => {
  const database = await postgres.createDatabase();
  await postgres.sql(`alter database ${database} set synchronous_commit = off`);
  const store = await openWithRun(postgres.url(database));
  await log(store, 'Kept');
  await crash();
  await log(store, 'Progress', false);
  await crash();
  expect(await lastEvent(store)).toBe(3);
});

test.each([
  ['answer was lost', 1],
  ['request was lost', 2],
])('a commit whose %s takes effect once', async (what, runs) => {
  const { relay, store, direct } = await relayed();
  void onNext(relay, COMMIT, ({ client, server }, chunk) => {
    client.destroy();
    server.end(what === 'answer was lost' ? chunk : '');
  });
  let ran = 0;
  const returned = await store.writeRun('r', async (writer) => {
    await writer.emit({ type: 'warning', step: 1, message: 'Once' });
    return ++ran;
  });
  expect([returned, await lastEvent(direct)]).toEqual([runs, 2]);
});

test("a commit that a crash swallowed is not mistaken for another's that got its number", async () => {
  const { relay, store, direct } = await relayed();
  void onNext(relay, COMMIT, async ({ client }) => {
    await crash();
    for (let n = 0; n < 5; n++) await log(direct);
    client.destroy();
  });
  // The server may by chance have flushed enough to know that the transaction failed, and then it is repeated.
  const made = await log(store).then(
    () => 1,
    (error) => {
      expect(error.message).toContain('may or may not have been made');
      return 0;
    },
  );
  expect(await lastEvent(direct)).toBe(6 + made);
});

test('a deadlock is resolved by running one side again', async () => {
  const { store, direct } = await relayed();
  let ran = 0;
  const cross = (side: Store, order: string[]) =>
    side.write(async (db) => {
      ran++;
      for (const runId of order) {
        await relayOffset.write({ db, run: { id: runId } }, undefined, 1);
        while (ran < 2) await sleep(10);
        await sleep(300);
      }
    });
  await Promise.all([cross(store, ['a', 'b']), cross(direct, ['b', 'a'])]);
  expect(ran).toBe(3);
});

test('a client that freezes between statements loses its lock, and writes once when it wakes', async () => {
  const { store, direct } = await relayed();
  let other: Promise<void> | undefined;
  await store.writeRun('r', async (writer) => {
    other ??= log(direct);
    await other;
    await writer.emit({ type: 'warning', step: 1, message: 'Awake' });
  });
  expect(await lastEvent(direct)).toBe(3);
});

test('a client that vanishes partway through a statement loses its lock', async () => {
  const { relay, store, direct } = await relayed();
  const stalled = onNext(relay, 'Cut here', ({ server }, chunk) => {
    relay.dead = true;
    server.write(chunk.subarray(0, chunk.indexOf('Cut here')));
  });
  const vanished = log(store, 'Cut here').catch((error) => error);
  await stalled;
  await sleep(10_000);
  await log(direct);
  // The same silence, seen from the other side, is a dead server.
  expect(await vanished).toMatchObject({ code: 'store_unavailable', retryable: true });
  expect(await lastEvent(direct)).toBe(2);
});

test('an idle connection that was dropped, with or without a word, costs no error', async () => {
  const { relay, store } = await relayed();
  for (const { client } of relay.lines) client.resetAndDestroy();
  await log(store);
  for (const line of relay.lines) line.dead = true;
  expect(await lastEvent(store)).toBe(2);
});

test('a connection that is ended just as it is lent raises nothing, and fails its next statement', async () => {
  const target = parsePostgresUrl(postgres.url());
  const pool = createPool({ ...target, config: { ...target.config, ssl: false } });
  const client = await pool.connect();
  const { rows } = await client.query('select pg_backend_pid() as pid');
  const ended = new Promise((resolve) => client.once('end', resolve));
  expect(client.listenerCount('error')).toBe(1);
  await postgres.sql(`select pg_terminate_backend(${rows[0].pid})`);
  await ended;
  await expect(client.query('select')).rejects.toThrow();
  client.release(true);
  await pool.end();
});
