/**
 * A frozen worker may wake with work for a workflow that has since failed, in a run that has since been retried. It
 * must not decide the new workflow's waits or end its run, since that workflow would never hear of it.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { PerdureError } from '../agent/types/errors.js';
import type { RunTree } from '../store/records/run-writer.js';

const fences = new AsyncLocalStorage<{ runId?: string; retries: number }>();

/** While `work` lasts, it can write to the run only if that has been retried just this often. */
export async function fenced<T>(
  runId: string,
  retries: number | undefined,
  work: () => Promise<T>,
): Promise<T> {
  if (retries === undefined) return work();
  const fence: { runId?: string; retries: number } = { runId, retries };
  try {
    return await fences.run(fence, work);
  } finally {
    // What it has left going in the background is the worker's, and not this workflow's.
    fence.runId = undefined;
  }
}

/** To be called in each write, before it commits. */
export function checkFence({ writers }: RunTree): void {
  const { runId, retries = 0 } = fences.getStore() ?? {};
  const run = runId === undefined ? undefined : writers.get(runId)?.run;
  if (run && (run.attributes.epoch ?? 0) > retries)
    throw new PerdureError('interrupted', 'The run has been retried since this work began.');
}
