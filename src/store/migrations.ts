import { randomUUID } from 'node:crypto';
import { PerdureError } from '../agent/errors.js';
import type { Db, Engine } from './tables.js';

/** A store's format version is the number of these that it has had. Add to the end, and never edit one. */
const MIGRATIONS: ((db: Db) => Promise<void>)[] = [createTables];

async function createTables(db: Db): Promise<void> {
  const { schema } = db;
  await schema
    .createTable('meta')
    .addColumn('name', 'text', (column) => column.primaryKey())
    .addColumn('value', 'text', (column) => column.notNull())
    .execute();
  await schema
    .createTable('blobs')
    .addColumn('hash', 'text', (column) => column.primaryKey())
    .addColumn('data', 'blob', (column) => column.notNull())
    .execute();
  await schema
    .createTable('nodes')
    .addColumn('hash', 'text', (column) => column.primaryKey())
    .addColumn('parent', 'text')
    .addColumn('message', 'text', (column) => column.notNull())
    .execute();
  await schema
    .createTable('runs')
    .addColumn('seq', 'integer', (column) => column.primaryKey().autoIncrement())
    .addColumn('id', 'text', (column) => column.notNull().unique())
    .addColumn('uid', 'text', (column) => column.notNull())
    .addColumn('agent', 'text', (column) => column.notNull())
    .addColumn('request', 'text', (column) => column.notNull())
    .addColumn('digest', 'text', (column) => column.notNull())
    .addColumn('state', 'text', (column) => column.notNull())
    .addColumn('step', 'integer', (column) => column.notNull())
    .addColumn('head', 'text')
    .addColumn('usage', 'text', (column) => column.notNull())
    .addColumn('ending', 'blob')
    .addColumn('last_event', 'integer', (column) => column.notNull())
    .addColumn('started_at', 'text', (column) => column.notNull())
    .addColumn('ended_at', 'text')
    .execute();
  await schema.createIndex('runs_by_state').on('runs').columns(['state', 'seq']).execute();
  await schema.createIndex('runs_by_agent').on('runs').columns(['agent', 'seq']).execute();
  await schema
    .createTable('work')
    .addColumn('run_id', 'text', (column) => column.notNull())
    .addColumn('key', 'text', (column) => column.notNull())
    .addColumn('attempts', 'integer', (column) => column.notNull())
    .addColumn('progress', 'text', (column) => column.notNull())
    .addColumn('result', 'blob')
    .addPrimaryKeyConstraint('work_key', ['run_id', 'key'])
    .execute();
  await schema
    .createTable('events')
    .addColumn('run_id', 'text', (column) => column.notNull())
    .addColumn('position', 'integer', (column) => column.notNull())
    .addColumn('at', 'text', (column) => column.notNull())
    .addColumn('body', 'blob', (column) => column.notNull())
    .addColumn('message', 'text')
    .addPrimaryKeyConstraint('events_key', ['run_id', 'position'])
    .execute();
  await schema
    .createTable('waits')
    .addColumn('seq', 'integer', (column) => column.primaryKey().autoIncrement())
    .addColumn('id', 'text', (column) => column.notNull().unique())
    .addColumn('run_id', 'text', (column) => column.notNull())
    .addColumn('call', 'text')
    .addColumn('open', 'integer', (column) => column.notNull())
    .addColumn('body', 'blob', (column) => column.notNull())
    .execute();
  await schema.createIndex('waits_by_run').on('waits').columns(['run_id', 'open']).execute();
  await schema.createIndex('waits_by_open').on('waits').columns(['open', 'seq']).execute();
  await db
    .insertInto('meta')
    .values({ name: 'id', value: randomUUID().slice(-12) })
    .execute();
}

/** Brings the store to the current format, and returns its id. Safe when processes start together. */
export async function migrate(engine: Engine): Promise<string> {
  const found = await engine.read((db) => readMeta(db, engine.location));
  if (found.version === MIGRATIONS.length) return found.id;
  return engine.write(async (db) => {
    const { version } = await readMeta(db, engine.location);
    for (const migration of MIGRATIONS.slice(version)) await migration(db);
    const value = String(MIGRATIONS.length);
    await db
      .insertInto('meta')
      .values({ name: 'format', value })
      .onConflict((conflict) => conflict.column('name').doUpdateSet({ value }))
      .execute();
    return (await readMeta(db, engine.location)).id;
  }, true);
}

async function readMeta(db: Db, location: string): Promise<{ id: string; version: number }> {
  const refuse = (why: string) => new PerdureError('store_mismatch', `The database at ${location} ${why}`);
  const tables = await db.introspection.getTables();
  if (tables.length === 0) return { id: '', version: 0 };
  const rows = tables.some(({ name }) => name === 'meta')
    ? await db.selectFrom('meta').selectAll().execute()
    : [];
  const meta = new Map(rows.map(({ name, value }) => [name, value]));
  const [id, version] = [meta.get('id'), Number(meta.get('format'))];
  if (!id || !version) throw refuse('is not a Perdure store. Give Perdure a database of its own.');
  if (version > MIGRATIONS.length) {
    throw refuse(
      `has format ${version}, and this Perdure reads up to ${MIGRATIONS.length}. Upgrade Perdure.`,
    );
  }
  return { id, version };
}
