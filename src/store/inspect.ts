/** Checks a store as `openStore` would find it, but creates nothing and migrates nothing. */
import { access, constants, stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { sql } from 'kysely';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { Keyring } from './crypto/keyring.js';
import { checkKeys, withKeyring } from './crypto/keys-in-use.js';
import type { Engine } from './engine.js';
import { readMeta } from './migrations/migrate.js';
import { engineNameOf } from './store.js';
import type { Builder } from './tables.js';

export interface StoreState {
  /** The location without credentials, so it is safe to show. */
  location: string;
  /** 0 for a store that has not been created yet. */
  format: number;
}

/** Throws if the store could not be opened or written to. */
export function inspectStore(location: string, keys: readonly string[]): Promise<StoreState> {
  const keyring = new Keyring(keys);
  return engineNameOf(location) === 'postgres'
    ? inspectPostgres(location.trim(), keyring)
    : inspectSqlite(location, keyring);
}

async function inspectSqlite(path: string, keyring: Keyring): Promise<StoreState> {
  const { IN_MEMORY, openSqlite } = await import('./sqlite/engine.js');
  const location = path === IN_MEMORY ? path : resolve(path);
  const exists = path !== IN_MEMORY && (await checkWritable(location));
  // If the file does not exist yet, an in-memory database still shows that SQLite's native module loads.
  const engine = await (exists ? openSqlite(location, { create: false }) : openSqlite(IN_MEMORY));
  try {
    return { location, format: await readFormat(engine, keyring) };
  } finally {
    await engine.close();
  }
}

/**
 * Throws unless the file, if it exists, and its nearest existing folder are writable. Returns whether it
 * exists.
 */
async function checkWritable(location: string): Promise<boolean> {
  const unusable = (error: unknown) =>
    new PerdureError('store_unavailable', `The store at ${location} cannot be used: ${messageOf(error)}`);
  const isWritable = (path: string) =>
    access(path, constants.W_OK).then(
      () => true,
      (error) => (error.code === 'ENOENT' ? false : Promise.reject(unusable(error))),
    );
  const exists = await isWritable(location);
  if (exists && (await stat(location)).isDirectory()) throw unusable('it is a folder, and must be a file');
  // SQLite writes its write-ahead log beside the file, so the folder must be writable too.
  let folder = dirname(location);
  while (!(await isWritable(folder)) && folder !== dirname(folder)) folder = dirname(folder);
  return exists;
}

async function inspectPostgres(url: string, keyring: Keyring): Promise<StoreState> {
  const { openPostgres } = await import('./postgres/engine.js');
  const { schema } = (await import('./postgres/url.js')).parsePostgresUrl(url);
  const engine = await openPostgres(url, { create: false });
  const { location } = engine;
  const unusable = (why: string) =>
    new PerdureError('store_unavailable', `The store at ${location} cannot be used: ${why}`);
  try {
    const format = await readFormat(engine, keyring);
    const accessCheck = sql<{ problem: 'read-only' | 'no-privilege' | null }>`select case
      when current_setting('transaction_read_only') = 'on' then 'read-only'
      when not coalesce(
        (select has_schema_privilege(oid, 'create') from pg_namespace where nspname = ${schema}),
        has_database_privilege(current_database(), 'create')) then 'no-privilege'
      end as problem`;
    const problem = (await engine.read((db) => accessCheck.execute(db))).rows[0]?.problem;
    if (problem === 'read-only') throw unusable('the server is read-only for this role');
    if (problem === 'no-privilege' && format === 0)
      throw unusable(`the role may not create tables. Make it the owner of a schema named "${schema}"`);
    return { location, format };
  } finally {
    await engine.close();
  }
}

function readFormat(opened: Engine<Builder>, keyring: Keyring): Promise<number> {
  const engine = withKeyring(opened, keyring, false);
  return engine.read(async (db) => {
    const { version } = await readMeta(db, engine);
    if (version > 0) await checkKeys(db, engine.location);
    return version;
  });
}
