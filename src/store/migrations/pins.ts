import type { Db } from '../tables.js';

export async function addPins({ schema }: Db): Promise<void> {
  await schema
    .createTable('holds')
    .addColumn('holder', 'text', (column) => column.notNull())
    .addColumn('hash', 'text', (column) => column.notNull())
    .addColumn('at', 'text', (column) => column.notNull())
    .addPrimaryKeyConstraint('holds_key', ['holder', 'hash'])
    .execute();
}
