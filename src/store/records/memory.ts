/** The queries of memory. Each write adds a row, which is one version of one key. A deletion is a version too. */
import type { Db, Tables } from '../tables.js';

export type MemoryRow = Tables['memory'];

/** UTF-8 never contains this byte, so a prefix followed by it sorts after every key with that prefix. */
const PREFIX_END = Buffer.of(0xff);

function rowsOf(db: Db, scope: string) {
  return db.selectFrom('memory').selectAll().where('scope', '=', scope);
}

function versionsOf(db: Db, scope: string, key: string) {
  return rowsOf(db, scope).where('key', '=', Buffer.from(key)).orderBy('version', 'desc');
}

export function findLatestVersion(db: Db, scope: string, key: string): Promise<MemoryRow | undefined> {
  return versionsOf(db, scope, key).limit(1).executeTakeFirst();
}

export function findVersion(
  db: Db,
  scope: string,
  key: string,
  version: number,
): Promise<MemoryRow | undefined> {
  return versionsOf(db, scope, key).where('version', '=', version).executeTakeFirst();
}

export function findVersionByWriteId(db: Db, writeId: string): Promise<MemoryRow | undefined> {
  return db.selectFrom('memory').selectAll().where('write_id', '=', writeId).executeTakeFirst();
}

/** Adds a key's next version, and marks the previous version as no longer live. The caller holds the key's lock. */
export async function insertVersion(db: Db, row: MemoryRow): Promise<void> {
  const { scope, key, version } = row;
  await db
    .updateTable('memory')
    .set({ live: 0 })
    .where((where) => where.and({ scope, key, version: version - 1 }))
    .execute();
  await db.insertInto('memory').values(row).execute();
}

/** Lists the latest version of each key that has a value, in the order of the keys. */
export function listLiveVersions(
  db: Db,
  scope: string,
  { prefix, after, limit }: { prefix: string; after?: string; limit: number },
): Promise<MemoryRow[]> {
  const start = Buffer.from(prefix);
  const cursor = Buffer.from(after ?? '');
  return rowsOf(db, scope)
    .where('live', '=', 1)
    .where((where) => (cursor.compare(start) < 0 ? where('key', '>=', start) : where('key', '>', cursor)))
    .where('key', '<', Buffer.concat([start, PREFIX_END]))
    .orderBy('key')
    .limit(limit)
    .execute();
}

/** Lists the versions of one key, newest first. */
export function listVersions(
  db: Db,
  scope: string,
  key: string,
  { after, limit }: { after?: number; limit: number },
): Promise<MemoryRow[]> {
  const page = versionsOf(db, scope, key).limit(limit);
  return (after ? page.where('version', '<', after) : page).execute();
}
