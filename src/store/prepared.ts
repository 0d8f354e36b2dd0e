import type { Compilable, CompiledQuery } from 'kysely';
import type { Db } from './tables.js';

const PLACEHOLDER_PREFIX = '\0';

/** An engine may keep such a statement parsed. If it returns no rows, the caller needs nothing from its answer. */
export type PreparedQuery = CompiledQuery & { isPrepared?: true };

/**
 * Defines a statement that is compiled once for each store. Use it for statements that run at every step,
 * since building a statement takes longer than running it.
 *
 * `build` receives placeholders instead of the values. It can pass them to the builder, but must not inspect
 * them.
 */
export function prepared<Values extends Record<string, unknown>, Row>(
  build: (db: Db, values: Values) => Compilable<Row>,
): (db: Db, values: Values) => Promise<Row[]> {
  const placeholders = new Proxy({}, { get: (_, name) => PLACEHOLDER_PREFIX + String(name) }) as Values;
  return async (db, values) => {
    const query = db.compiled.get(build) ?? build(db, placeholders).compile();
    db.compiled.set(build, query);
    const parameters = query.parameters.map((given) =>
      typeof given === 'string' && given.startsWith(PLACEHOLDER_PREFIX) ? values[given.slice(1)] : given,
    );
    return (
      await db.getExecutor().executeQuery<Row>({ ...query, parameters, isPrepared: true } as PreparedQuery)
    ).rows;
  };
}

/** Each number of rows up to this one has a compiled statement of its own. */
const ROWS_PER_STATEMENT = 24;

/**
 * Like `prepared`, for a statement about any number of rows. A long list takes several statements. They are sent
 * without waiting for each other's answers, so on Postgres they cost one round trip.
 */
export function preparedForRows<Values extends Record<string, unknown>, Row>(
  build: (db: Db, rows: Values[]) => Compilable<Row>,
): (db: Db, rows: readonly Values[]) => Promise<Row[]> {
  const statements = Array.from({ length: ROWS_PER_STATEMENT + 1 }, (_, count) =>
    prepared((db, flat: Record<string, unknown>) => {
      const placeholdersOf = (_: unknown, at: number) =>
        new Proxy({}, { get: (_, name) => flat[`${String(name)} ${at}`] }) as Values;
      return build(db, Array.from({ length: count }, placeholdersOf));
    }),
  );
  return async (db, rows) => {
    const answers = [];
    for (let from = 0; from < rows.length; from += ROWS_PER_STATEMENT) {
      const some = rows.slice(from, from + ROWS_PER_STATEMENT);
      const flat: Record<string, unknown> = {};
      for (const [at, row] of some.entries()) for (const name in row) flat[`${name} ${at}`] = row[name];
      answers.push(statements[some.length]?.(db, flat) ?? []);
    }
    return (await Promise.all(answers)).flat();
  };
}
