/** Postgres copies sample values into the planner's statistics, where they survive deletion and encryption. */
import { sql } from 'kysely';
import type { Engine } from '../engine.js';
import { layoutOf, TABLES } from '../table-layout.js';
import type { Builder } from '../tables.js';

/**
 * Runs' writes queue behind a request for a table lock, so the request times out this soon and is then
 * retried.
 */
const LOCK_WAIT = '200ms';

/**
 * Drops the samples of each packed column that the role owns, and disables sampling. No query plan needs
 * them.
 */
export async function dropContentStatistics(engine: Engine<Builder>, schema: string): Promise<void> {
  const sampled = sql<{ relname: string; attname: string }>`
    select relname::text, attname::text
    from pg_attribute join pg_class on pg_class.oid = attrelid join pg_namespace on pg_namespace.oid = relnamespace
    where nspname = ${schema} and attstattarget is distinct from 0 and pg_has_role(relowner, 'usage')`;
  const { rows } = await engine.read((db) => sampled.execute(db));
  for (const table of TABLES) {
    const { packed } = layoutOf(table);
    if (!packed || !rows.some(({ relname, attname }) => relname === table && attname === packed)) continue;
    // Altering a column to its own type rewrites nothing, and is the only way for an owner to drop its
    // samples.
    const alter = sql`alter table ${sql.id(schema, table)}
      alter ${sql.id(packed)} type bytea, alter ${sql.id(packed)} set statistics 0`;
    await engine.write(async (db) => {
      await sql`select set_config('lock_timeout', ${LOCK_WAIT}, true)`.execute(db);
      await alter.execute(db);
    }, true);
  }
}
