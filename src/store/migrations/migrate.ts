import { PerdureError } from '../../agent/types/errors.js';
import type { Engine } from '../engine.js';
import type { Db } from '../tables.js';
import { addGrants } from './grants.js';
import { allowJoinedDeltas } from './joined-deltas.js';
import { addMemoryAndArtifacts } from './memory.js';
import { addPins } from './pins.js';
import { createTables } from './runs.js';
import { addTreesAndTurns } from './trees.js';
import { addWaitUpdatesAndBudgets } from './wait-updates-and-budgets.js';

/**
 * A store's format version is the number of migrations applied to it. Add to the end, and never edit a
 * migration.
 */
const MIGRATIONS: ((db: Db) => Promise<void>)[] = [
  createTables,
  addTreesAndTurns,
  addMemoryAndArtifacts,
  addPins,
  allowJoinedDeltas,
  addWaitUpdatesAndBudgets,
  addGrants,
];
export const CURRENT_FORMAT = MIGRATIONS.length;
/** A migration may rewrite a large table, while other processes wait for it. */
const MIGRATION_TIMEOUT_MS = 30 * 60_000;

/** Migrates the store to the current format, and returns its id. Several processes may do this at once. */
export async function migrate(engine: Engine): Promise<string> {
  const found = await engine.read((db) => readMeta(db, engine));
  if (found.version === MIGRATIONS.length) return found.id;
  return engine.write(
    async (db) => {
      await engine.lock(db, 'format');
      const { version } = await readMeta(db, engine);
      for (const migration of MIGRATIONS.slice(version)) await migration(db);
      const value = String(MIGRATIONS.length);
      await db
        .insertInto('meta')
        .values({ name: 'format', value })
        .onConflict((conflict) => conflict.column('name').doUpdateSet({ value }))
        .execute();
      return (await readMeta(db, engine)).id;
    },
    true,
    MIGRATION_TIMEOUT_MS,
  );
}

/** Reads the store's id and format version. The version is 0 for a database that is still empty. */
export async function readMeta(db: Db, engine: Engine): Promise<{ id: string; version: number }> {
  const mismatch = (why: string) =>
    new PerdureError('store_mismatch', `The database at ${engine.location} ${why}`);
  const tables = await engine.tableNames(db);
  if (tables.length === 0) return { id: '', version: 0 };
  const rows = tables.includes('meta') ? await db.selectFrom('meta').selectAll().execute() : [];
  const meta = new Map(rows.map(({ name, value }) => [name, value]));
  const [id, version] = [meta.get('id'), Number(meta.get('format'))];
  if (!id || !version) throw mismatch('is not a Perdure store. Give Perdure a file or a schema of its own.');
  if (version > MIGRATIONS.length) {
    throw mismatch(
      `has format ${version}, and this Perdure reads up to ${MIGRATIONS.length}. Upgrade Perdure.`,
    );
  }
  return { id, version };
}
