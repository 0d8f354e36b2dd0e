import type { Compilable } from 'kysely';
import type { Db } from './tables.js';

const PLACEHOLDER_PREFIX = '\0';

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
    return (await db.getExecutor().executeQuery<Row>({ ...query, parameters })).rows;
  };
}
