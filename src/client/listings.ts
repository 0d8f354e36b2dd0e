import { parseMetadata } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { hasEnded, type Wait } from '../agent/types/waits.js';
import { anyValue, isWholeNumber, optionsSchema, parseOrThrow, rule } from '../schema/options.js';
import { listRuns, type RunRecord, readRun } from '../store/records/runs.js';
import { listWaits } from '../store/records/waits.js';
import type { PageOptions } from './page-types.js';
import { runFilterFields, toRunQuery } from './run-filter.js';
import type { RunLookup } from './run-lookup.js';
import type { ListingOptions, RunSummary, RunsOptions, WaitsOptions } from './types.js';

const MAX_PAGE = 1000;

export const pageLimitOption = rule(
  (limit) => isWholeNumber(limit, 1, MAX_PAGE),
  ({ value }) => `limit must be a whole number from 1 to ${MAX_PAGE}, but is ${value}.`,
  'invalid_input',
).optional();

const confirmOption = rule(
  (confirm) => typeof confirm === 'boolean' || typeof confirm === 'function',
  ({ value }) => `confirm must be true, false or a function, but is ${String(value)}.`,
  'invalid_input',
).optional();

const runsOptionsSchema = optionsSchema<RunsOptions>({
  ...runFilterFields,
  limit: pageLimitOption,
  after: anyValue,
  confirm: confirmOption,
});
const waitsOptionsSchema = optionsSchema<WaitsOptions>({
  metadata: anyValue,
  limit: pageLimitOption,
  after: anyValue,
  confirm: confirmOption,
});

export async function pageOfRuns(lookup: RunLookup, options: RunsOptions = {}): Promise<RunSummary[]> {
  parseOrThrow(runsOptionsSchema, options, 'runs');
  const { state, errorCode } = options;
  const query = toRunQuery(options);
  return fillPage(
    options,
    (page) => lookup.store.read((db) => listRuns(db, { ...query, ...page })),
    async (records) => {
      const summaries = await Promise.all(records.map((record) => summarize(lookup, record, options)));
      return summaries.filter(
        (summary) =>
          (state === undefined || summary.state === state) &&
          (errorCode === undefined || summary.error?.code === errorCode),
      );
    },
  );
}

export async function pageOfWaits(lookup: RunLookup, options: WaitsOptions = {}): Promise<Wait[]> {
  parseOrThrow(waitsOptionsSchema, options, 'waits');
  const metadata = parseMetadata(options.metadata ?? {});
  const { store } = lookup;
  return fillPage(
    options,
    (page) => store.read((db) => listWaits(db, { ...page, metadata })),
    async (waits) => {
      const ids = [...new Set(waits.map((wait) => wait.runId))];
      const runs = await Promise.all(
        ids.map(async (id) => summarize(lookup, await store.read((db) => readRun(db, id)), options)),
      );
      const alive = new Set(runs.filter((run) => !hasEnded(run.state)).map((run) => run.id));
      return waits.filter((wait) => alive.has(wait.runId));
    },
  );
}

/**
 * A run whose id belongs to another workflow or store in Temporal is listed as failed, so that the listing still works.
 */
async function summarize(
  lookup: RunLookup,
  record: RunRecord,
  { confirm = true }: ListingOptions,
): Promise<RunSummary> {
  if (confirm !== true) {
    const { summary } = await lookup.describe(record);
    if (!confirm || record.endedAt || !(await confirm(summary))) return summary;
  }
  try {
    return (await lookup.confirm(record)).summary;
  } catch (error) {
    if (
      !(error instanceof PerdureError && (error.code === 'store_mismatch' || error.code === 'run_conflict'))
    )
      throw error;
    const { summary } = await lookup.describe(record);
    return { ...summary, state: 'failed', error: { code: error.code, message: error.message } };
  }
}

/** Checking rows against Temporal may drop some of them, so rows are fetched until the page is full. */
async function fillPage<Row extends { id: string }, Item>(
  { limit = 50, after }: PageOptions,
  fetch: (page: { limit: number; after?: string }) => Promise<Row[]>,
  toItems: (rows: Row[]) => Promise<Item[]>,
): Promise<Item[]> {
  const items: Item[] = [];
  for (let cursor = after; items.length < limit; ) {
    const rows = await fetch({ limit, after: cursor });
    items.push(...(await toItems(rows)));
    if (rows.length < limit) break;
    cursor = rows.at(-1)?.id;
  }
  return items.slice(0, limit);
}
