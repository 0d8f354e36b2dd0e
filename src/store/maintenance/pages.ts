import { type Kysely, type SelectQueryBuilder, sql } from 'kysely';
import type { Builder, Tables } from '../tables.js';

export type Cell = string | number | Uint8Array | null;
export type Row = Record<string, Cell>;
type Loose = Record<string, Row>;
export type Query = SelectQueryBuilder<Loose, string, Row>;

/** For each table: the columns that identify a row, those that can hold hashes as text, and the packed one. */
export const LAYOUT = {
  holds: { key: ['holder', 'hash'], refs: ['hash'] },
  runs: { key: ['seq'], refs: ['request', 'head', 'facts'], packed: 'ending' },
  work: { key: ['run_id', 'key'], refs: ['progress'], packed: 'result' },
  events: { key: ['run_id', 'position'], refs: ['message'], packed: 'body' },
  waits: { key: ['seq'], refs: [], packed: 'body' },
  inbox: { key: ['run_id', 'id'], refs: ['prompt'] },
  metadata: { key: ['run_seq', 'step', 'name'], refs: [] },
  memory: { key: ['scope', 'key', 'version'], refs: ['value'] },
  artifacts: { key: ['seq'], refs: ['value'] },
  artifact_loads: { key: ['artifact', 'run_id'], refs: [] },
  meta: { key: ['name'], refs: [] },
  nodes: { key: ['hash'], refs: [] },
  blobs: { key: ['hash'], refs: [], packed: 'data' },
} as const satisfies { [Name in keyof Tables]: Layout<keyof Tables[Name]> };

export type Table = keyof Tables;
export const TABLES = Object.keys(LAYOUT) as Table[];

interface Layout<Column = string> {
  key: readonly Column[];
  refs: readonly Column[];
  packed?: Column;
}

export function layoutOf(table: Table): Layout {
  return LAYOUT[table];
}

export const PAGE = 250;

/** Runs a query on a connection that is borrowed for it, or within a transaction. */
export type Reader = <T>(query: (db: Builder) => Promise<T>) => Promise<T>;

/** For code that treats every table alike. */
export function loosely(db: Builder): Kysely<Loose> {
  return db as unknown as Kysely<Loose>;
}

/** A table's rows in the order of its key, with what `shape` selects. One that is there throughout comes once. */
export async function* pagesOf(
  read: Reader,
  table: Table,
  shape: (query: Query) => Query = (query) => query,
): AsyncGenerator<Row[]> {
  const { key } = layoutOf(table);
  for (let last: Row | undefined; ; ) {
    const after = last && sql.join(key.map((column) => last?.[column]));
    const page = await read((db) => {
      let query = shape(loosely(db).selectFrom<string>(table).select(key) as Query).limit(PAGE);
      for (const column of key) query = query.orderBy(column);
      return (
        after ? query.where(sql<boolean>`(${sql.join(key.map(sql.ref))}) > (${after})`) : query
      ).execute();
    });
    if (page.length) yield page;
    if (page.length < PAGE) return;
    last = page.at(-1);
  }
}

export function* batchesOf<T>(items: readonly T[], size = PAGE): Generator<T[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}
