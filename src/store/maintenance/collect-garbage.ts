/**
 * Deletes the blobs and nodes that nothing refers to, while others write.
 *
 * 1. Mark what the rows lead to.
 * 2. Condemn the rest, by renaming it. Readers look under both names. A writer's insert no longer conflicts with
 *    it, so whoever stores the same content from now on makes a fresh copy, with no lock and no added statement.
 * 3. Outlast the writes under way, whose inserts may have conflicted with a row before it was renamed.
 * 4. Mark again. Restore what is reached, and delete the rest.
 *
 * A mark has no snapshot, so it could miss a hash that moves from a row ahead of it to one behind. Within a run,
 * a hash that is copied also stays in its row. Between runs, only a fork copies, so forks that were made during
 * the mark are read at its end. An import's hashes move from its holds to its rows, so holds are read first.
 */
import { sql } from 'kysely';
import { FORKS_LOCK } from '../../activities/run/fork.js';
import { stripTombstone, TOMBSTONE_PREFIX } from '../content/packing.js';
import type { Store } from '../store.js';
import { layoutOf, TABLES, type TableName } from '../table-layout.js';
import type { Db } from '../tables.js';
import { type Lease, withLease } from './lease.js';
import { MarkSet } from './mark-set.js';
import { batchesOf, type QueryRunner, scanTable, type UntypedQuery, untyped } from './scan-table.js';

export interface Collected {
  /** How many stored values, and links of transcripts, were deleted. */
  items: number;
  /** The size of those values. */
  bytes: number;
}

const CONTENT = ['nodes', 'blobs'] as const;
type ContentTable = (typeof CONTENT)[number];
/** A blob may be tens of megabytes, which SQLite copies when it renames one. */
const PER_WRITE = { nodes: 250, blobs: 50 };
const ROOTS = TABLES.filter((table) => table !== 'blobs' && columnsOf(table).length > 0);

export async function collectGarbage(
  store: Store,
  { signal, vacuum = false }: { signal?: AbortSignal; vacuum?: boolean } = {},
): Promise<Collected> {
  const collected = await withLease(store, signal, async (lease) => {
    // What an interrupted collection had condemned is judged afresh.
    await sweep(lease, () => true);
    if (!(await condemn(lease, await mark(store, lease)))) return { items: 0, bytes: 0 };
    await store.waitForOpenWrites();
    const reach = await mark(store, lease);
    return sweep(lease, (hash) => reach.has(hash));
  });
  if (collected.items) store.content.clearCache();
  await store.scrub(vacuum);
  return collected;
}

function columnsOf(table: TableName): string[] {
  const { refs, packed } = layoutOf(table);
  return packed ? [...refs, packed] : [...refs];
}

async function mark(store: Store, { read }: Lease): Promise<MarkSet> {
  const reach = new MarkSet(read, store.keyring);
  const rowsOf = (via: QueryRunner, table: TableName, narrow = (query: UntypedQuery) => query) =>
    scanTable(via, table, (query) => narrow(query.select(columnsOf(table))));
  const follow = async () => {
    for await (const _ of reach.traverse());
  };
  async function noteForks(via: QueryRunner, after: number) {
    const recent = (query: UntypedQuery) =>
      query.select('id').where('seq', '>', after).where('facts', 'like', '%"fork":%');
    for await (const forks of rowsOf(via, 'runs', recent)) {
      reach.markRows('runs', forks);
      const ids = forks.map(({ id }) => id ?? '');
      for await (const page of rowsOf(via, 'work', (query) => query.where('run_id', 'in', ids)))
        reach.markRows('work', page);
    }
  }

  const atStart = await store.write(lastRun, FORKS_LOCK);
  for (const table of ROOTS) {
    for await (const page of rowsOf(read, table)) {
      reach.markRows(table, page);
      await follow();
    }
  }
  // Most are read with no lock, so that the few that are left keep nobody waiting.
  const nearEnd = await store.write(lastRun, FORKS_LOCK);
  await noteForks(read, atStart);
  await store.write((db) => noteForks((query) => query(db), nearEnd), FORKS_LOCK);
  await follow();
  return reach;
}

async function lastRun(db: Db): Promise<number> {
  return (
    (await db.selectFrom('runs').select('seq').orderBy('seq', 'desc').limit(1).executeTakeFirst())?.seq ?? 0
  );
}

/** Returns whether there was anything to condemn. */
async function condemn({ read, write }: Lease, reach: MarkSet): Promise<boolean> {
  let any = false;
  for (const table of CONTENT) {
    for await (const page of scanTable(read, table, (query) => query.where('hash', '<', TOMBSTONE_PREFIX))) {
      const unreached = page.map(({ hash }) => String(hash)).filter((hash) => !reach.has(hash));
      for (const batch of batchesOf(unreached, PER_WRITE[table])) {
        const hash = sql<string>`${sql.lit(TOMBSTONE_PREFIX)} || hash`;
        await write((db) => db.updateTable(table).set({ hash }).where('hash', 'in', batch).execute());
        any = true;
      }
    }
  }
  return any;
}

async function sweep({ read, write }: Lease, spared: (hash: string) => boolean): Promise<Collected> {
  const collected = { items: 0, bytes: 0 };
  for (const table of CONTENT) {
    const size = (table === 'blobs' ? sql<number>`length(data)` : sql<number>`0`).as('size');
    for await (const page of scanTable(read, table, (query) =>
      query.select(size).where('hash', '>', TOMBSTONE_PREFIX),
    )) {
      for (const batch of batchesOf(page, PER_WRITE[table])) {
        const names = batch.map(({ hash }) => String(hash));
        const kept = names.filter((name) => spared(stripTombstone(name)));
        await write(async (db) => {
          if (kept.length) await restore(db, table, kept);
          await db.deleteFrom(table).where('hash', 'in', names).execute();
        });
        for (const row of batch.filter(({ hash }) => !kept.includes(String(hash)))) {
          collected.items++;
          collected.bytes += Number(row.size);
        }
      }
    }
  }
  return collected;
}

/** A copy and not a renaming, since a writer may have stored the same content meanwhile. */
async function restore(db: Db, table: ContentTable, names: string[]): Promise<void> {
  const others = table === 'blobs' ? ['data'] : ['parent', 'message'];
  const rows = untyped(db)
    .selectFrom(table)
    .select([sql`substr(hash, 2)`.as('hash'), ...others]);
  await untyped(db)
    .insertInto(table)
    .columns(['hash', ...others])
    .expression(rows.where('hash', 'in', names))
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}
