import { TENANT } from '../../store/records/budgets.js';
import { readMetadata } from '../../store/records/metadata.js';
import { type RunRecord, readRun, rootOf } from '../../store/records/runs.js';
import type { Db } from '../../store/tables.js';

/** Reads the tenant of a run, which is the label of the root of its tree. */
export async function tenantOf(db: Db, run: RunRecord): Promise<string | undefined> {
  const label = (await readMetadata(db, await readRun(db, rootOf(run)), 0))?.[TENANT];
  return label == null ? undefined : String(label);
}
