import { setTimeout as sleep } from 'node:timers/promises';
import type { WorkerRuntime } from '../activities/runtime/worker-runtime.js';
import { deliverWaitUpdates } from '../activities/waits/deliver-updates.js';

const POLL_MS = 500;

/** Delivers changes of waits to the `onWaitUpdate` hooks, for as long as the worker lives. Returns a function that stops. */
export function startDeliveringUpdates(worker: WorkerRuntime): () => Promise<void> {
  const stop = new AbortController();
  const { signal } = stop;
  const delivering = (async () => {
    while (!signal.aborted) {
      // While the store is away, the updates stay in it.
      await deliverWaitUpdates(worker, signal).catch(() => undefined);
      await sleep(POLL_MS, undefined, { signal, ref: false }).catch(() => undefined);
    }
  })();
  return () => {
    stop.abort();
    return Promise.race([delivering, sleep(POLL_MS, undefined, { ref: false })]);
  };
}
