import { z } from 'zod';
import { limitsSchema } from '../../../agent/define/schemas.js';
import type { Excess, Limits } from '../../../agent/loop/limits.js';
import type { Json, JsonObject } from '../../../agent/types/json.js';
import { roundUsd } from '../../../agent/types/usage.js';
import { parseOrThrow } from '../../../schema/options.js';
import { findBudget } from '../../../store/records/budgets.js';
import type { RunRecord } from '../../../store/records/runs.js';
import { limitsOf, readRun } from '../../../store/records/runs.js';
import type { WaitRecord } from '../../../store/records/waits.js';
import type { DecisionContext, WaitRules } from './rules.js';

const raiseSchema = limitsSchema.omit({ elapsed: true, depth: true, onExceeded: true });
const { $schema: _, ...jsonSchema } = z.toJSONSchema(raiseSchema) as JsonObject;

/** The JSON Schema of the value that answers a budget wait. */
export const RAISE_JSON_SCHEMA: JsonObject = jsonSchema;

/** May the run use more than its limit? An approval or a value raises the limit, and a denial fails the run. */
export const budget: WaitRules = {
  takes: 'an approval, a denial, or new limits as its value',
  isAnswer: ({ approved, args, value }) => args == null && (approved == null) !== (value == null),
  expiry: 'default decision',
  takesStandingApproval: false,
  closesWithCall: false,

  async decide({ approved, value, note, by }, context) {
    const { store, record } = context;
    const { wait, tenantBudget } = record;
    if (approved === false) {
      const failure = { code: 'limit_exceeded', message: `${wait.reason} No more was granted.` } as const;
      return { decision: { approved, note, by }, failure };
    }
    if (tenantBudget) {
      if (!context.expired) await checkBudgetHasChanged(context, tenantBudget);
      const budgetPeriodFrom = context.expired ? tenantBudget.periodEndsAt : undefined;
      return { decision: { approved: true, note, by }, budgetPeriodFrom };
    }
    const run = await store.read((db) => readRun(db, wait.runId));
    const raisedLimits = raise(run, record.budget ?? { name: 'requests' }, value ?? undefined);
    return {
      decision: { approved: approved ?? undefined, value: raisedLimits as Json, note, by },
      raisedLimits,
    };
  },
};

/** No decision raises a tenant's budget. An approval only has the run look at the budget again, once that has changed. */
async function checkBudgetHasChanged(
  { store, record: { wait } }: DecisionContext,
  { revision, periodEndsAt }: NonNullable<WaitRecord['tenantBudget']>,
): Promise<void> {
  const { tenant = '' } = wait;
  const now = await store.read((db) => findBudget(db, tenant));
  if (now?.revision !== revision || now.resetsAt > periodEndsAt) return;
  throw new Error(
    `The budget of tenant "${tenant}" is still used up, and a decision cannot raise it. Raise it with "perdure budget set" or client.budgets.set, and the run goes on by itself.`,
  );
}

/** Returns the limits in `value`. With no value, it raises the limit that was reached by its original amount. */
function raise(run: RunRecord, { name, unpriced }: Omit<Excess, 'failure'>, value: Json | undefined): Limits {
  const current = limitsOf(run)[name] ?? 0;
  const given = value ?? { [name]: roundUsd(current + (run.attributes.limits?.[name] ?? current)) };
  const limits = parseOrThrow(raiseSchema, given, 'The value', 'invalid_input');
  const raised = limits[name];
  // If no unpriced request has been sent yet, a deploy may have given the model a price, so a stated limit is accepted.
  const needsLifting = run.usage.costUnknown || (unpriced && value === undefined);
  if (name === 'costUsd' && needsLifting && raised !== null)
    throw new Error(
      'No cost limit can be kept, because a price is not known. Lift it with { "costUsd": null }.',
    );
  if (raised === null || (raised !== undefined && raised > current)) return limits;
  throw new Error(`The answer must raise ${name} above ${current}, or lift it with null.`);
}
