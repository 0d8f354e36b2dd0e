import { setTimeout as sleep } from 'node:timers/promises';
import { PerdureError, RunError } from 'perdure';

/** Repeats a request for as long as a service is down, and for no other reason. */
export async function patiently<T>(signal: AbortSignal, request: () => Promise<T>): Promise<T> {
  for (; ; await sleep(300, undefined, { signal })) {
    try {
      return await request();
    } catch (error) {
      const ours = error instanceof PerdureError && !(error instanceof RunError);
      if (!ours || !['store_unavailable', 'temporal_unavailable'].includes(error.code)) throw error;
    }
  }
}
