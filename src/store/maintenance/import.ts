/**
 * Imports an export, wholly or not at all. The stream can be read only once and may be slow, so no
 * transaction waits for it. An import therefore has two phases:
 *
 * 1. Staging stores content as it arrives, and stores each page of rows as a temporary blob. All of it is
 *    pinned.
 * 2. When the checksum has proved the file complete, one transaction inserts the rows.
 */
import { randomUUID } from 'node:crypto';
import { PerdureError } from '../../agent/types/errors.js';
import { getBlob, hashOf, lookupKeys, nodeHash, putBlob, unpack } from '../content/packing.js';
import { pin, unpin } from '../content/pins.js';
import { FORKS_LOCK } from '../records/forks.js';
import { findRun, readRun } from '../records/runs.js';
import type { Store } from '../store.js';
import { layoutOf } from '../table-layout.js';
import type { Db, PinOwner } from '../tables.js';
import { type ArchiveSource, type ExportedTable, importError, ROW_SCHEMAS, readArchive } from './archive.js';
import type { ContentItem } from './mark-set.js';
import { batchesOf, PAGE_SIZE, type UntypedRow, untyped } from './scan-table.js';

export interface Imported {
  /** The ids of the runs that were added, without those of their sub-agents. */
  imported: string[];
  /** The ids of the runs that the store already had. */
  skipped: string[];
}

interface StagedTree {
  root: string;
  runs: Map<string, { uid: string; lastEvent: number }>;
  /** The hashes of the temporary blobs that contain the tree's rows. */
  pages: string[];
}

const BYTES_PER_WRITE = 4 * 2 ** 20;

/** @internal */
export async function importTrees(store: Store, chunks: ArchiveSource): Promise<Imported> {
  const holder: PinOwner = `import:${randomUUID()}`;
  const trees: StagedTree[] = [];
  try {
    await stage(store, holder, chunks, trees);
    return await store.write((db) => commit(db, trees), FORKS_LOCK);
  } finally {
    const staged = trees.flatMap(({ pages }) => pages.flatMap(lookupKeys));
    // If the store cannot be reached now, a later garbage collection removes the abandoned pins.
    await store
      .write(async (db) => {
        for (const batch of batchesOf(staged))
          await db.deleteFrom('blobs').where('hash', 'in', batch).execute();
        await unpin(db, holder);
      })
      .catch(() => undefined);
  }
}

async function stage(
  store: Store,
  holder: PinOwner,
  chunks: ArchiveSource,
  trees: StagedTree[],
): Promise<void> {
  const buffered = new Map<string, ContentItem>();
  let bytes = 0;
  async function flush() {
    if (buffered.size) await store.write((db) => putAndPin(db, holder, buffered));
    buffered.clear();
    bytes = 0;
  }

  for await (const [line, size] of readArchive(chunks)) {
    if ('tree' in line) {
      trees.push({ root: line.tree, runs: new Map(), pages: [] });
    } else if ('table' in line) {
      // The blob includes the pins' owner, so no other import shares it, and it can be deleted directly
      // afterwards.
      const data = `\n${JSON.stringify({ holder, ...line })}`;
      const blob = hashOf(data);
      validateRows(trees.at(-1), line.table, line.rows).pages.push(blob);
      buffered.set(blob, { blob, data });
    } else {
      const [stated, real] =
        'blob' in line ? [line.blob, hashOf(line.data)] : [line.node, nodeHash(line.parent, line.message)];
      if (stated !== real)
        throw importError(`the file is damaged: content ${stated} does not match its hash.`);
      buffered.set(real, line);
    }
    bytes += size;
    if (buffered.size >= PAGE_SIZE || bytes >= BYTES_PER_WRITE) await flush();
  }
  await flush();
}

async function putAndPin(db: Db, holder: PinOwner, items: Map<string, ContentItem>): Promise<void> {
  for (const item of items.values()) if ('blob' in item) await putBlob(db, Buffer.from(item.data));
  const nodes = [...items.values()].flatMap((item) =>
    'node' in item ? { hash: item.node, parent: item.parent, message: item.message } : [],
  );
  if (nodes.length) {
    await db
      .insertInto('nodes')
      .values(nodes)
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
  await pin(db, holder, [...items.keys()]);
}

/**
 * Checks that rows are well formed and belong to their tree, so that a file cannot change any other run.
 * Records the tree's runs as it meets them.
 */
function validateRows(tree: StagedTree | undefined, table: ExportedTable, rows: unknown[]): StagedTree {
  const damaged = () => importError(`the file is damaged: one of its rows of ${table} is not valid.`);
  if (!tree) throw damaged();
  const inTree = (id: unknown) => typeof id === 'string' && tree.runs.has(id);
  for (const given of rows) {
    const row = ROW_SCHEMAS[table].safeParse(given).data;
    if (!row) throw damaged();
    if ('uid' in row) {
      if (inTree(row.id) || !(row.id === tree.root ? row.parent === null : inTree(row.parent)))
        throw damaged();
      tree.runs.set(row.id, { uid: row.uid, lastEvent: row.last_event });
    } else if (!inTree('scope' in row ? /^run:(.*)$/s.exec(row.scope)?.[1] : row.run_id)) throw damaged();
    if ('root_id' in row && row.root_id !== tree.root) throw damaged();
  }
  return tree;
}

async function commit(db: Db, trees: StagedTree[]): Promise<Imported> {
  const outcome: Imported = { imported: [], skipped: [] };
  for (const tree of trees) {
    const present = await isPresent(db, tree);
    outcome[present ? 'skipped' : 'imported'].push(tree.root);
    for (const page of present ? [] : tree.pages) {
      const { table, rows } = await unpack<{ table: ExportedTable; rows: UntypedRow[] }>(
        db,
        await getBlob(db, page),
      );
      const stored: UntypedRow[] = [];
      for (const row of rows) stored.push(await toStoredRow(db, table, row));
      await untyped(db).insertInto(table).values(stored).execute();
    }
  }
  return outcome;
}

/**
 * Returns whether the store already has exactly this tree. Throws if one of the tree's ids is used for
 * something else.
 */
async function isPresent(db: Db, { root, runs }: StagedTree): Promise<boolean> {
  if (!runs.has(root)) throw importError(`the file is damaged: it lacks run "${root}".`);
  const conflict = (what: string) =>
    new PerdureError('run_conflict', `Nothing was imported: the store has ${what}.`);
  const present = (await findRun(db, root)) !== undefined;
  for (const [id, { uid, lastEvent }] of runs) {
    const found = await findRun(db, id);
    if (found && !(present && found.uid === uid)) throw conflict(`another run with the id "${id}"`);
    if (present && found?.lastEvent !== lastEvent)
      throw conflict(`run "${id}" as it was before or after a retry`);
    const memory = db.selectFrom('memory').select('version').where('scope', '=', `run:${id}`).limit(1);
    if (!present && (await memory.executeTakeFirst())) throw conflict(`memory for a run with the id "${id}"`);
  }
  return present;
}

async function toStoredRow(db: Db, table: ExportedTable, row: UntypedRow): Promise<UntypedRow> {
  if (table === 'memory') return { ...row, key: Buffer.from(String(row.key)) };
  if (table === 'metadata') {
    const { run_id, ...rest } = row;
    return { ...rest, run_seq: (await readRun(db, String(run_id))).seq };
  }
  const { packed } = layoutOf(table);
  const text = packed && row[packed];
  return packed && typeof text === 'string' ? { ...row, [packed]: db.keyring.seal(Buffer.from(text)) } : row;
}
