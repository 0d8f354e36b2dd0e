import { createHash } from 'node:crypto';
import { PerdureError } from '../../agent/types/errors.js';
import type { Keyring } from '../crypto/keyring.js';
import { splitRow } from '../records/compact-deltas.js';
import { findRun, type RunRecord, readRun } from '../records/runs.js';
import type { Store } from '../store.js';
import {
  ARCHIVE_HEADER,
  type ArchiveLine,
  EXPORTED_TABLES,
  type ExportedTable,
  ROW_SCHEMAS,
} from './archive.js';
import { readEndedTree, type TreeMember } from './deletion.js';
import { MarkSet } from './mark-set.js';
import { batchesOf, type QueryRunner, scanTable, type UntypedQuery, type UntypedRow } from './scan-table.js';

/** Yields the lines of an export. Every run is checked before the first line is yielded. */
export async function* exportTrees(store: Store, ids: readonly string[]): AsyncGenerator<string> {
  const trees: [RunRecord, TreeMember[]][] = [];
  for (const id of new Set(ids)) {
    const root = await store.read((db) => readRun(db, id));
    trees.push([root, await store.read((db) => readEndedTree(db, root, 'exported'))]);
  }
  const checksum = createHash('sha256');
  function write(line: ArchiveLine | typeof ARCHIVE_HEADER): string {
    const text = `${JSON.stringify(line)}\n`;
    checksum.update(text);
    return text;
  }

  yield write(ARCHIVE_HEADER);
  const read: QueryRunner = (query) => store.read(query);
  const marked = new MarkSet(read, store.keyring);
  for (const [root, members] of trees) {
    yield write({ tree: root.id });
    for (const table of EXPORTED_TABLES) {
      for (const filter of filtersFor(table, root, members)) {
        for await (const page of scanTable(read, table, (query) => filter(query.selectAll()))) {
          marked.markRows(table, page);
          const rows = page.map((row) => toExportedRow(table, row, members, store.keyring));
          for (const batch of batchesOf(table === 'events' ? rows.flatMap(oneRowPerEvent) : rows))
            yield write({ table, rows: batch });
          for await (const item of marked.traverse()) yield write(item);
        }
      }
    }
    // The reads share no snapshot. They are still consistent, unless the run was retried or deleted
    // meanwhile.
    const now = await store.read((db) => findRun(db, root.id));
    if (now?.seq !== root.seq || now.lastEvent !== root.lastEvent) {
      throw new PerdureError(
        'run_conflict',
        `Run "${root.id}" was retried or deleted while it was being exported.`,
      );
    }
  }
  yield `${JSON.stringify({ sha256: checksum.digest('hex') })}\n`;
}

/** Returns the filters that together select a tree's rows in a table. */
function filtersFor(
  table: ExportedTable,
  root: RunRecord,
  members: TreeMember[],
): ((query: UntypedQuery) => UntypedQuery)[] {
  // One filter selects all the waits, because their order across the tree's runs must be preserved.
  if (table === 'waits') return [(query) => query.where('root_id', '=', root.id)];
  return [...batchesOf(members)].map((batch) => {
    const [ids, seqs] = [batch.map(({ id }) => id), batch.map(({ seq }) => seq)];
    const scopes = ids.map((id) => `run:${id}`);
    if (table === 'runs') return (query) => query.where('seq', 'in', seqs);
    if (table === 'metadata') return (query) => query.where('run_seq', 'in', seqs);
    if (table === 'memory') return (query) => query.where('scope', 'in', scopes);
    return (query) => query.where('run_id', 'in', ids);
  });
}

/** An export has one row for each event, whether or not the store has joined them. */
function oneRowPerEvent(row: UntypedRow): UntypedRow[] {
  const parts = splitRow({ position: Number(row.position), at: String(row.at), body: String(row.body) });
  return parts?.map((part) => ({ ...row, ...part })) ?? [row];
}

function toExportedRow(
  table: ExportedTable,
  row: UntypedRow,
  members: TreeMember[],
  keyring: Keyring,
): UntypedRow {
  const exported: UntypedRow = {};
  for (const column of Object.keys(ROW_SCHEMAS[table].shape)) {
    const cell = row[column] ?? null;
    // Memory keys are bytes too. They have no control characters, so none is mistaken for an encrypted value.
    exported[column] = cell instanceof Uint8Array ? keyring.open(cell).toString() : cell;
  }
  if (table === 'metadata') exported.run_id = members.find(({ seq }) => seq === row.run_seq)?.id ?? null;
  return exported;
}
