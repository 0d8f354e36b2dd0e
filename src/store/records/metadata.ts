import type { Metadata } from '../../agent/define/run-settings.js';
import { MAX_METADATA_NAMES } from '../../agent/define/schemas.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { Db } from '../tables.js';
import type { RunRecord } from './runs.js';

/** Merges values into a step's metadata, or into the run's if `step` is 0. A null value removes its name. */
export async function setMetadata(db: Db, run: RunRecord, step: number, metadata: Metadata): Promise<void> {
  const merged = Object.entries({ ...(await readMetadata(db, run, step)), ...metadata });
  const rows = merged.flatMap(([name, value]) =>
    value === null ? [] : { run_seq: run.seq, step, name, value: JSON.stringify(value) },
  );
  if (rows.length > MAX_METADATA_NAMES) {
    throw new PerdureError(
      'invalid_input',
      `A run or a step can have ${MAX_METADATA_NAMES} names of metadata at most.`,
    );
  }
  await db.deleteFrom('metadata').where('run_seq', '=', run.seq).where('step', '=', step).execute();
  if (rows.length) await db.insertInto('metadata').values(rows).execute();
}

export async function readMetadata(db: Db, run: RunRecord, step: number): Promise<Metadata | undefined> {
  const rows = await db
    .selectFrom('metadata')
    .select(['name', 'value'])
    .where('run_seq', '=', run.seq)
    .where('step', '=', step)
    .execute();
  return rows.length
    ? Object.fromEntries(rows.map(({ name, value }) => [name, JSON.parse(value)]))
    : undefined;
}
