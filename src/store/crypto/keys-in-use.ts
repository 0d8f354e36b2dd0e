/**
 * The `meta` table lists the keys that the store's values are encrypted with, so that a process which lacks
 * one of them fails when it starts.
 *
 * - A process lists its writing key before it writes. A process that only reads lists no key, and so locks
 *   nobody out.
 * - A key rotation removes every other key from the list. A process that still writes with an old key lists
 *   that key again within `RELIST_MS`.
 * - A key rotation also flags the store as encrypted. A process that has no key, and that started before the
 *   rotation, sees the flag and stops writing within `RECHECK_MS`.
 */
import { PerdureError } from '../../agent/types/errors.js';
import type { Engine } from '../engine.js';
import type { Builder, Db } from '../tables.js';
import { describeMissingKeys, type Keyring } from './keyring.js';

const KEY_PREFIX = 'key/';
const RELIST_MS = 60_000;
const ENCRYPTED_FLAG = 'encrypted';
const RECHECK_MS = 2000;

/**
 * Wraps an engine so that its query builders have the keyring, and its writes follow the rules above.
 *
 * @param tracksKeys False for migrations, since the `meta` table may not exist yet.
 */
export function withKeyring(engine: Engine<Builder>, keyring: Keyring, tracksKeys = true): Engine {
  const compiled: Db['compiled'] = new Map();
  const { nowExpression } = engine;
  const withKeys = (db: Builder): Db => Object.assign(db, { keyring, compiled, nowExpression });
  let listedAt = Number.NEGATIVE_INFINITY;
  let flagCheckedAt = Number.NEGATIVE_INFINITY;

  async function checkEncryptedFlag(db: Db): Promise<void> {
    const flagged = await db
      .selectFrom('meta')
      .select('name')
      .where('name', '=', ENCRYPTED_FLAG)
      .executeTakeFirst();
    if (flagged) await checkKeys(db, engine.location);
    flagCheckedAt = performance.now();
  }

  return {
    location: engine.location,
    feed: engine.feed,
    read: (query) => engine.read((db) => query(withKeys(db))),
    async write(change, ...rest) {
      if (tracksKeys && keyring.writingId !== undefined && performance.now() - listedAt > RELIST_MS) {
        await engine.write((db) => listKey(withKeys(db)), true);
        listedAt = performance.now();
      }
      const mustCheckFlag =
        tracksKeys && keyring.writingId === undefined && performance.now() - flagCheckedAt > RECHECK_MS;
      return engine.write(
        async (db) => {
          if (mustCheckFlag) await checkEncryptedFlag(withKeys(db));
          return change(withKeys(db));
        },
        ...rest,
      );
    },
    lock: (db, name) => engine.lock(db, name),
    tryLocks: (db, names) => engine.tryLocks(db, names),
    nowExpression,
    tableNames: (db) => engine.tableNames(db),
    waitForOpenWrites: () => engine.waitForOpenWrites(),
    scrub: (vacuum) => engine.scrub(vacuum),
    close: () => engine.close(),
  };
}

function listKey(db: Db): Promise<void> {
  return addMetaRow(db, `${KEY_PREFIX}${db.keyring.writingId}`);
}

async function addMetaRow(db: Db, name: string): Promise<void> {
  await db
    .insertInto('meta')
    .values({ name, value: '' })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

/** Throws if the store lists a key that this process lacks. */
export async function checkKeys(db: Db, location: string): Promise<void> {
  const listed = await db.selectFrom('meta').select('name').where('name', 'like', `${KEY_PREFIX}%`).execute();
  const missing = listed.map(({ name }) => name.slice(KEY_PREFIX.length)).filter((id) => !db.keyring.has(id));
  if (missing.length)
    throw new PerdureError('store_mismatch', `The store at ${location} is ${describeMissingKeys(missing)}`);
}

/** Records that every value is now encrypted with the writing key. */
export async function recordRotation(db: Db): Promise<void> {
  await addMetaRow(db, ENCRYPTED_FLAG);
  await db.deleteFrom('meta').where('name', 'like', `${KEY_PREFIX}%`).execute();
  await listKey(db);
}
