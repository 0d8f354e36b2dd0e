import { z } from 'zod';
import type { AnyAgent } from '../agent/define/run-input.js';
import type { Metadata } from '../agent/define/run-settings.js';
import { type RunRequest, startFields } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { type ConnectionOptions, connectionOptionsSchema, resolveConfig } from '../config/config.js';
import { anyValue, optionsSchema, parseOrThrow } from '../schema/options.js';
import { readMetadata } from '../store/records/metadata.js';
import { listRuns, type RunRecord, readEnding, readRun } from '../store/records/runs.js';
import type { Store } from '../store/store.js';
import { digest } from './digest.js';
import type { Case } from './types.js';

interface FromRunsOptions<A extends AnyAgent> {
  agent: A | string;
  /** The ids of the runs to use, in place of the latest runs. */
  runs?: readonly string[];
  /** Only runs that have each of these labels. */
  metadata?: Metadata;
  /** 50 by default, and 10,000 at most. */
  limit?: number;
  /** Where the store is, as for `connect`. Temporal is not needed. */
  connection?: ConnectionOptions;
}

const fromRunsOptionsSchema = optionsSchema<FromRunsOptions<AnyAgent>>({
  agent: anyValue,
  runs: anyValue,
  metadata: anyValue,
  limit: anyValue,
  connection: anyValue,
});

const MAX_RUNS = 10_000;
const PAGE = 200;

const selectionSchema = z
  .strictObject({
    agent: startFields.agent,
    runs: z.array(z.string()).min(1).max(MAX_RUNS).optional(),
    metadata: startFields.metadata,
    limit: z.int().min(1).max(MAX_RUNS).optional(),
  })
  .refine(
    ({ runs, metadata, limit }) => !runs || !(metadata || limit),
    'Named runs take no metadata or limit',
  );

/**
 * Makes a case of each of an agent's latest completed runs, with the run's input, and its output as `expected`.
 *
 * @example
 * const cases = await casesFromRuns({ agent: support, metadata: { rating: 'good' }, limit: 100 });
 */
export async function casesFromRuns<A extends AnyAgent = AnyAgent>(
  options: FromRunsOptions<A>,
): Promise<Case<A>[]> {
  parseOrThrow(fromRunsOptionsSchema, options, 'casesFromRuns');
  const { agent, connection = {}, ...rest } = options;
  parseOrThrow(connectionOptionsSchema, connection, 'casesFromRuns: connection');
  const given = { ...rest, agent: typeof agent === 'string' ? agent : agent?.name };
  const selection = parseOrThrow(selectionSchema, given, 'The choice of runs', 'invalid_input');
  const config = await resolveConfig(connection);
  const store = await (await import('../store/store.js')).openStore(config.store, config.keys);
  try {
    const records = selection.runs
      ? await readNamedRuns(store, selection.agent, selection.runs)
      : await readLatestRuns(store, selection);
    const cases = [];
    for (const record of records) cases.push(await toCase(store, record));
    return cases as object[] as Case<A>[];
  } finally {
    await store.close();
  }
}

/** Says why a run cannot become a case. Returns undefined if it can. */
function whyNotACase({ state, attributes }: RunRecord): string | undefined {
  if (attributes.conversation) return 'it is a conversation';
  if (attributes.fork) return 'it is a fork';
  return state === 'completed' ? undefined : `it is ${state}`;
}

async function readNamedRuns(store: Store, agent: string, ids: string[]): Promise<RunRecord[]> {
  const records = [];
  for (const id of new Set(ids)) {
    const record = await store.read((db) => readRun(db, id));
    const why = record.agent === agent ? whyNotACase(record) : `it is a run of "${record.agent}"`;
    if (why) throw new PerdureError('invalid_input', `Run "${id}" makes no case for "${agent}": ${why}.`);
    records.push(record);
  }
  return records;
}

async function readLatestRuns(
  store: Store,
  { agent, metadata, limit = 50 }: z.output<typeof selectionSchema>,
): Promise<RunRecord[]> {
  const records: RunRecord[] = [];
  for (let after: string | undefined; ; ) {
    const filter = { agent, state: 'completed', parent: null, metadata, after, limit: PAGE } as const;
    const page = await store.read((db) => listRuns(db, filter));
    for (const record of page) {
      // An evaluation's runs would only give its own cases back.
      const evaluated = (await store.read((db) => readMetadata(db, record, 0)))?.eval !== undefined;
      if (whyNotACase(record) || (evaluated && metadata?.eval === undefined)) continue;
      if (records.push(record) === limit) return records;
    }
    if (page.length < PAGE) return records;
    after = page.at(-1)?.id;
  }
}

/** The run's model and settings are left out, since those are what an evaluation varies. */
function toCase(store: Store, { id, request }: RunRecord) {
  return store.read(async (db) => {
    const { prompt, context, history, instructions } = await store.content.get<RunRequest>(db, request);
    const ending = await readEnding(db, id);
    const name = id.length > 200 ? `${id.slice(0, 180).toWellFormed()} #${digest(id, 8)}` : id;
    const expected = ending?.failure ? undefined : ending?.output;
    return JSON.parse(JSON.stringify({ name, prompt, context, history, instructions, expected })) as object;
  });
}
