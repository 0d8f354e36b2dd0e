import { compensatedSourceOf, forkRequestOf } from '../activities/compensation/undone-history.js';
import { reopenRun } from '../activities/run/retry.js';
import { limitsSchema } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { encodeValue } from '../schema/encode-value.js';
import { anyValue, optionsSchema, parseOrThrow } from '../schema/options.js';
import type { RunWriter } from '../store/records/run-writer.js';
import { type RunRecord, readRun } from '../store/records/runs.js';
import { reopenOnTemporal } from './reopen.js';
import type { LocatedRun, RunLookup } from './run-lookup.js';
import type { Run, RunSummary } from './types.js';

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
  const { limits, ownQueue } = options;
  const runId = record.id;
  const refusal = whyNotRetryable(summary) ?? (await whyForkIsNotRetryable(lookup, record));
  if (refusal) throw cannotRetry(runId, refusal);
  // A run that Temporal has lost has no recorded failure to undo, so it is simply started again.
  const retry = record.endedAt ? { number: (record.attributes.epoch ?? 0) + 1, limits } : undefined;
  const reopen = retry && ((writer: RunWriter) => reopenRun(writer, retry));
  const isCurrent = await reopenOnTemporal(
    lookup,
    { summary, record },
    { input: { retry }, ownQueue, reopen },
  );
  // If a compensation has begun meanwhile, the retry has had no effect, and this says so.
  const isOvertaken =
    retry && (await lookup.store.read((db) => readRun(db, runId))).attributes.compensation?.reopenedAt;
  if (!isCurrent || isOvertaken) await restartRun(lookup, await lookup.locateRecorded(runId), options);
}

/** Says why a root run cannot be retried, in words that follow a colon. Returns undefined if it can. */
export function whyNotRetryable({ state, error, compensation }: RunSummary): string | undefined {
  if (compensation && error?.code !== 'run_lost')
    return 'it has been compensated, and would go on from calls that have been undone. Start a new run.';
  if (state !== 'failed') return `it is ${state}, and has not failed. It can be forked.`;
  return error?.final ? 'its failure is final.' : undefined;
}

function whyForkIsNotRetryable({ store }: RunLookup, run: RunRecord): Promise<string | undefined> {
  return store.read(async (db) => {
    const fork = run.endedAt ? await forkRequestOf(db, store.content, run) : undefined;
    const source = fork?.tools !== 'recorded' && (await compensatedSourceOf(db, store.content, fork));
    return source ? `it goes on from calls of run "${source}", which has been compensated.` : undefined;
  });
}

function cannotRetry(runId: string, why: string): PerdureError {
  return new PerdureError('invalid_input', `Run "${runId}" cannot be retried: ${why}`);
}
