import type { Db } from '../tables.js';

export async function addGrants({ schema }: Db): Promise<void> {
  await schema
    .createTable('grants')
    .addColumn('id', 'text', (column) => column.primaryKey())
    .addColumn('owner', 'text', (column) => column.notNull())
    .addColumn('body', 'blob', (column) => column.notNull())
    .execute();
  await schema.createIndex('grants_by_owner').on('grants').column('owner').execute();

  await schema
    .createTable('consent_waits')
    .addColumn('wait_id', 'text', (column) => column.primaryKey())
    .addColumn('run_id', 'text', (column) => column.notNull())
    .addColumn('grant_id', 'text', (column) => column.notNull())
    .addColumn('link_id', 'text', (column) => column.notNull())
    .addColumn('due', 'text')
    .execute();
  await schema.createIndex('consent_waits_by_grant').on('consent_waits').column('grant_id').execute();
  await schema.createIndex('consent_waits_by_run').on('consent_waits').column('run_id').execute();
}
