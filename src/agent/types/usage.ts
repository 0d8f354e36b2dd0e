/** What one model request used, as its provider reported it. */
export interface RequestUsage {
  /** Includes cached tokens. */
  inputTokens: number;
  /** Includes reasoning tokens. */
  outputTokens: number;
  cacheReadTokens?: number;
  cacheWriteTokens?: number;
  /** Set by a model that knows its own price. */
  costUsd?: number;
}

/** What a run has used. A figure that is not known is `null`. */
export interface Usage {
  /** Requests sent to a model, failed ones included. */
  requests: number;
  /** Tool calls that succeeded. */
  toolCalls: number;
  /** Includes cached tokens. */
  inputTokens: number | null;
  outputTokens: number | null;
  cacheReadTokens: number | null;
  cacheWriteTokens: number | null;
  costUsd: number | null;
  /** True when a request was cut off, so that its tokens were estimated from its text. */
  estimated: boolean;
  /** Present when `costUsd` is null: the part of the usage that is known, which is a lower bound. */
  known?: KnownUsage;
  /** Present when `costUsd` is null: how many requests have no price, or came with no token counts. */
  unpricedRequests?: number;
}

/** The tokens of the requests that were counted, and the cost of those that were priced. */
export interface KnownUsage {
  inputTokens: number;
  outputTokens: number;
  costUsd: number;
}

/** The part of a run's usage that one agent has spent on one model. */
export interface Spending<Amount = Usage> {
  agent: string;
  /** As `provider:name`. */
  model: string;
  usage: Amount;
}

const COUNTS = [
  'requests',
  'toolCalls',
  'inputTokens',
  'outputTokens',
  'cacheReadTokens',
  'cacheWriteTokens',
  'costUsd',
  'unpricedRequests',
  'guessedInputTokens',
  'guessedOutputTokens',
  'guessedCostUsd',
] as const;
const FLAGS = ['estimated', 'tokensUnknown', 'costUnknown'] as const;

/**
 * Usage in the form in which it is summed. Zeros are left out to keep history small. If a provider reported nothing,
 * the counts include an estimate, so that limits still apply. The `guessed` counts say how much of each total is such
 * an estimate, so that reports can leave it out.
 */
export type UsageCounters = { [K in (typeof COUNTS)[number]]?: number } & {
  [K in (typeof FLAGS)[number]]?: true;
};

/** What a request adds to the counters when its cost is unknown. */
export const UNPRICED: UsageCounters = { costUnknown: true, unpricedRequests: 1 };

/** Rounds away the floating-point error in a sum of prices. */
export function roundUsd(usd: number): number {
  return Math.round(usd * 1e10) / 1e10;
}

export function addUsage(a: UsageCounters, b: UsageCounters): UsageCounters {
  const sum: UsageCounters = {};
  for (const count of COUNTS) {
    const total = roundUsd((a[count] ?? 0) + (b[count] ?? 0));
    if (total) sum[count] = count.endsWith('Usd') ? total : Math.round(total);
  }
  for (const flag of FLAGS) if (a[flag] || b[flag]) sum[flag] = true;
  return sum;
}

/** Returns the usage since `before`. The result has no unknown figures if every unpriced request came earlier. */
export function subtractUsage(now: UsageCounters, before: UsageCounters): UsageCounters {
  const since = addUsage(now, Object.fromEntries(COUNTS.map((count) => [count, -(before[count] ?? 0)])));
  if (!now.unpricedRequests || since.unpricedRequests) return since;
  const { costUnknown: _, tokensUnknown: __, ...complete } = since;
  return complete;
}

export function toUsage(counters: UsageCounters): Usage {
  const tokens = (count = 0) => (counters.tokensUnknown ? null : count);
  const isIncomplete = counters.costUnknown || counters.tokensUnknown;
  return {
    requests: counters.requests ?? 0,
    toolCalls: counters.toolCalls ?? 0,
    inputTokens: tokens(counters.inputTokens),
    outputTokens: tokens(counters.outputTokens),
    cacheReadTokens: tokens(counters.cacheReadTokens),
    cacheWriteTokens: tokens(counters.cacheWriteTokens),
    costUsd: isIncomplete ? null : (counters.costUsd ?? 0),
    estimated: counters.estimated ?? false,
    ...(isIncomplete && { known: knownPart(counters), unpricedRequests: unpricedRequests(counters) }),
  };
}

function knownPart(counters: UsageCounters): KnownUsage {
  const without = (total = 0, guessed = 0) => Math.max(0, roundUsd(total - guessed));
  return {
    inputTokens: without(counters.inputTokens, counters.guessedInputTokens),
    outputTokens: without(counters.outputTokens, counters.guessedOutputTokens),
    costUsd: without(counters.costUsd, counters.guessedCostUsd),
  };
}

/**
 * Older releases did not count unpriced requests. For their runs, every request is unpriced if there is no cost at all,
 * and otherwise at least one is.
 */
function unpricedRequests({ unpricedRequests: count = 0, costUsd, requests = 0 }: UsageCounters): number {
  if (count > 0) return count;
  return costUsd ? 1 : requests;
}

/** Returns the known part of a usage, which is all of it if the usage is complete. */
export function knownUsage({ known, inputTokens, outputTokens, costUsd }: Usage): KnownUsage {
  return known ?? { inputTokens: inputTokens ?? 0, outputTokens: outputTokens ?? 0, costUsd: costUsd ?? 0 };
}
