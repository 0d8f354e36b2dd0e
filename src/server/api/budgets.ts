import { z } from 'zod';
import { budgetOptionsSchema } from '../../agent/define/schemas.js';
import type { Access } from '../access.js';
import { forbidden, notFound } from '../http-error.js';
import { pageQuery, pageSchema, toPage } from '../pages.js';
import { budgetSchema } from '../response-schemas.js';
import { ok, route } from '../route.js';

function requireOperator(access: Access): void {
  access.require('operate');
  if (access.caller.tenant !== undefined)
    throw forbidden('Only a caller who has no tenant may manage budgets.');
}

export const BUDGET_ROUTES = [
  route({
    method: 'GET',
    path: '/v1/budgets',
    id: 'listBudgets',
    summary: "List the tenants' budgets. The caller must have no tenant",
    role: 'operate',
    query: z.strictObject(pageQuery),
    responses: ok('A page of budgets, by tenant.', pageSchema(budgetSchema)),
    async handle({ access, client, query }) {
      requireOperator(access);
      return toPage(await client.budgets.list(query), query.limit, ({ tenant }) => tenant);
    },
  }),
  route({
    method: 'GET',
    path: '/v1/budgets/{tenant}',
    id: 'showBudget',
    summary:
      "Show a budget and what is spent of it. Any budget but that of the caller's tenant needs the role operate",
    role: 'view',
    responses: ok('The budget.', budgetSchema),
    async handle({ access, client, params: { tenant } }) {
      if (access.caller.tenant !== tenant) requireOperator(access);
      const budget = await client.budgets.get(tenant);
      if (!budget) throw notFound(`Tenant "${tenant}" has no budget.`);
      return budget;
    },
  }),
  route({
    method: 'PUT',
    path: '/v1/budgets/{tenant}',
    id: 'setBudget',
    summary: 'Set a budget, and wake the runs that are paused at it. The caller must have no tenant',
    role: 'operate',
    body: budgetOptionsSchema,
    responses: ok('The budget.', budgetSchema),
    async handle({ access, client, params, body }) {
      requireOperator(access);
      return client.budgets.set(params.tenant, body);
    },
  }),
  route({
    method: 'DELETE',
    path: '/v1/budgets/{tenant}',
    id: 'deleteBudget',
    summary: 'Remove a budget, and wake the runs that are paused at it. The caller must have no tenant',
    role: 'operate',
    responses: { 204: { description: 'The tenant has no budget.' } },
    async handle({ access, client, params }) {
      requireOperator(access);
      await client.budgets.delete(params.tenant);
      return new Response(null, { status: 204 });
    },
  }),
];
