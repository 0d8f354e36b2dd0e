/**
 * A pin protects content from garbage collection. Content needs a pin when no row refers to it, and only
 * Temporal or work in progress does.
 */
import type { Db, PinOwner } from '../tables.js';
import type { Content } from './content.js';

/** Stores a value, and pins it until its owner is unpinned. Returns its hash. */
export async function putPinned(db: Db, content: Content, holder: PinOwner, value: object): Promise<string> {
  const hash = await content.put(db, value);
  await pin(db, holder, [hash]);
  return hash;
}

/** Pins content. The same transaction must have written that content. */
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
