import { sql } from 'kysely';
import { PerdureError } from '../../agent/types/errors.js';
import { keyIdOf, LABEL_BYTES } from '../crypto/keyring.js';
import { recordRotation } from '../crypto/keys-in-use.js';
import { FORKS_LOCK } from '../records/forks.js';
import type { Store } from '../store.js';
import { layoutOf, TABLES, type TableName } from '../table-layout.js';
import type { Db } from '../tables.js';
import { type Lease, withLease } from './lease.js';
import { batchesOf, scanTable, type UntypedRow, untyped } from './scan-table.js';

export interface Rotated {
  /** The id of the key that the whole store is now encrypted with. */
  key: string;
  /** The number of values that had another key, or were not encrypted. */
  values: number;
}

const VALUES_PER_WRITE = 25;
/**
 * A fork copies encrypted rows as they are, perhaps to a place that the pass has already visited. Passes
 * therefore repeat until one finds nothing to change, up to this many.
 */
const MAX_PASSES = 5;

/**
 * Encrypts every value with the writing key, a few values in each transaction.
 *
 * @internal
 */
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
      // undefined, FORKS_LOCK) => Waits for any fork that is being recorded, so that this pass sees its rows.
      await store.write(async () => undefined, FORKS_LOCK);
      const before = total;
      for (const table of TABLES) total += await reencryptTable(lease, table, key);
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

async function reencryptTable({ read, write }: Lease, table: TableName, key: string): Promise<number> {
  const { packed } = layoutOf(table);
  if (!packed) return 0;
  const label = sql<Uint8Array>`substr(${sql.ref(packed)}, 1, ${sql.lit(LABEL_BYTES)})`.as('label');
  let count = 0;
  for await (const page of scanTable(read, table, (query) => query.select(label))) {
    const stale = page.filter((row) => row.label instanceof Uint8Array && keyIdOf(row.label) !== key);
    for (const batch of batchesOf(stale, VALUES_PER_WRITE)) {
      await write(async (db) => {
        for (const { label: _, ...rowKey } of batch) await reencrypt(db, table, packed, rowKey);
      });
    }
    count += stale.length;
  }
  return count;
}

async function reencrypt(db: Db, table: string, column: string, rowKey: UntypedRow): Promise<void> {
  const found = untyped(db).selectFrom(table).select(column);
  const old = (await found.where((row) => row.and(rowKey)).executeTakeFirst())?.[column];
  if (!(old instanceof Uint8Array)) return;
  await untyped(db)
    .updateTable(table)
    .set({ [column]: db.keyring.seal(db.keyring.open(old)) })
    // If a run has replaced the value since it was read, the run's value is kept.
    .where((row) => row.and({ ...rowKey, [column]: old }))
    .execute();
}
