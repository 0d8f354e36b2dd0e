import { coverRun } from '../activities/budgets/cover-run.js';
import { budgetOptionsSchema, labelSchema } from '../agent/define/schemas.js';
import type { Budget } from '../agent/types/budgets.js';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { TENANT } from '../agent/types/labels.js';
import { encodeValue } from '../schema/encode-value.js';
import { optionsSchema, parseOrThrow, stringOption } from '../schema/options.js';
import { budgetLock, deleteBudget, findBudget, listTenants, saveBudget } from '../store/records/budgets.js';
import { listRuns, type RunRecord } from '../store/records/runs.js';
import { findWait, listWaits } from '../store/records/waits.js';
import { decide } from '../workflows/definitions.js';
import type { Budgets } from './budget-types.js';
import { pageLimitOption } from './listings.js';
import type { PageOptions } from './page-types.js';
import type { RunLookup } from './run-lookup.js';

const RUNS_PER_PAGE = 50;
const pageOptionsSchema = optionsSchema<PageOptions>({ limit: pageLimitOption, after: stringOption });

export function clientBudgets(lookup: RunLookup): Budgets {
  const { store } = lookup;
  const checked = (tenant: string) => parseOrThrow(labelSchema(256), tenant, 'The tenant', 'invalid_input');

  async function get(tenant: string): Promise<Budget | undefined> {
    const found = await store.read((db) => findBudget(db, checked(tenant)));
    if (!found) return undefined;
    const { revision: _, day: __, ...budget } = found;
    return budget;
  }

  return {
    get,
    async set(tenant, given) {
      const options = encodeValue(given, 'The budget', { exact: true });
      const cap = parseOrThrow(budgetOptionsSchema, options, 'The budget', 'invalid_input');
      await store.write((db) => saveBudget(db, tenant, cap), budgetLock(checked(tenant)));
      await applyToLiveRuns(lookup, tenant);
      const budget = await get(tenant);
      if (budget) return budget;
      throw new PerdureError('run_conflict', `The budget of "${tenant}" was deleted as soon as it was set.`);
    },
    async delete(tenant) {
      await store.write((db) => deleteBudget(db, tenant), budgetLock(checked(tenant)));
      await applyToLiveRuns(lookup, tenant);
    },
    async list(options = {}) {
      parseOrThrow(pageOptionsSchema, options, 'budgets.list');
      const { limit = 50, after } = options;
      const tenants = await store.read((db) => listTenants(db, { limit, after }));
      return (await Promise.all(tenants.map(get))).filter((budget) => budget !== undefined);
    },
  };
}

/** Puts the tenant's live runs under the budget as it now is, and wakes those that an earlier budget has paused. */
async function applyToLiveRuns(lookup: RunLookup, tenant: string): Promise<void> {
  const { store } = lookup;
  const revision = (await store.read((db) => findBudget(db, tenant)))?.revision;
  const errors: unknown[] = [];

  async function apply(run: RunRecord): Promise<void> {
    if ((run.attributes.budgetOf === tenant) !== (revision !== undefined))
      await store.writeRun(run.id, (writer) => coverRun(store, writer));
    if (run.state !== 'waiting') return;
    for (const { id: waitId, runId } of await store.read((db) => listWaits(db, { under: run }))) {
      const paused = (await store.read((db) => findWait(db, waitId)))?.tenantBudget;
      // Once Temporal has failed, the other runs are still marked, and are not made to wait for it in turn.
      if (!paused || paused.revision === revision || errors.length) continue;
      const signal = { waitId, approved: true, note: "The tenant's budget was changed." };
      await lookup.temporal.signal(runId, decide.name, signal).catch((error) => errors.push(error));
    }
  }

  // A label may be a number, and the budget of "42" covers it.
  for (const label of String(Number(tenant)) === tenant ? [tenant, Number(tenant)] : [tenant]) {
    const filter = { parent: null, state: ['running', 'waiting'], metadata: { [TENANT]: label } } as const;
    for (let beforeSeq: number | undefined, hasMore = true; hasMore; ) {
      const page = await store.read((db) => listRuns(db, { ...filter, beforeSeq, limit: RUNS_PER_PAGE }));
      await Promise.all(page.map(apply));
      [beforeSeq, hasMore] = [page.at(-1)?.seq, page.length === RUNS_PER_PAGE];
    }
  }
  if (!errors.length) return;
  const message = `The budget of "${tenant}" has changed, but its paused runs were not all woken. Repeat the change. ${messageOf(errors[0])}`;
  throw new PerdureError('temporal_unavailable', message, { retryable: true });
}
