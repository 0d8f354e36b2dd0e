/** Content that only Temporal, or work under way, refers to must be held, or else it would be collected. */

import type { Db, Holder } from '../tables.js';
import type { Content } from './content.js';

/** Stores a value, and keeps it until its holder is released. Returns its hash. */
export async function putHeld(db: Db, content: Content, holder: Holder, value: object): Promise<string> {
  const hash = await content.put(db, value);
  await hold(db, holder, [hash]);
  return hash;
}

/** The same transaction must have written what it holds. */
export async function hold(db: Db, holder: Holder, hashes: readonly string[]): Promise<void> {
  const at = new Date().toISOString();
  await db
    .insertInto('holds')
    .values(hashes.map((hash) => ({ holder, hash, at })))
    .onConflict((conflict) => conflict.columns(['holder', 'hash']).doUpdateSet({ at }))
    .execute();
}

export async function release(db: Db, holder: Holder): Promise<void> {
  await db.deleteFrom('holds').where('holder', '=', holder).execute();
}
