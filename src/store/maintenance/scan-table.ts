import { type Kysely, type SelectQueryBuilder, sql } from 'kysely';
import type { TableName } from '../table-layout.js';
import { layoutOf } from '../table-layout.js';
import type { Builder } from '../tables.js';

export type Cell = string | number | Uint8Array | null;
export type UntypedRow = Record<string, Cell>;
type UntypedTables = Record<string, UntypedRow>;
export type UntypedQuery = SelectQueryBuilder<UntypedTables, string, UntypedRow>;

export const PAGE_SIZE = 250;

/** Runs a query, either on a borrowed connection or within a transaction. */
export type QueryRunner = <T>(query: (db: Builder) => Promise<T>) => Promise<T>;

/** Drops the builder's table types, for code that treats every table alike. */
export function untyped(db: Builder): Kysely<UntypedTables> {
  return db as unknown as Kysely<UntypedTables>;
}

/**
 * Yields a table's rows in pages, in the order of its key. The pages share no snapshot, but a row that exists
 * during the whole scan is yielded exactly once.
 *
 * @param refine Adds columns and conditions. The key's columns are always selected.
 */
export async function* scanTable(
  read: QueryRunner,
  table: TableName,
  refine: (query: UntypedQuery) => UntypedQuery = (query) => query,
): AsyncGenerator<UntypedRow[]> {
  const { key } = layoutOf(table);
  for (let last: UntypedRow | undefined; ; ) {
    const after = last && sql.join(key.map((column) => last?.[column]));
    const page = await read((db) => {
      let query = refine(untyped(db).selectFrom<string>(table).select(key) as UntypedQuery).limit(PAGE_SIZE);
      for (const column of key) query = query.orderBy(column);
      return (
        after ? query.where(sql<boolean>`(${sql.join(key.map(sql.ref))}) > (${after})`) : query
      ).execute();
    });
    if (page.length) yield page;
    if (page.length < PAGE_SIZE) return;
    last = page.at(-1);
  }
}

export function* batchesOf<T>(items: readonly T[], size = PAGE_SIZE): Generator<T[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}
