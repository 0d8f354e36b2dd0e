import { sql } from 'kysely';
import { prepared } from './prepared.js';
import type { Db } from './tables.js';

const selectNow = prepared((db) => db.selectNoFrom(sql.raw<number>(db.nowExpression).as('now')));

/**
 * Reads the database's clock. The workers and clients of a store may have clocks that disagree, so a time that one
 * writes and another compares, such as a wait's expiry, goes by this one.
 */
export async function storeTime(db: Db): Promise<Date> {
  const [row] = await selectNow(db, {});
  return new Date(Number(row?.now));
}
