/**
 * Garbage collection deletes the blobs and nodes that nothing refers to, while other processes keep writing.
 * It has four phases:
 *
 * 1. Mark all the content that the rows refer to, directly or through other content.
 * 2. Tombstone the unmarked content, by putting a prefix before its hash. Readers look under both keys, so
 *    they still find it. A writer's insert no longer conflicts with the tombstoned row, so a writer that
 *    stores the same content from now on makes a fresh copy. Writers need no lock and no extra statement for
 *    this.
 * 3. Wait for the writes that are already open. Their inserts may have conflicted with a row before it was
 *    tombstoned, in which case they refer to that row and have made no copy.
 * 4. Mark again. Restore the tombstoned content that is now marked, and delete the rest.
 *
 * Marking reads no snapshot, so it could miss a hash that moves from a row it has not read yet to a row it
 * has already read. Three rules prevent that:
 *
 * - Within a run, a hash that is copied to another row also stays in its first row.
 * - Only a fork copies hashes between runs. The forks that were made during marking are read at its end.
 * - An import's hashes move from its pins to its rows, so the pins are read first.
 */
import { sql } from 'kysely';
import { stripTombstone, TOMBSTONE_PREFIX } from '../content/packing.js';
import { FORKS_LOCK } from '../records/forks.js';
import type { Store } from '../store.js';
import { layoutOf, TABLES, type TableName } from '../table-layout.js';
import type { Db } from '../tables.js';
import { type Lease, withLease } from './lease.js';
import { MarkSet } from './mark-set.js';
import { batchesOf, type QueryRunner, scanTable, type UntypedQuery, untyped } from './scan-table.js';

export interface Collected {
  /** The number of stored values and transcript links that were deleted. */
  items: number;
  /** The size of the deleted values. */
  bytes: number;
}

const CONTENT_TABLES = ['nodes', 'blobs'] as const;
type ContentTable = (typeof CONTENT_TABLES)[number];
/** Rows per transaction. A blob may be tens of megabytes, and SQLite copies it when its key changes. */
const ROWS_PER_WRITE = { nodes: 250, blobs: 50 };
/** The tables whose rows keep content alive, in the order in which marking reads them. */
const ROOT_TABLES = TABLES.filter((table) => table !== 'blobs' && hashColumnsOf(table).length > 0);

/** @internal */
export async function collectGarbage(
  store: Store,
  { signal, vacuum = false }: { signal?: AbortSignal; vacuum?: boolean } = {},
): Promise<Collected> {
  const collected = await withLease(store, signal, async (lease) => {
    // An interrupted collection may have left tombstones. They are all restored, so that this one starts
    // afresh.
    await sweep(lease, () => true);
    const foundGarbage = await tombstoneUnmarked(lease, await mark(store, lease));
    if (!foundGarbage) return { items: 0, bytes: 0 };
    await store.waitForOpenWrites();
    const marked = await mark(store, lease);
    return sweep(lease, (hash) => marked.has(hash));
  });
  if (collected.items) store.content.clearCache();
  await store.scrub(vacuum);
  return collected;
}

/** The columns of a table that can contain hashes. */
function hashColumnsOf(table: TableName): string[] {
  const { refs, packed } = layoutOf(table);
  return packed ? [...refs, packed] : [...refs];
}

async function mark(store: Store, { read }: Lease): Promise<MarkSet> {
  const marked = new MarkSet(read, store.keyring);
  const rowsOf = (runQuery: QueryRunner, table: TableName, narrow = (query: UntypedQuery) => query) =>
    scanTable(runQuery, table, (query) => narrow(query.select(hashColumnsOf(table))));
  const markReachable = async () => {
    for await (const _ of marked.traverse());
  };
  async function markForks(runQuery: QueryRunner, after: number) {
    const recent = (query: UntypedQuery) =>
      query.select('id').where('seq', '>', after).where('facts', 'like', '%"fork":%');
    for await (const forks of rowsOf(runQuery, 'runs', recent)) {
      marked.markRows('runs', forks);
      const ids = forks.map(({ id }) => id ?? '');
      for await (const page of rowsOf(runQuery, 'work', (query) => query.where('run_id', 'in', ids)))
        marked.markRows('work', page);
    }
  }

  const atStart = await store.write(lastRunSeq, FORKS_LOCK);
  for (const table of ROOT_TABLES) {
    for await (const page of rowsOf(read, table)) {
      marked.markRows(table, page);
      await markReachable();
    }
  }
  // Most new forks are read without the lock. Only the last few are read under it, so that it is released
  // quickly.
  const nearEnd = await store.write(lastRunSeq, FORKS_LOCK);
  await markForks(read, atStart);
  await store.write((db) => markForks((query) => query(db), nearEnd), FORKS_LOCK);
  await markReachable();
  return marked;
}

/** Returns the `seq` of the newest run. Under `FORKS_LOCK`, any fork that commits later has a higher one. */
async function lastRunSeq(db: Db): Promise<number> {
  return (
    (await db.selectFrom('runs').select('seq').orderBy('seq', 'desc').limit(1).executeTakeFirst())?.seq ?? 0
  );
}

/** Tombstones all the unmarked content. Returns whether there was any. */
async function tombstoneUnmarked({ read, write }: Lease, marked: MarkSet): Promise<boolean> {
  let foundAny = false;
  for (const table of CONTENT_TABLES) {
    for await (const page of scanTable(read, table, (query) => query.where('hash', '<', TOMBSTONE_PREFIX))) {
      const unmarked = page.map(({ hash }) => String(hash)).filter((hash) => !marked.has(hash));
      for (const batch of batchesOf(unmarked, ROWS_PER_WRITE[table])) {
        const hash = sql<string>`${sql.lit(TOMBSTONE_PREFIX)} || hash`;
        await write((db) => db.updateTable(table).set({ hash }).where('hash', 'in', batch).execute());
        foundAny = true;
      }
    }
  }
  return foundAny;
}

/** Removes every tombstone. Live content is restored first, and the rest is counted as collected. */
async function sweep({ read, write }: Lease, isLive: (hash: string) => boolean): Promise<Collected> {
  const collected = { items: 0, bytes: 0 };
  for (const table of CONTENT_TABLES) {
    const size = (table === 'blobs' ? sql<number>`length(data)` : sql<number>`0`).as('size');
    for await (const page of scanTable(read, table, (query) =>
      query.select(size).where('hash', '>', TOMBSTONE_PREFIX),
    )) {
      for (const batch of batchesOf(page, ROWS_PER_WRITE[table])) {
        const keys = batch.map(({ hash }) => String(hash));
        const live = keys.filter((key) => isLive(stripTombstone(key)));
        await write(async (db) => {
          if (live.length) await restore(db, table, live);
          await db.deleteFrom(table).where('hash', 'in', keys).execute();
        });
        for (const row of batch.filter(({ hash }) => !live.includes(String(hash)))) {
          collected.items++;
          collected.bytes += Number(row.size);
        }
      }
    }
  }
  return collected;
}

/**
 * Copies tombstoned rows back to their own hashes. A rename could conflict with a copy that a writer has made
 * since.
 */
async function restore(db: Db, table: ContentTable, keys: string[]): Promise<void> {
  const others = table === 'blobs' ? ['data'] : ['parent', 'message'];
  const rows = untyped(db)
    .selectFrom(table)
    .select([sql`substr(hash, 2)`.as('hash'), ...others]);
  await untyped(db)
    .insertInto(table)
    .columns(['hash', ...others])
    .expression(rows.where('hash', 'in', keys))
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}
