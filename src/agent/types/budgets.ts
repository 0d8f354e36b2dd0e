/** A cap on what all the runs of one tenant may spend together. It needs `costUsd`, `totalTokens` or both. */
export interface BudgetOptions {
  costUsd?: number;
  /** Input and output tokens together. */
  totalTokens?: number;
  /** The period after which spending starts again from zero. Days and months are those of UTC. */
  per: 'day' | 'month';
  /** What a run does at the cap: it fails, which is the default, or opens a `budget` wait. */
  onExceeded?: 'fail' | 'wait';
}

export interface BudgetAmount {
  costUsd: number;
  totalTokens: number;
}

/** A tenant's budget, and how much of it is used in the present period. */
export interface Budget extends BudgetOptions {
  tenant: string;
  onExceeded: 'fail' | 'wait';
  spent: BudgetAmount;
  /** The worst case of the model requests that are under way. */
  reserved: BudgetAmount;
  /** When the next period begins. */
  resetsAt: string;
}
