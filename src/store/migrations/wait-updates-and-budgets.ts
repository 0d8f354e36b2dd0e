import type { Db } from '../tables.js';

export async function addWaitUpdatesAndBudgets({ schema }: Db): Promise<void> {
  await schema
    .createTable('wait_updates')
    .addColumn('wait_id', 'text', (column) => column.notNull())
    .addColumn('agent', 'text', (column) => column.notNull())
    .addColumn('capability', 'text', (column) => column.notNull())
    .addColumn('due_at', 'text', (column) => column.notNull())
    .addColumn('version', 'integer', (column) => column.notNull())
    .addColumn('failures', 'integer', (column) => column.notNull())
    .addPrimaryKeyConstraint('wait_updates_key', ['wait_id', 'agent', 'capability'])
    .execute();
  await schema.createIndex('wait_updates_by_time').on('wait_updates').column('due_at').execute();

  await schema
    .createTable('budgets')
    .addColumn('tenant', 'text', (column) => column.primaryKey())
    .addColumn('cap', 'text', (column) => column.notNull())
    .addColumn('revision', 'text', (column) => column.notNull())
    .execute();
  await schema
    .createTable('budget_spending')
    .addColumn('tenant', 'text', (column) => column.notNull())
    .addColumn('day', 'text', (column) => column.notNull())
    .addColumn('cost_usd', 'real', (column) => column.notNull())
    .addColumn('tokens', 'integer', (column) => column.notNull())
    .addPrimaryKeyConstraint('budget_spending_key', ['tenant', 'day'])
    .execute();
  await schema
    .createTable('budget_reservations')
    .addColumn('id', 'text', (column) => column.primaryKey())
    .addColumn('tenant', 'text', (column) => column.notNull())
    .addColumn('day', 'text', (column) => column.notNull())
    .addColumn('cost_usd', 'real', (column) => column.notNull())
    .addColumn('tokens', 'integer', (column) => column.notNull())
    .addColumn('used_cost_usd', 'real', (column) => column.notNull())
    .addColumn('used_tokens', 'integer', (column) => column.notNull())
    .addColumn('expires_at', 'text', (column) => column.notNull())
    .execute();
  await schema.createIndex('reservations_by_tenant').on('budget_reservations').column('tenant').execute();
}
