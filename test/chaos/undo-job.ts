/** What the client of a run that is to be compensated does. */
import { setTimeout as sleep } from 'node:timers/promises';
import { RunError } from 'perdure';
import { only } from './ledger.js';
import { patiently } from './patiently.js';
import type { Job, Undo } from './workload.js';
import type { World } from './world.js';

/** Sees the run to its failure or cancels it, has it compensated, and then asks for the retry that it must refuse. */
export async function undoJob(world: World, job: Job, { by, cancelAt }: Undo): Promise<void> {
  const { client, ledger, signal } = world;
  const run = client.run(job.name);

  async function compensate(): Promise<void> {
    for (; ; await sleep(500, undefined, { signal })) {
      try {
        if ((await patiently(signal, () => run.compensate({ signal }))).state !== 'waiting') return;
      } catch (refusal) {
        // No worker has been up to close the workflow that has ended.
        if (!/yet to close/.test(String(refusal))) throw refusal;
      }
    }
  }

  if (cancelAt) {
    const isTime = () => only(ledger.read(), 'tool-started').some(({ label }) => cancelAt.includes(label));
    while (!isTime()) await sleep(50, undefined, { signal });
    await patiently(signal, () => run.cancel());
  }
  await patiently(signal, () => run.result({ signal })).catch((error) => {
    const isPlanned =
      error instanceof RunError &&
      (cancelAt ? error.code === 'cancelled' : /discrepancy/.test(error.message));
    if (!isPlanned) throw error;
  });
  // Two clients ask at once, and only one compensation may come of it.
  if (by === 'client') await Promise.all([compensate(), compensate()]);
  const refusal = await patiently(signal, () => run.retry()).then(() => undefined, String);
  ledger.add({ type: 'retry-answered', run: job.name, refusal });
}
