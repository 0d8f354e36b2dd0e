import { setTimeout as sleep } from 'node:timers/promises';
import { PerdureError } from '../agent/types/errors.js';

const PAUSES_MS = [100, 400, 1500, 3000];

/** Work that has been paid for exists only in memory until `record` succeeds, so it is tried harder. */
export async function retryWrite<T>(record: () => Promise<T>): Promise<T> {
  for (const pause of PAUSES_MS) {
    try {
      return await record();
    } catch (error) {
      if (!(error instanceof PerdureError && error.code === 'store_unavailable')) throw error;
    }
    await sleep(pause, undefined, { ref: false });
  }
  return record();
}
