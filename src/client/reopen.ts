import { setTimeout as sleep } from 'node:timers/promises';
import type { Limits } from '../agent/loop/limits.js';
import { PerdureError } from '../agent/types/errors.js';
import { MissingKeyError } from '../store/crypto/keyring.js';
import type { RunWriter } from '../store/records/run-writer.js';
import { readRun } from '../store/records/runs.js';
import { recordForgottenRetry } from './reconcile.js';
import type { LocatedRun, RunLookup } from './run-lookup.js';
import { isOver } from './temporal.js';
import { afterChange } from './unconfirmed.js';

/** How long to wait for the old workflow to close, which happens a moment after the store records the run's end. */
const CLOSING_MS = 15_000;

interface Reopening {
  /** What the new workflow is to do. With neither, it starts a run again that Temporal has lost. */
  input: { retry?: { number: number; limits?: Limits }; compensate?: { number: number } };
  /** Sends the workflow to the task queue that the run had, and not to the client's. */
  ownQueue?: boolean;
  /** Makes the same change to the store as the workflow will, so that it shows even while no worker is up. */
  reopen?(writer: RunWriter): Promise<void>;
}

/**
 * Starts a new workflow for a root run that has ended. If another client does the same at that moment, only one of the two
 * takes effect. Returns false, having started nothing, if the store turns out to have forgotten an earlier reopening.
 */
export async function reopenOnTemporal(
  lookup: RunLookup,
  { summary, record }: Required<LocatedRun>,
  { input, ownQueue, reopen }: Reopening,
): Promise<boolean> {
  const { store, temporal } = lookup;
  const { id, agent, digest, request: ref } = record;
  const previous = await temporal.describe(id).catch((error) => {
    if (!(error instanceof MissingKeyError)) throw error;
  });
  // A workflow that is still open may be one that another client has begun a moment ago.
  if (previous && isOver(previous) && (await recordForgottenRetry(lookup, record, previous.memo)))
    return false;

  const epoch = (input.retry ?? input.compensate)?.number;
  const compensating = input.compensate && (true as const);
  const memo = { store: store.id, digest, epoch: epoch ?? record.attributes.epoch, compensating };
  const options = {
    again: true,
    metadata: summary.metadata,
    taskQueue: ownQueue ? previous?.taskQueue : undefined,
  };
  const giveUpAt = Date.now() + CLOSING_MS;
  while (!(await temporal.start(id, { agent, store: store.id, ref, ...input }, memo, agent, options))) {
    const { attributes } = await store.read((db) => readRun(db, id));
    if (epoch === undefined || (attributes.epoch ?? 0) >= epoch) return true;
    if (Date.now() > giveUpAt) {
      const verb = compensating ? 'compensated' : 'retried';
      throw new PerdureError(
        'invalid_input',
        `Run "${id}" cannot be ${verb}: its workflow has yet to close. Is a worker up?`,
      );
    }
    await sleep(50);
  }
  if (reopen) await afterChange(compensating ? 'compensate' : 'retry', id, () => store.writeRun(id, reopen));
  return true;
}
