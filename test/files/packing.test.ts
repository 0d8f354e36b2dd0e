import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { pack, unpack } from '../../src/store/content/packing.js';
import { openStore } from '../../src/store/store.js';
import type { Db } from '../../src/store/tables.js';
import { scratch } from '../support/scratch.js';

const data = 'QUJD'.repeat(1000);
const scan = { type: 'file', mediaType: 'image/png', data };

async function withDb(use: (db: Db) => Promise<void>) {
  const store = await openStore(join(await scratch(), 'store.db'));
  onTestFinished(() => store.close());
  await store.write(use);
}

test("of the strings of a few kilobytes, only a file's bytes take a row of their own", () =>
  withDb(async (db) => {
    const rows = () => db.selectFrom('blobs').select('hash').execute();
    await pack(db, { parts: [{ type: 'text', text: data }, { data }, { type: 'file', name: data }] });
    expect(await rows()).toHaveLength(0);
    const value = { before: 'a', files: [scan, scan], after: data };
    expect(await unpack(db, await pack(db, value))).toEqual(value);
    expect(await rows()).toHaveLength(1);
  }));

test('a file that was stored within its message is still read', () =>
  withDb(async (db) => {
    expect(await unpack(db, Buffer.from(`\n${JSON.stringify([scan])}`))).toEqual([scan]);
  }));
