/** What one model request used, as its provider reported it. */
export interface RequestUsage {
  /** Cached tokens included. */
  inputTokens: number;
  /** Reasoning tokens included. */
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
  /** Cached tokens included. */
  inputTokens: number | null;
  outputTokens: number | null;
  cacheReadTokens: number | null;
  cacheWriteTokens: number | null;
  costUsd: number | null;
  /** True when a request was cut off, so that its tokens were estimated from its text. */
  estimated: boolean;
  /** Present when `costUsd` is null: the part that is known, and so the least that was used. */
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

/** The part of a run's usage that one agent has had from one model. */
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
 * Usage while it is being added up. Zeros are left out to keep history small. Where a provider reported
 * nothing the counts hold an estimate, so that limits still apply. The `guessed` counts say how much of
 * each total that is, so that reports can leave it out.
 */
export type UsageCounters = { [K in (typeof COUNTS)[number]]?: number } & {
  [K in (typeof FLAGS)[number]]?: true;
};

/** What a request adds to a tally in place of its cost, when that is not known. */
export const UNPRICED: UsageCounters = { costUnknown: true, unpricedRequests: 1 };

/** Keeps sums of prices free of floating-point dust. */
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

/** What has been used since `before`. It is complete if every unpriced request came before that. */
export function subtractUsage(now: UsageCounters, before: UsageCounters): UsageCounters {
  const since = addUsage(now, Object.fromEntries(COUNTS.map((count) => [count, -(before[count] ?? 0)])));
  if (!now.unpricedRequests || since.unpricedRequests) return since;
  const { costUnknown: _, tokensUnknown: __, ...complete } = since;
  return complete;
}

export function toUsage(tally: UsageCounters): Usage {
  const tokens = (count = 0) => (tally.tokensUnknown ? null : count);
  const isIncomplete = tally.costUnknown || tally.tokensUnknown;
  return {
    requests: tally.requests ?? 0,
    toolCalls: tally.toolCalls ?? 0,
    inputTokens: tokens(tally.inputTokens),
    outputTokens: tokens(tally.outputTokens),
    cacheReadTokens: tokens(tally.cacheReadTokens),
    cacheWriteTokens: tokens(tally.cacheWriteTokens),
    costUsd: isIncomplete ? null : (tally.costUsd ?? 0),
    estimated: tally.estimated ?? false,
    ...(isIncomplete && { known: knownPart(tally), unpricedRequests: unpricedRequests(tally) }),
  };
}

function knownPart(tally: UsageCounters): KnownUsage {
  const without = (total = 0, guessed = 0) => Math.max(0, roundUsd(total - guessed));
  return {
    inputTokens: without(tally.inputTokens, tally.guessedInputTokens),
    outputTokens: without(tally.outputTokens, tally.guessedOutputTokens),
    costUsd: without(tally.costUsd, tally.guessedCostUsd),
  };
}

/** Older releases stored no count. With no cost at all every request is unpriced, and otherwise at least one is. */
function unpricedRequests({ unpricedRequests: count = 0, costUsd, requests = 0 }: UsageCounters): number {
  if (count > 0) return count;
  return costUsd ? 1 : requests;
}

/** The figures of a usage as far as they are known, which for a complete one is all the way. */
export function knownUsage({ known, inputTokens, outputTokens, costUsd }: Usage): KnownUsage {
  return known ?? { inputTokens: inputTokens ?? 0, outputTokens: outputTokens ?? 0, costUsd: costUsd ?? 0 };
}
