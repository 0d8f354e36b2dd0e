/**
 * Keeps the model requests of all of a tenant's runs within the tenant's budget.
 *
 * A request reserves its worst case before it is sent, and settles for what it has used when it ends. It can meet three cases:
 *
 * - Its worst case fits beside what is spent and reserved. It is sent.
 * - It fits beside what is spent, but other requests hold the rest. They will mostly settle for less, so it waits for them
 *   here, and nobody is told.
 * - It does not fit beside what is spent. The tenant is at the cap, and the run fails or opens a `budget` wait.
 *
 * This ledger is apart from the run's own usage, so it also counts a request whose attempt was superseded or whose run
 * has ended.
 */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Budget, BudgetAmount } from '../../agent/types/budgets.js';
import { RunFailure } from '../../agent/types/errors.js';
import type { Model, ModelRequest, ModelSettings } from '../../agent/types/model.js';
import { estimateRequest } from '../../agent/types/tokens.js';
import { roundUsd, type UsageCounters } from '../../agent/types/usage.js';
import { priceAdvice, priceOf } from '../../models/cost.js';
import { storeTime } from '../../store/clock.js';
import {
  budgetLock,
  findBudget,
  holdReservation,
  RESERVATION_LIFE_MS,
  type Reservation,
  settleAbandoned,
  settleReservation,
} from '../../store/records/budgets.js';
import { labelOf } from '../../store/records/replies.js';
import type { Db } from '../../store/tables.js';
import type { StepContext } from '../context/step-context.js';
import { retryWrite } from '../retry-write.js';
import { WorstCase } from './worst-case.js';

const RENEWAL_MS = RESERVATION_LIFE_MS / 5;
const POLL_MS = { first: 25, longest: 1000 };
/** A tenant's budget wait takes no value. */
const NO_VALUE = { type: 'object', properties: {}, additionalProperties: false };

/** What the code that sends a request under a budget is given. */
export interface Allowance {
  /** The limit that the request must be sent with, if a budget covers it. */
  maxTokens?: number;
  /** Set this once the request is sent, to a function that gives its usage so far. It is charged when the request ends. */
  usage?: () => UsageCounters;
}

export function withinAllowance<Request extends { settings?: ModelSettings }>(
  request: Request,
  { maxTokens }: Allowance,
): Request {
  return maxTokens ? { ...request, settings: { ...request.settings, maxTokens } } : request;
}

/** Sends a request within the budget of the run's tenant, if there is one. */
export async function withinTenantBudget<T>(
  stepContext: StepContext,
  model: Model,
  describeRequest: () => ModelRequest,
  send: (allowance: Allowance) => Promise<T>,
): Promise<T> {
  const { worker, run } = stepContext;
  const tenant = run.attributes.budgetOf;
  const reserved =
    tenant === undefined ? undefined : await reserve(stepContext, tenant, model, describeRequest());
  if (!reserved) return send({});

  const { reservation, maxTokens, inputEstimate } = reserved;
  const allowance: Allowance = { maxTokens };
  const used = () => allowance.usage && toAmount(allowance.usage());
  const write = (change: (db: Db) => Promise<void>) =>
    worker.store.write(change, budgetLock(reservation.tenant));
  let renewing: Promise<unknown> | undefined;
  const timer = setInterval(() => {
    renewing ??= write((db) => holdReservation(db, reservation, used() ?? inputEstimate))
      .catch(() => undefined)
      .finally(() => {
        renewing = undefined;
      });
  }, RENEWAL_MS).unref();
  try {
    return await send(allowance);
  } finally {
    clearInterval(timer);
    const amount = used() ?? toAmount({});
    // A reply must not be lost over this write. If it fails for good, the reservation expires and its estimate counts.
    await retryWrite(stepContext, async () => {
      await renewing;
      await write((db) => settleReservation(db, reservation.id, amount));
    }).catch(() => undefined);
  }
}

function toAmount({ costUsd = 0, inputTokens = 0, outputTokens = 0 }: UsageCounters): BudgetAmount {
  return { costUsd, totalTokens: inputTokens + outputTokens };
}

/** Reserves a request's worst case. Returns undefined if the tenant no longer has a budget. */
async function reserve(stepContext: StepContext, tenant: string, model: Model, request: ModelRequest) {
  const { worker, run, ctx } = stepContext;
  const worstCase = await WorstCase.of(model, request);
  const inputTokens = estimateRequest(request);
  const inputEstimate = {
    costUsd: (await priceOf(model, { inputTokens, outputTokens: 0 })) ?? 0,
    totalTokens: inputTokens,
  };
  const id = randomUUID();

  async function assess(db: Db) {
    const budget = await findBudget(db, tenant, run.attributes.budgetPeriodFrom);
    if (!budget) return undefined;
    if (budget.costUsd !== undefined && !worstCase.isPriced) {
      const message = `The budget of tenant "${tenant}" cannot be kept, because the price of model "${labelOf(model)}" is not known, so it was not asked. ${priceAdvice(model)}`;
      throw new RunFailure({ code: 'limit_exceeded', message });
    }
    const maxTokens = worstCase.maxTokensUnder(budget);
    const reservation: Reservation = {
      id,
      tenant,
      day: budget.day,
      worstCase: worstCase.amountWith(maxTokens),
    };
    const exceeded = exceededBy(budget, reservation.worstCase);
    const isTaken = exceededBy(budget, reservation.worstCase, budget.reserved) !== undefined;
    return { budget, reservation, maxTokens, exceeded, isTaken };
  }

  async function tryToReserve(db: Db) {
    // This may be the repeat of a write that reported an error, and was made all the same.
    await settleReservation(db, id, toAmount({}));
    const found = await assess(db);
    if (!found || found.isTaken) return found;
    await holdReservation(db, found.reservation, inputEstimate);
    await settleAbandoned(db, tenant);
    return found;
  }

  for (let round = 0; ; round++) {
    // Requests that wait only read, so that they do not hold up those that settle.
    const seen = round ? await worker.store.read(assess) : undefined;
    const found =
      seen?.isTaken && !seen.exceeded ? seen : await worker.store.write(tryToReserve, budgetLock(tenant));
    if (!found?.isTaken) return found && { ...found, inputEstimate };
    if (found.exceeded) await stopAtCap(stepContext, found.budget, found.exceeded);
    const pauseMs = Math.min(POLL_MS.first * 2 ** round, POLL_MS.longest) * (0.5 + Math.random() / 2);
    await sleep(pauseMs, undefined, { signal: ctx.signal }).catch(() => ctx.signal.throwIfAborted());
  }
}

/** Says in a sentence which of a budget's caps has no room for `needed` beside what is spent and `reserved`, if any. */
function exceededBy(budget: Budget, needed: BudgetAmount, reserved?: BudgetAmount): string | undefined {
  for (const name of ['costUsd', 'totalTokens'] as const) {
    const [cap, spent] = [budget[name], budget.spent[name]];
    if (cap === undefined || roundUsd(spent + needed[name] + (reserved?.[name] ?? 0)) <= cap) continue;
    const show = (amount: number) =>
      name === 'costUsd' ? `$${Number(amount.toFixed(6))}` : `${amount} tokens`;
    return (
      `The budget of tenant "${budget.tenant}", ${show(cap)} a ${budget.per}, leaves no room for another request: ` +
      `${show(spent)} of it is spent, and the request may take ${show(needed[name])}.`
    );
  }
  return undefined;
}

/** Fails the run, or suspends the attempt at a budget wait. Returns only if the budget has changed since it was read. */
async function stopAtCap(
  { worker, run, agent, suspension }: StepContext,
  { tenant, revision, resetsAt, onExceeded, costUsd, totalTokens, per }: Budget & { revision: string },
  reason: string,
): Promise<void> {
  // A wait would start the tool again from its top, and a `once` tool may have acted by now.
  if (onExceeded === 'fail' || !suspension.isPossible || suspension.started?.once)
    throw new RunFailure({ code: 'limit_exceeded', message: reason });
  await suspension.suspendIf(async ({ db }) => {
    // Either this transaction sees a new budget, or the client that sets it sees this wait, and wakes the run.
    await worker.store.lock(db, budgetLock(tenant));
    const { budgetPeriodFrom = '' } = run.attributes;
    const latest = await findBudget(db, tenant, budgetPeriodFrom);
    if (latest?.revision !== revision || latest.resetsAt !== resetsAt) return undefined;
    const now = Math.max((await storeTime(db)).getTime(), Date.parse(budgetPeriodFrom) || 0);
    const args = {
      ...(costUsd !== undefined && { costUsd }),
      ...(totalTokens !== undefined && { totalTokens }),
      per,
    };
    return {
      wait: { kind: 'budget', tenant, reason, args, schema: NO_VALUE },
      key: [revision, resetsAt],
      // The end of the period is the wait's expiry, which lets the run look again.
      policy: {
        expiresAfter: Math.max(1, Date.parse(resetsAt) - now),
        onExpiry: 'approve',
        remindEvery: agent.waits?.remindEvery,
      },
      tenantBudget: { revision, periodEndsAt: resetsAt },
    };
  });
}
