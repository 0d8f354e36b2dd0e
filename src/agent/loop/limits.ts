import { Stop } from '../errors.js';
import type { Duration } from '../policy.js';
import type { Tally } from '../usage.js';

/** Caps on a run. `null` lifts a cap that the agent or the default would set. */
export interface Limits {
  /** 50 by default. */
  requests?: number | null;
  toolCalls?: number | null;
  inputTokens?: number | null;
  outputTokens?: number | null;
  totalTokens?: number | null;
  costUsd?: number | null;
  /** From the run's start, waits included. It interrupts whatever is under way. */
  elapsed?: Duration | null;
}

export const DEFAULT_LIMITS: Limits = { requests: 50 };

type Counted = Exclude<keyof Limits, 'elapsed'>;

function spent(usage: Tally): Record<Counted, number> {
  const { requests = 0, toolCalls = 0, inputTokens = 0, outputTokens = 0, costUsd = 0 } = usage;
  return { requests, toolCalls, inputTokens, outputTokens, totalTokens: inputTokens + outputTokens, costUsd };
}

function exceeded(name: string, limit: Duration, detail: string): Stop {
  return new Stop({ code: 'limit_exceeded', message: `The ${name} limit of ${limit} ${detail}.` });
}

export function outOfTime({ elapsed }: Limits): Stop {
  return exceeded('elapsed', typeof elapsed === 'number' ? `${elapsed}ms` : (elapsed ?? 0), 'was reached');
}

/** Throws when one more request is sure to pass a limit. */
export function checkBeforeRequest(limits: Limits, usage: Tally): void {
  const used = spent(usage);
  for (const name of ['requests', 'inputTokens', 'outputTokens', 'totalTokens', 'costUsd'] as const) {
    const limit = limits[name];
    if (limit == null) continue;
    // A free model stays within a cost limit of zero.
    const usedUp = name === 'costUsd' ? used[name] > 0 && used[name] >= limit : used[name] >= limit;
    if (usedUp) throw exceeded(name, limit, 'leaves no room for another request');
  }
}

export function checkAfterReply(limits: Limits, usage: Tally): void {
  for (const [name, used] of Object.entries(spent(usage))) {
    const limit = limits[name as Counted];
    if (limit != null && used > limit) throw exceeded(name, limit, `was passed: the run has used ${used}`);
  }
  if (limits.costUsd != null && usage.costUnknown) {
    throw exceeded('costUsd', limits.costUsd, "cannot be kept, because this model's price is not known");
  }
}

export function checkBeforeCalls({ toolCalls: limit }: Limits, usage: Tally, calls: number): void {
  const total = (usage.toolCalls ?? 0) + calls;
  if (limit != null && total > limit)
    throw exceeded('toolCalls', limit, `would be passed: the run needs ${total}`);
}
