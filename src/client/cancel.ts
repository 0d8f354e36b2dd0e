import { endRun } from '../activities/run/end.js';
import { CANCELLED } from '../agent/types/errors.js';
import { hasEnded } from '../agent/types/waits.js';
import type { RunLookup } from './run-lookup.js';
import type { RunSummary } from './types.js';

/** Asks a run to stop, unless `summary` shows that it has ended. */
export async function cancelRun(
  { store, temporal }: RunLookup,
  { id, state, error }: RunSummary,
): Promise<void> {
  if (!hasEnded(state)) await temporal.cancel(id);
  // A lost run has no workflow to cancel. Its end is recorded here, so that starting it again cannot revive it.
  if (error?.code === 'run_lost')
    await store.writeRun(id, (writer) => endRun(writer, { failure: CANCELLED }));
}
