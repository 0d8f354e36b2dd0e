import type { Compensation } from '../agent/types/compensation.js';
import { type ConnectionOptions, resolveConfig } from '../config/config.js';
import { readRun } from '../store/records/runs.js';
import { openStore } from '../store/store.js';
import { describeCompensation } from './compensate.js';

/** Reads how far a run's compensation has got. Unlike `run.compensate`, it never takes up one that was stopped. */
export async function readCompensation(options: ConnectionOptions, runId: string): Promise<Compensation> {
  const config = await resolveConfig(options);
  const store = await openStore(config.store, config.keys);
  try {
    return await store.read(async (db) => describeCompensation(db, await readRun(db, runId)));
  } finally {
    await store.close();
  }
}
