import { sql } from 'kysely';
import { FORKS_LOCK } from '../../activities/run/fork.js';
import { PerdureError } from '../../agent/types/errors.js';
import { keyIdOf, LABEL_BYTES } from '../crypto/keyring.js';
import { recordRotation } from '../crypto/keys-in-use.js';
import type { Store } from '../store.js';
import { layoutOf, TABLES, type TableName } from '../table-layout.js';
import type { Db } from '../tables.js';
import { type Lease, withLease } from './lease.js';
import { batchesOf, scanTable, type UntypedRow, untyped } from './scan-table.js';

export interface Rotated {
  /** The id of the key that the whole store is now encrypted with. */
  key: string;
  /** How many values had another key, or none. */
  values: number;
}

const PER_WRITE = 25;
/** A fork copies sealed rows as they are, perhaps to where a pass has been. So passes go on until one is clean. */
const MAX_PASSES = 5;

/** Seals every value with the writing key, a few at a time. */
export async function rotateKeys(store: Store, signal?: AbortSignal): Promise<Rotated> {
  const key = store.keyring.writingId;
  if (key === undefined) {
    throw new PerdureError(
      'invalid_input',
      'There is no key to encrypt with. Make one with "perdure data key", and set PERDURE_ENCRYPTION_KEYS.',
    );
  }
  const values = await withLease(store, signal, async (lease) => {
    for (let pass = 1, total = 0; pass <= MAX_PASSES; pass++) {
      await store.write(async () => undefined, FORKS_LOCK);
      const before = total;
      for (const table of TABLES) total += await resealTable(lease, table, key);
      if (total > before) continue;
      await lease.write(recordRotation);
      return total;
    }
    throw new PerdureError(
      'store_mismatch',
      `Some process still writes with another key than ${key}, or with none. Put that key first everywhere, and rotate again.`,
    );
  });
  await store.scrub(false);
  return { key, values };
}

async function resealTable({ read, write }: Lease, table: TableName, key: string): Promise<number> {
  const { packed } = layoutOf(table);
  if (!packed) return 0;
  const label = sql<Uint8Array>`substr(${sql.ref(packed)}, 1, ${sql.lit(LABEL_BYTES)})`.as('label');
  let count = 0;
  for await (const page of scanTable(read, table, (query) => query.select(label))) {
    const stale = page.filter((row) => row.label instanceof Uint8Array && keyIdOf(row.label) !== key);
    for (const batch of batchesOf(stale, PER_WRITE)) {
      await write(async (db) => {
        for (const { label: _, ...place } of batch) await reseal(db, table, packed, place);
      });
    }
    count += stale.length;
  }
  return count;
}

async function reseal(db: Db, table: string, column: string, place: UntypedRow): Promise<void> {
  const found = untyped(db).selectFrom(table).select(column);
  const old = (await found.where((row) => row.and(place)).executeTakeFirst())?.[column];
  if (!(old instanceof Uint8Array)) return;
  await untyped(db)
    .updateTable(table)
    .set({ [column]: db.keyring.seal(db.keyring.open(old)) })
    // A value that a run has replaced since it was read stands.
    .where((row) => row.and({ ...place, [column]: old }))
    .execute();
}
