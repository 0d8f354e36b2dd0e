import { TENANT } from '../../agent/types/labels.js';
import type { Db } from '../tables.js';
import { readMetadata } from './metadata.js';
import { type RunRecord, readRun, rootOf } from './runs.js';

/** Returns the label `tenant` that the root of a run's tree has now. */
export async function tenantLabelOf(db: Db, run: RunRecord) {
  const root = run.attributes.ancestors ? await readRun(db, rootOf(run)) : run;
  return (await readMetadata(db, root, 0))?.[TENANT] ?? undefined;
}

/** Returns the name of a run's tenant. Its label may also be a number or a boolean. */
export async function tenantOf(db: Db, run: RunRecord): Promise<string | undefined> {
  return (await tenantLabelOf(db, run))?.toString();
}
