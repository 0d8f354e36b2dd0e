import type { Usage } from '../agent/types/usage.js';

export const formatCount = (value: number | null) =>
  value === null ? 'unknown' : value.toLocaleString('en-US');

export const plural = (value: number, noun: string) =>
  `${formatCount(value)} ${noun}${value === 1 ? '' : 's'}`;

export function dollars(value: number | null): string {
  if (value === null) return 'unpriced';
  if (value > 0 && value < 0.0001) return '<$0.0001';
  const digits = value === 0 || value >= 1 ? 2 : 4;
  return `$${value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits })}`;
}

/** If part of a cost is not known, the known part is shown as a lower bound. */
export function cost({ costUsd, known }: Pick<Usage, 'costUsd'> & { known?: { costUsd: number } }): string {
  return costUsd === null && known?.costUsd ? `at least ${dollars(known.costUsd)}` : dollars(costUsd);
}

export function tokens({ inputTokens, outputTokens, estimated, known }: Usage): string {
  if (inputTokens === null) {
    if (!known?.inputTokens) return 'unknown tokens';
    return `at least ${formatCount(known.inputTokens)} in, ${formatCount(known.outputTokens)} out`;
  }
  return `${estimated ? '~' : ''}${formatCount(inputTokens)} in, ${formatCount(outputTokens)} out`;
}

export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.max(0, Math.round(ms))} ms`;
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  if (ms < 3_600_000) return `${Math.floor(ms / 60_000)} min`;
  return ms < 172_800_000 ? `${(ms / 3_600_000).toFixed(1)} h` : `${Math.floor(ms / 86_400_000)} days`;
}

export function bytes(size: number): string {
  if (size < 1000) return `${size} B`;
  return size < 1e6 ? `${(size / 1000).toFixed(1)} kB` : `${(size / 1e6).toFixed(1)} MB`;
}

export function dateTime(iso: string): string {
  const date = new Date(iso);
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : 'numeric';
  return date.toLocaleString(undefined, {
    year,
    month: 'short',
    day: 'numeric',
    hour: '2-digit',
    minute: '2-digit',
    hourCycle: 'h23',
  });
}
