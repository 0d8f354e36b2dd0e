/** A store lists the keys that its values are sealed with, so that a process which lacks one is told at its start. */
import { PerdureError } from '../../agent/types/errors.js';
import type { Engine } from '../engine.js';
import type { Builder, Db } from '../tables.js';
import { describeMissingKeys, type Keyring } from './keyring.js';

const PREFIX = 'key/';
/** A rotation strikes other keys off the list. A process that still writes with one puts it back this soon. */
const RELIST_MS = 60_000;
/** A rotation leaves this mark. A process with no key that was up before then stops writing this soon after. */
const ENCRYPTED = 'encrypted';
const RECHECK_MS = 2000;

/**
 * Gives an engine's builders the keyring, and lists its writing key before that is used. A process that only
 * reads lists none, and so locks nobody out.
 *
 * @param listing False for migrations, before which there may be no list.
 */
export function withKeyring(engine: Engine<Builder>, keyring: Keyring, listing = true): Engine {
  const compiled: Db['compiled'] = new Map();
  const keyed = (db: Builder): Db => Object.assign(db, { keyring, compiled });
  let listedAt = Number.NEGATIVE_INFINITY;
  let clearAt = Number.NEGATIVE_INFINITY;

  async function checkClear(db: Db): Promise<void> {
    const marked = await db
      .selectFrom('meta')
      .select('name')
      .where('name', '=', ENCRYPTED)
      .executeTakeFirst();
    if (marked) await checkKeys(db, engine.location);
    clearAt = performance.now();
  }

  return {
    location: engine.location,
    feed: engine.feed,
    read: (query) => engine.read((db) => query(keyed(db))),
    async write(change, ...rest) {
      if (listing && keyring.writingId !== undefined && performance.now() - listedAt > RELIST_MS) {
        await engine.write((db) => listKey(keyed(db)), true);
        listedAt = performance.now();
      }
      const isDue = listing && keyring.writingId === undefined && performance.now() - clearAt > RECHECK_MS;
      return engine.write(
        async (db) => {
          if (isDue) await checkClear(keyed(db));
          return change(keyed(db));
        },
        ...rest,
      );
    },
    lock: (db, name) => engine.lock(db, name),
    tableNames: (db) => engine.tableNames(db),
    waitForOpenWrites: () => engine.waitForOpenWrites(),
    scrub: (vacuum) => engine.scrub(vacuum),
    close: () => engine.close(),
  };
}

function listKey(db: Db): Promise<void> {
  return note(db, `${PREFIX}${db.keyring.writingId}`);
}

async function note(db: Db, name: string): Promise<void> {
  await db
    .insertInto('meta')
    .values({ name, value: '' })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

export async function checkKeys(db: Db, location: string): Promise<void> {
  const listed = await db.selectFrom('meta').select('name').where('name', 'like', `${PREFIX}%`).execute();
  const missing = listed.map(({ name }) => name.slice(PREFIX.length)).filter((id) => !db.keyring.has(id));
  if (missing.length)
    throw new PerdureError('store_mismatch', `The store at ${location} is ${describeMissingKeys(missing)}`);
}

/** Records that every value has the writing key. */
export async function recordRotation(db: Db): Promise<void> {
  await note(db, ENCRYPTED);
  await db.deleteFrom('meta').where('name', 'like', `${PREFIX}%`).execute();
  await listKey(db);
}
