/**
 * Tenants' budgets, what each tenant has spent, and the reservations of model requests that are under way.
 *
 * Every change to a tenant's rows holds `budgetLock`. Take it after a tree's lock, and never before.
 *
 * A reservation's worker renews it while the request runs. Once it has expired, it no longer holds its worst case, and
 * counts as spent with the estimate that it last had. So nothing has to release the reservation of a dead worker.
 */
import { randomUUID } from 'node:crypto';
import type { Budget, BudgetAmount, BudgetOptions } from '../../agent/types/budgets.js';
import { canonicalJson } from '../../agent/types/json.js';
import { roundUsd } from '../../agent/types/usage.js';
import { storeTime } from '../clock.js';
import type { Db } from '../tables.js';

/** A reservation that has not been renewed for this long has expired. */
export const RESERVATION_LIFE_MS = 15_000;
const DAY_MS = 86_400_000;

export function budgetLock(tenant: string): string {
  return `\tbudget/${tenant}`;
}

export interface StoredBudget extends Budget {
  /** Changes whenever the cap does. */
  revision: string;
  /** The day to which a request that begins now is charged. */
  day: string;
}

export async function hasBudget(db: Db, tenant: string): Promise<boolean> {
  return Boolean(
    await db.selectFrom('budgets').select('tenant').where('tenant', '=', tenant).executeTakeFirst(),
  );
}

/** @param notBefore A time that is known to have passed, whatever the store's clock says. */
export async function findBudget(db: Db, tenant: string, notBefore = ''): Promise<StoredBudget | undefined> {
  const row = await db.selectFrom('budgets').selectAll().where('tenant', '=', tenant).executeTakeFirst();
  if (!row) return undefined;
  const { onExceeded = 'fail', ...cap }: BudgetOptions = JSON.parse(row.cap);
  const now = (await storeTime(db)).toISOString();
  const day = (now > notBefore ? now : notBefore).slice(0, 10);
  const firstDay = cap.per === 'day' ? day : `${day.slice(0, 7)}-01`;
  const end = new Date(firstDay);
  if (cap.per === 'day') end.setUTCDate(end.getUTCDate() + 1);
  else end.setUTCMonth(end.getUTCMonth() + 1);

  const [spent, reserved] = [noAmount(), noAmount()];
  const days = db.selectFrom('budget_spending').selectAll().where('tenant', '=', tenant);
  for (const each of await days.where('day', '>=', firstDay).execute())
    add(spent, each.cost_usd, each.tokens);
  for (const each of await db
    .selectFrom('budget_reservations')
    .selectAll()
    .where('tenant', '=', tenant)
    .execute()) {
    if (each.expires_at > now) add(reserved, each.cost_usd, each.tokens);
    else if (each.day >= firstDay) add(spent, each.used_cost_usd, each.used_tokens);
  }
  return {
    tenant,
    ...cap,
    onExceeded,
    spent,
    reserved,
    resetsAt: end.toISOString(),
    revision: row.revision,
    day,
  };
}

function noAmount(): BudgetAmount {
  return { costUsd: 0, totalTokens: 0 };
}

function add(sum: BudgetAmount, costUsd: number, tokens: number): void {
  sum.costUsd = roundUsd(sum.costUsd + costUsd);
  sum.totalTokens += tokens;
}

export async function listTenants(
  db: Db,
  { limit, after }: { limit: number; after?: string },
): Promise<string[]> {
  const all = db.selectFrom('budgets').select('tenant').orderBy('tenant').limit(limit);
  const rows = await (after === undefined ? all : all.where('tenant', '>', after)).execute();
  return rows.map(({ tenant }) => tenant);
}

export async function saveBudget(db: Db, tenant: string, options: BudgetOptions): Promise<void> {
  const changes = { cap: canonicalJson(options), revision: randomUUID() };
  await db
    .insertInto('budgets')
    .values({ tenant, ...changes })
    .onConflict((conflict) =>
      conflict.column('tenant').doUpdateSet(changes).where('budgets.cap', '!=', changes.cap),
    )
    .execute();
}

/** What the tenant has spent is kept, so that setting the budget again does not start the period from zero. */
export async function deleteBudget(db: Db, tenant: string): Promise<void> {
  await db.deleteFrom('budgets').where('tenant', '=', tenant).execute();
}

export interface Reservation {
  id: string;
  tenant: string;
  day: string;
  worstCase: BudgetAmount;
}

/** Stores a reservation, or renews it. `used` estimates what its request has used so far. */
export async function holdReservation(db: Db, reservation: Reservation, used: BudgetAmount): Promise<void> {
  const { id, tenant, day, worstCase } = reservation;
  const expires_at = new Date((await storeTime(db)).getTime() + RESERVATION_LIFE_MS).toISOString();
  const changes = { used_cost_usd: used.costUsd, used_tokens: used.totalTokens, expires_at };
  await db
    .insertInto('budget_reservations')
    .values({ id, tenant, day, cost_usd: worstCase.costUsd, tokens: worstCase.totalTokens, ...changes })
    .onConflict((conflict) => conflict.column('id').doUpdateSet(changes))
    .execute();
}

/** Replaces a reservation with what its request has used. Doing that a second time changes nothing. */
export async function settleReservation(db: Db, id: string, used: BudgetAmount): Promise<void> {
  const removing = db.deleteFrom('budget_reservations').where('id', '=', id);
  const removed = await removing.returning(['tenant', 'day']).executeTakeFirst();
  if (!removed) return;
  await db
    .insertInto('budget_spending')
    .values({ ...removed, cost_usd: used.costUsd, tokens: used.totalTokens })
    .onConflict((conflict) =>
      conflict.columns(['tenant', 'day']).doUpdateSet((row) => ({
        cost_usd: row('budget_spending.cost_usd', '+', used.costUsd),
        tokens: row('budget_spending.tokens', '+', used.totalTokens),
      })),
    )
    .execute();
}

/** Settles, at their estimates, the reservations that expired so long ago that their workers will not come back. */
export async function settleAbandoned(db: Db, tenant: string): Promise<void> {
  const before = new Date((await storeTime(db)).getTime() - DAY_MS).toISOString();
  const old = db.selectFrom('budget_reservations').selectAll().where('tenant', '=', tenant);
  for (const { id, used_cost_usd, used_tokens } of await old.where('expires_at', '<', before).execute())
    await settleReservation(db, id, { costUsd: used_cost_usd, totalTokens: used_tokens });
}
