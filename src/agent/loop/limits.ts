import { type Failure, RunFailure } from '../types/errors.js';
import type { Duration } from '../types/policies.js';
import type { UsageCounters } from '../types/usage.js';

/** Limits on a run together with its sub-agents. `null` removes a limit that the agent or the default would set. */
export interface Limits {
  /** The number of model requests, 50 by default. In a conversation, the limit applies to each turn. */
  requests?: number | null;
  toolCalls?: number | null;
  inputTokens?: number | null;
  outputTokens?: number | null;
  totalTokens?: number | null;
  costUsd?: number | null;
  /** The time since the start of the run or turn, including waits. Reaching it interrupts any work in progress. */
  elapsed?: Duration | null;
  /** How many levels of sub-agents there may be below the run. 5 by default, and 20 at most. */
  depth?: number;
  /** With `wait`, a run that reaches a limit on its usage opens a `budget` wait instead of failing. */
  onExceeded?: 'fail' | 'wait';
}

export const DEFAULT_LIMITS: Limits = { requests: 50 };
export const DEFAULT_DEPTH = 5;

/** The names of the limits on usage. */
export type Counted = Exclude<keyof Limits, 'elapsed' | 'depth' | 'onExceeded'>;

/** A limit that stops the run from continuing. */
export interface Excess {
  name: Counted;
  failure: Failure;
  /** Raising the limit would not help, because a price is unknown. */
  unpriced?: true;
}

export type LimitCheck = (limits: Limits, usage: UsageCounters) => Excess | undefined;

function amountsUsed(usage: UsageCounters): Record<Counted, number> {
  const { requests = 0, toolCalls = 0, inputTokens = 0, outputTokens = 0, costUsd = 0 } = usage;
  return { requests, toolCalls, inputTokens, outputTokens, totalTokens: inputTokens + outputTokens, costUsd };
}

function exceeded(name: string, limit: Duration, detail: string): Failure {
  return { code: 'limit_exceeded', message: `The ${name} limit of ${limit} ${detail}.` };
}

export function outOfTime({ elapsed }: Limits): RunFailure {
  const limit = typeof elapsed === 'number' ? (`${elapsed}ms` as const) : (elapsed ?? 0);
  return new RunFailure(exceeded('elapsed', limit, 'was reached'));
}

/** Finds a limit that one more request is certain to exceed. */
export const beforeRequest: LimitCheck = (limits, usage) => {
  const used = amountsUsed(usage);
  for (const name of ['requests', 'inputTokens', 'outputTokens', 'totalTokens', 'costUsd'] as const) {
    const limit = limits[name];
    if (limit == null) continue;
    // A free model stays within a cost limit of zero.
    const usedUp = name === 'costUsd' ? used[name] > 0 && used[name] >= limit : used[name] >= limit;
    if (usedUp) return { name, failure: exceeded(name, limit, 'leaves no room for another request') };
  }
  return undefined;
};

/** Finds a limit that a reply has exceeded, or that this number of tool calls would exceed. */
export function afterReply(calls: number): LimitCheck {
  return (limits, usage) => {
    for (const [name, used] of Object.entries(amountsUsed(usage)) as [Counted, number][]) {
      const limit = limits[name];
      if (limit != null && used > limit)
        return { name, failure: exceeded(name, limit, `was passed: the run has used ${used}`) };
    }
    const unpriced = usage.costUnknown && withoutPrice("a model's price is not known")(limits, usage);
    return unpriced || beforeCalls(calls)(limits, usage);
  };
}

/** Reports the cost limit, if there is one, as impossible to enforce for the given reason. */
export function withoutPrice(reason: string, advice?: string): LimitCheck {
  return ({ costUsd: limit }) => {
    if (limit == null) return undefined;
    const failure = exceeded('costUsd', limit, `cannot be kept, because ${reason}`);
    if (advice) failure.message += ` ${advice}`;
    return { name: 'costUsd', failure, unpriced: true };
  };
}

/** Reports the `toolCalls` limit if this number of further calls would exceed it. */
export function beforeCalls(calls: number): LimitCheck {
  return ({ toolCalls: limit }, usage) => {
    const total = (usage.toolCalls ?? 0) + calls;
    if (limit == null || calls === 0 || total <= limit) return undefined;
    return {
      name: 'toolCalls',
      failure: exceeded('toolCalls', limit, `would be passed: the run needs ${total}`),
    };
  };
}
