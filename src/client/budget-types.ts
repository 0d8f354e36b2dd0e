import type { Budget, BudgetOptions } from '../agent/types/budgets.js';
import type { PageOptions } from './page-types.js';

/** Manages tenants' budgets. A budget covers every run whose label `tenant` names its tenant, with the run's sub-agents. */
export interface Budgets {
  /**
   * Creates or replaces a tenant's budget, and wakes the runs that are paused at the budget that it replaces.
   *
   * @example
   * await client.budgets.set('acme', { costUsd: 100, per: 'month', onExceeded: 'wait' });
   */
  set(tenant: string, options: BudgetOptions): Promise<Budget>;
  get(tenant: string): Promise<Budget | undefined>;
  /** Lists a page of budgets, ordered by tenant. */
  list(options?: PageOptions): Promise<Budget[]>;
  /** Removes a tenant's budget, if there is one, and wakes the runs that are paused at it. */
  delete(tenant: string): Promise<void>;
}
