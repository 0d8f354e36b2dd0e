import { setTimeout as sleep } from 'node:timers/promises';
import { PerdureError } from '../agent/types/errors.js';

const PAUSES_MS = [100, 400, 1500, 3000];

/**
 * Retries a write for about five seconds while the store is unavailable. Use it for work that has been paid for,
 * whose result exists only in memory until the write succeeds.
 */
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
