import { setTimeout as sleep } from 'node:timers/promises';
import { planFork } from '../activities/run/fork.js';
import { reopenRun } from '../activities/run/retry.js';
import { anyValue, optionsSchema } from '../agent/define/options.js';
import { limitsSchema, parseOrThrow, type RunRequest, runRequestSchema } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { mergeSettings } from '../agent/types/model.js';
import { encodeValue, REQUEST_DEPTH } from '../schema/encode-value.js';
import { readRun } from '../store/records/runs.js';
import type { RunLookup } from './run-lookup.js';
import { launch } from './start.js';
import type { ForkOptions, Run } from './types.js';

/** A run's end is in the store a moment before its workflow closes. */
const CLOSING_MS = 15_000;

/** The values are checked as part of the fork's request. */
const forkOptionsSchema = optionsSchema<ForkOptions>({
  id: anyValue,
  from: anyValue,
  model: anyValue,
  instructions: anyValue,
  results: anyValue,
  tools: anyValue,
  settings: anyValue,
  limits: anyValue,
  metadata: anyValue,
});

/** Needs nothing of the source but its record in the store. Returns the fork's id. */
export async function forkRun(lookup: RunLookup, runId: string, options: ForkOptions = {}): Promise<string> {
  const { store } = lookup;
  parseOrThrow(forkOptionsSchema, options, 'fork');
  const { record } = await lookup.locateRecorded(runId);
  const {
    id,
    from = Math.max(record.step, 1),
    model,
    instructions,
    results,
    tools,
    settings,
    limits,
    metadata,
  } = options;
  if (record.attributes.flow && (instructions !== undefined || settings)) {
    throw new PerdureError(
      'invalid_input',
      `Run "${runId}" is a flow, and has no instructions or settings to change.`,
    );
  }
  const source = await store.read((db) => store.content.get<RunRequest>(db, record.request));
  const changed = {
    ...source,
    model: model ?? source.model,
    settings: settings ? mergeSettings(source.settings, settings) : source.settings,
    limits: limits ? { ...source.limits, ...limits } : source.limits,
    metadata: metadata ? { ...source.metadata, ...metadata } : source.metadata,
    fork: {
      ...{ runId, from, results },
      instructions: instructions ?? source.fork?.instructions,
      // A fork of one that ran no tools does not begin to unasked.
      tools: tools ?? source.fork?.tools,
    },
  };
  const request = encodeValue(changed, 'The fork', { exact: true, maxDepth: REQUEST_DEPTH });
  const { fork } = parseOrThrow(runRequestSchema, request, 'The fork', 'invalid_input');
  if (fork) await store.read((db) => planFork(db, store.content, fork));
  return launch(lookup, request as unknown as RunRequest, id);
}

type RetryOptions = NonNullable<Parameters<Run['retry']>[0]>;
const retryOptionsSchema = optionsSchema<RetryOptions>({ limits: anyValue });

export async function retryRun(lookup: RunLookup, runId: string, options: RetryOptions = {}): Promise<void> {
  const { store, temporal } = lookup;
  parseOrThrow(retryOptionsSchema, options, 'retry');
  const limits =
    options.limits &&
    parseOrThrow(limitsSchema, encodeValue(options.limits, 'limits'), 'limits', 'invalid_input');
  const { summary, record } = await lookup.locateRecorded(runId);
  const refusal = (why: string) =>
    new PerdureError('invalid_input', `Run "${runId}" cannot be retried: ${why}`);
  if (record.attributes.above)
    throw refusal(`it is a sub-agent's. Retry run "${record.attributes.above[0]}", which takes it along.`);
  if (summary.state !== 'failed')
    throw refusal(`it is ${summary.state}, and has not failed. It can be forked.`);

  // A run that Temporal has lost has no failure on record to take back.
  const retry = record.endedAt ? { number: (record.attributes.retries ?? 0) + 1, limits } : undefined;
  const input = { agent: record.agent, store: store.id, ref: record.request, retry };
  const memo = { store: store.id, digest: record.digest };
  for (
    const giveUpAt = Date.now() + CLOSING_MS;
    !(await temporal.start(runId, input, memo, record.agent, { again: true }));
  ) {
    const { attributes } = await store.read((db) => readRun(db, runId));
    if (!retry || (attributes.retries ?? 0) >= retry.number) return;
    if (Date.now() > giveUpAt) throw refusal('its workflow has yet to close. Is a worker up?');
    await sleep(50);
  }
  // The worker does this too. Doing so here has `result` wait for the new end while no worker is up.
  if (retry) await store.writeRun(runId, (writer) => reopenRun(writer, retry));
}
