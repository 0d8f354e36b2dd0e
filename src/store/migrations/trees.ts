import type { Db } from '../tables.js';

/**
 * Gives runs parents, messages and metadata. Each existing run becomes the root of a tree that has only that
 * run.
 */
export async function addTreesAndTurns(db: Db): Promise<void> {
  const { schema } = db;
  await schema.alterTable('runs').addColumn('parent', 'text').execute();
  await schema
    .alterTable('runs')
    .addColumn('facts', 'text', (column) => column.notNull().defaultTo('{}'))
    .execute();
  await schema.createIndex('runs_by_parent').on('runs').columns(['parent', 'seq']).execute();

  for (const name of ['root_id', 'path']) {
    await schema
      .alterTable('waits')
      .addColumn(name, 'text', (column) => column.notNull().defaultTo(''))
      .execute();
  }
  await db
    .updateTable('waits')
    .set((row) => ({ root_id: row.ref('run_id') }))
    .execute();
  await schema.createIndex('waits_by_root').on('waits').columns(['root_id', 'open']).execute();

  await schema
    .createTable('inbox')
    .addColumn('run_id', 'text', (column) => column.notNull())
    .addColumn('id', 'text', (column) => column.notNull())
    .addColumn('position', 'integer', (column) => column.notNull())
    .addColumn('prompt', 'text', (column) => column.notNull())
    .addColumn('steer', 'integer', (column) => column.notNull())
    .addColumn('turn', 'integer')
    .addColumn('unread', 'integer', (column) => column.notNull())
    .addPrimaryKeyConstraint('inbox_key', ['run_id', 'id'])
    .execute();
  await schema.createIndex('inbox_in_order').on('inbox').columns(['run_id', 'unread', 'position']).execute();

  await schema
    .createTable('metadata')
    .addColumn('run_seq', 'integer', (column) => column.notNull())
    .addColumn('step', 'integer', (column) => column.notNull())
    .addColumn('name', 'text', (column) => column.notNull())
    .addColumn('value', 'text', (column) => column.notNull())
    .addPrimaryKeyConstraint('metadata_key', ['run_seq', 'step', 'name'])
    .execute();
  await schema
    .createIndex('metadata_by_value')
    .on('metadata')
    .columns(['name', 'value', 'run_seq'])
    .execute();
}
