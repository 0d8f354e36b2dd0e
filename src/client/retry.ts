import { setTimeout as sleep } from 'node:timers/promises';
import { reopenRun } from '../activities/run/retry.js';
import { limitsSchema } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { encodeValue } from '../schema/encode-value.js';
import { anyValue, optionsSchema, parseOrThrow } from '../schema/options.js';
import { MissingKeyError } from '../store/crypto/keyring.js';
import { readRun } from '../store/records/runs.js';
import { recordForgottenRetry } from './reconcile.js';
import type { LocatedRun, RunLookup } from './run-lookup.js';
import { isOver } from './temporal.js';
import type { Run } from './types.js';
import { afterChange } from './unconfirmed.js';

/** How long to wait for the failed workflow to close, which happens a moment after the store records the run's end. */
const CLOSING_MS = 15_000;

type RetryOptions = NonNullable<Parameters<Run['retry']>[0]>;
const retryOptionsSchema = optionsSchema<RetryOptions>({ limits: anyValue });

export async function retryRun(lookup: RunLookup, runId: string, options: RetryOptions = {}): Promise<void> {
  parseOrThrow(retryOptionsSchema, options, 'retry');
  const limits = parseLimits(options.limits);
  const located = await lookup.locateRecorded(runId);
  const { record } = located;
  if (record.attributes.ancestors)
    throw cannotRetry(
      runId,
      `it is a sub-agent's. Retry run "${record.attributes.ancestors[0]}", which takes it along.`,
    );
  await restartRun(lookup, located, { limits });
}

export function parseLimits(limits: RetryOptions['limits']): RetryOptions['limits'] {
  return limits && parseOrThrow(limitsSchema, encodeValue(limits, 'limits'), 'limits', 'invalid_input');
}

/**
 * Starts a new workflow for a root run that has failed.
 *
 * @param options `ownQueue` sends it to the task queue that the run had, and not to the client's.
 */
export async function restartRun(
  lookup: RunLookup,
  { summary, record }: Required<LocatedRun>,
  options: RetryOptions & { ownQueue?: boolean },
): Promise<void> {
  const { store, temporal } = lookup;
  const { limits } = options;
  const runId = record.id;
  if (summary.state !== 'failed')
    throw cannotRetry(runId, `it is ${summary.state}, and has not failed. It can be forked.`);
  const previous = await temporal.describe(runId).catch((error) => {
    if (!(error instanceof MissingKeyError)) throw error;
  });
  // A workflow that is still open may be that of a retry which another client has begun a moment ago.
  if (previous && isOver(previous) && (await recordForgottenRetry(lookup, record, previous.memo)))
    return restartRun(lookup, await lookup.locateRecorded(runId), options);
  const taskQueue = options.ownQueue ? previous?.taskQueue : undefined;
  // A run that Temporal has lost has no recorded failure to undo, so it is simply started again.
  const retry = record.endedAt ? { number: (record.attributes.epoch ?? 0) + 1, limits } : undefined;
  const input = { agent: record.agent, store: store.id, ref: record.request, retry };
  const memo = { store: store.id, digest: record.digest, epoch: retry?.number ?? record.attributes.epoch };
  for (
    const giveUpAt = Date.now() + CLOSING_MS;
    !(await temporal.start(runId, input, memo, record.agent, {
      again: true,
      metadata: summary.metadata,
      taskQueue,
    }));
  ) {
    const { attributes } = await store.read((db) => readRun(db, runId));
    if (!retry || (attributes.epoch ?? 0) >= retry.number) return;
    if (Date.now() > giveUpAt) throw cannotRetry(runId, 'its workflow has yet to close. Is a worker up?');
    await sleep(50);
  }
  // The worker reopens the run too. Reopening it here makes `result` wait for the new end even while no worker is up.
  if (retry)
    await afterChange('retry', runId, () => store.writeRun(runId, (writer) => reopenRun(writer, retry)));
}

function cannotRetry(runId: string, why: string): PerdureError {
  return new PerdureError('invalid_input', `Run "${runId}" cannot be retried: ${why}`);
}
