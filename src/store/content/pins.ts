/** Content that only Temporal, or work under way, refers to must be held, or else it would be collected. */

import type { Db, PinOwner } from '../tables.js';
import type { Content } from './content.js';

/** Stores a value, and keeps it until its holder is released. Returns its hash. */
export async function putPinned(db: Db, content: Content, holder: PinOwner, value: object): Promise<string> {
  const hash = await content.put(db, value);
  await pin(db, holder, [hash]);
  return hash;
}

/** The same transaction must have written what it holds. */
export async function pin(db: Db, holder: PinOwner, hashes: readonly string[]): Promise<void> {
  const at = new Date().toISOString();
  await db
    .insertInto('holds')
    .values(hashes.map((hash) => ({ holder, hash, at })))
    .onConflict((conflict) => conflict.columns(['holder', 'hash']).doUpdateSet({ at }))
    .execute();
}

export async function unpin(db: Db, holder: PinOwner): Promise<void> {
  await db.deleteFrom('holds').where('holder', '=', holder).execute();
}
