/** Formats numbers, times, costs and usage. */

import { knownUsage, type Usage } from '../../agent/types/usage.js';

export function pluralize(amount: number, noun: string): string {
  return `${amount.toLocaleString('en-US')} ${noun}${amount === 1 ? '' : 's'}`;
}

/** Drops the fraction of a second from an ISO time. */
export function formatTime(time: string): string {
  return time.replace(/\.\d+Z$/, 'Z');
}

export function formatDollars(usd: number): string {
  return `$${usd.toFixed(usd > 0 && usd < 1 ? 4 : 2)}`;
}

export function describeCost({ costUsd, known }: Usage): string | undefined {
  if (costUsd !== null) return formatDollars(costUsd);
  return known?.costUsd ? `at least ${formatDollars(known.costUsd)}` : undefined;
}

function describeTokens(usage: Usage): string | undefined {
  const { inputTokens, outputTokens } = knownUsage(usage);
  const counts = `${pluralize(inputTokens, 'token')} in, ${outputTokens.toLocaleString('en-US')} out`;
  if (usage.inputTokens !== null) return usage.estimated ? `about ${counts}` : counts;
  return inputTokens || outputTokens ? `at least ${counts}` : undefined;
}

export function describeUsage(usage: Usage): string {
  const { requests, toolCalls } = usage;
  return [
    pluralize(requests, 'request'),
    pluralize(toolCalls, 'tool call'),
    describeTokens(usage),
    describeCost(usage),
  ]
    .filter(Boolean)
    .join(' · ');
}
