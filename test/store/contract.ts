/** What every engine must do. `fresh` gives the location of a store that does not exist yet. */

import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { sql } from 'kysely';
import { connect } from 'perdure/client';
import { expect, test } from 'vitest';
import { createRun } from '../../src/activities/run/create.js';
import { endRun } from '../../src/activities/run/end.js';
import { userMessage } from '../../src/agent/types/messages.js';
import { pack, unpack } from '../../src/store/content/packing.js';
import { relayOffset } from '../../src/store/records/events.js';
import { replies } from '../../src/store/records/replies.js';
import { findRun } from '../../src/store/records/runs.js';
import { archiveContract } from './archive-contract.js';
import { collectionContract } from './collection-contract.js';
import { keysContract } from './keys-contract.js';
import { memoryContract } from './memory-contract.js';
import { lastEvent, log, open, openWithRun } from './opening.js';
import { recordsContract } from './records-contract.js';
import { treesContract } from './trees-contract.js';

export function storeContract(fresh: () => Promise<string>): void {
  async function pair() {
    const location = await fresh();
    return [await openWithRun(location), await open(location)] as const;
  }

  recordsContract(fresh);
  treesContract(fresh);
  memoryContract(fresh);
  collectionContract(fresh);
  archiveContract(fresh);
  keysContract(fresh);

  test("a run's transcript leaves the cache when the run ends, and still reads the same", async () => {
    const store = await open(await fresh());
    await createRun(store, 'ending', { agent: 'a', prompt: 'Go.' });
    const head = await store.writeRun('ending', async ({ db, content, run }) => {
      run.head = await content.append(db, null, [userMessage('One.'), userMessage('Two.')]);
      return run.head;
    });
    const read = () => store.read((db) => store.content.transcript(db, head));
    const cached = await read();
    expect((await read())[0]).toBe(cached[0]);
    await store.writeRun('ending', (writer) => endRun(writer, { output: null }));
    const again = await read();
    expect(again).toEqual(cached);
    expect(again.filter((message) => cached.includes(message))).toEqual([]);
  });

  test('stores that start together migrate once, and agree on the id', async () => {
    const location = await fresh();
    const stores = await Promise.all(Array.from({ length: 6 }, () => open(location)));
    expect(new Set(stores.map(({ id }) => id)).size).toBe(1);
    expect((await open(await fresh())).id).not.toBe(stores[0]?.id);
  });

  test("a newer format, and another program's tables, are refused", async () => {
    const location = await fresh();
    const store = await open(location);
    await store.write((db) =>
      db.updateTable('meta').set({ value: '99' }).where('name', '=', 'format').execute(),
    );
    await expect(connect({ store: location })).rejects.toThrow(/has format 99.*Upgrade Perdure/);
    await store.write((db) => db.deleteFrom('meta').execute());
    await expect(connect({ store: location })).rejects.toThrow('is not a Perdure store');
  });

  test("a migration's types hold the same values, and text sorts by its bytes", async () => {
    const store = await open(await fresh());
    const names = [
      '',
      '\0',
      '\0\x01',
      '\x01',
      '\x01\x01',
      '\x01\x02',
      'B',
      "O'\\",
      '_',
      'a',
      'a\0b',
      'é',
      '😀',
    ];
    const fixed = { big: Number.MAX_SAFE_INTEGER, part: 0.1 + 0.2, data: Buffer.from([0, 255]) };
    const rows = await store.write(async (plain) => {
      await plain.schema
        .createTable('later')
        .addColumn('seq', 'integer', (column) => column.primaryKey().autoIncrement())
        .addColumn('name', 'text', (column) => column.unique())
        .addColumn('big', 'integer')
        .addColumn('part', 'real')
        .execute();
      await plain.schema.alterTable('later').addColumn('data', 'blob').execute();
      const db = plain.withTables<{ later: { seq?: number; name: string } & typeof fixed }>();
      await db
        .insertInto('later')
        .values(names.toReversed().map((name) => ({ name, ...fixed })))
        .execute();
      const totals = [sql`count(*)`.as('count'), sql`sum(seq)`.as('sum')];
      expect(await db.selectFrom('later').select(totals).execute()).toEqual([{ count: 13, sum: 91 }]);
      const deleted = await db.deleteFrom('later').where('name', '=', '😀').executeTakeFirst();
      expect(deleted.numDeletedRows).toBe(1n);
      return db.selectFrom('later').selectAll().orderBy('name').execute();
    });
    expect(rows).toEqual(names.slice(0, -1).map((name, at) => ({ seq: 13 - at, name, ...fixed })));
  });

  test('any JSON reads back as it was written, long strings and odd keys included', async () => {
    const store = await open(await fresh());
    const long = fc
      .string({ unit: 'binary', minLength: 1, maxLength: 3 })
      .map((text) => `${text}\0\n\ud83d`.repeat(5000));
    const key = fc.constantFrom('__proto__', 'toJSON', '2', '1', 'a', '');
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        fc.jsonValue({ maxDepth: 1 }),
        long,
        fc.array(tie('value'), { maxLength: 3 }),
        fc.dictionary(key, tie('value'), { maxKeys: 3 }),
      ),
    }));
    await fc.assert(
      fc.asyncProperty(value, async (written) => {
        const read = await store.write(async (db) => unpack(db, await pack(db, written)));
        return JSON.stringify(read) === JSON.stringify(written);
      }),
      { seed: 3, numRuns: 60 },
    );
  });

  test('a transcript reads whole in a process that has none of it cached, and branches share their nodes', async () => {
    const [writer, reader] = await pair();
    const messages = Array.from({ length: 700 }, (_, n) => ({ role: 'system' as const, text: `${n}` }));
    const head = await writer.write((db) => writer.content.append(db, null, messages));
    await writer.write((db) =>
      writer.content.append(db, null, [...messages.slice(0, 699), { role: 'system', text: 'Other' }]),
    );
    expect(await reader.read((db) => reader.content.transcript(db, head))).toEqual(messages);
    expect(await reader.read((db) => db.selectFrom('nodes').select('hash').execute())).toHaveLength(701);
  });

  test('the first result under a key wins', async () => {
    const store = await open(await fresh());
    for (const head of ['first', 'second']) {
      await store.write((db) =>
        replies.write({ db, run: { id: 'r' } }, 1, { attempts: 1, progress: {}, result: { head } }),
      );
    }
    expect((await store.read((db) => replies.read(db, 'r', 1))).result?.head).toBe('first');
  });

  test('writers on two connections lose no update, and a failed write leaves nothing', async () => {
    const stores = await pair();
    const writes = Array.from({ length: 40 }, (_, n) =>
      stores[n % 2 ? 0 : 1].writeRun('r', async (writer) => {
        await writer.emit({ type: 'warning', step: 1, message: `${n}` });
        writer.addUsage({ requests: 1 });
        if (n < 10) throw new Error('Abandoned');
      }),
    );
    await Promise.allSettled(writes);
    expect(await stores[1].writeRun('r', async ({ run }) => run)).toMatchObject({
      lastEvent: 31,
      usage: { requests: 30 },
    });
  });

  test('a transcript that a failed write began is stored whole when it is written again', async () => {
    const [writer, reader] = await pair();
    const messages = [{ role: 'system' as const, text: 'Once' }];
    const failed = writer.write(async (db) => {
      await writer.content.transcript(db, await writer.content.append(db, null, messages));
      throw new Error('Abandoned');
    });
    await expect(failed).rejects.toThrow('Abandoned');
    const head = await writer.write((db) => writer.content.append(db, null, messages));
    expect(await reader.read((db) => reader.content.transcript(db, head))).toEqual(messages);
  });

  test('writes that name one lock take turns', async () => {
    const stores = await pair();
    const counts = await Promise.all(
      [...stores, ...stores, ...stores].map((store) =>
        store.write(async (db) => {
          const attempts = await relayOffset.read(db, 'r');
          await sleep(5);
          await relayOffset.write({ db, run: { id: 'r' } }, undefined, attempts + 1);
          return attempts;
        }, 'counter'),
      ),
    );
    expect(counts.toSorted()).toEqual([0, 1, 2, 3, 4, 5]);
  });

  test('those who race to create a run get the same one', async () => {
    const stores = await pair();
    const runs = await Promise.all(
      [...stores, ...stores].map((store) => createRun(store, 'new', { agent: 'a' })),
    );
    expect(new Set(runs.map(({ uid }) => uid)).size).toBe(1);
  });

  test('a reader is woken by writes through another store, made before or after it began to wait', async () => {
    const [writer, reader] = await pair();
    expect(await reader.watcher.until('r', 1, 50)).toBe(false);
    for (let seen = 1; seen < 9; seen += 2) {
      const woken = reader.watcher.until('r', seen, 20_000);
      await log(writer, 'After', false);
      expect(await woken).toBe(true);
      await log(writer, 'Before', false);
      await sleep(20);
      expect(await reader.watcher.until('r', seen + 1, 20_000)).toBe(true);
    }
  });

  test('closing lets a write finish, wakes readers, and refuses what comes later', async () => {
    const [store, other] = await pair();
    const woken = store.watcher.until('quiet', 0, 20_000);
    let closing: Promise<void> | undefined;
    await store.writeRun('r', async (writer) => {
      closing = store.close();
      await writer.emit({ type: 'warning', step: 1, message: 'Last' });
    });
    await closing;
    expect([await woken, await lastEvent(other)]).toEqual([true, 2]);
    await expect(store.read((db) => findRun(db, 'r'))).rejects.toMatchObject({
      code: 'store_unavailable',
      message: expect.stringContaining('it has been closed'),
    });
  });
}
