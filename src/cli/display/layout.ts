import { knownUsage, type Usage } from '../../agent/types/usage.js';
import type { RunState } from '../../agent/types/waits.js';
import type { Style } from './streams.js';

export const STATE_STYLES: Record<RunState, Style> = {
  running: 'cyan',
  waiting: 'yellow',
  completed: 'green',
  failed: 'red',
  cancelled: 'dim',
};

const WIDE =
  /^[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff00-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}]/u;

export function indent(text: string): string {
  return text.replace(/^(?=.)/gm, '  ');
}

/** The columns that each character of `text` takes in a terminal. */
function widths(text: string): number[] {
  return [...text].map((character) => (/[\p{M}\p{Cf}]/u.test(character) ? 0 : WIDE.test(character) ? 2 : 1));
}

export function widthOf(text: string): number {
  return widths(text).reduce((sum, width) => sum + width, 0);
}

/** The rows that `text`, which holds no tabs, takes in a terminal of this width. */
export function rowsOf(text: string, columns: number): number {
  let rows = 0;
  for (const line of text.split('\n')) {
    let column = 0;
    rows++;
    for (const width of widths(line)) {
      column += width;
      if (column > columns) [rows, column] = [rows + 1, width];
    }
  }
  return rows;
}

export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString('en-US')} ${noun}${amount === 1 ? '' : 's'}`;
}

export function toSecond(time: string): string {
  return time.replace(/\.\d+Z$/, 'Z');
}

export function describeCost({ costUsd, known }: Usage): string | undefined {
  const dollars = (usd: number) => `$${usd.toFixed(usd > 0 && usd < 1 ? 4 : 2)}`;
  if (costUsd !== null) return dollars(costUsd);
  return known?.costUsd ? `at least ${dollars(known.costUsd)}` : undefined;
}

function describeTokens(usage: Usage): string | undefined {
  const { inputTokens, outputTokens } = knownUsage(usage);
  const counts = `${count(inputTokens, 'token')} in, ${outputTokens.toLocaleString('en-US')} out`;
  if (usage.inputTokens !== null) return usage.estimated ? `about ${counts}` : counts;
  return inputTokens || outputTokens ? `at least ${counts}` : undefined;
}

export function describeUsage(usage: Usage): string {
  const { requests, toolCalls } = usage;
  return [
    count(requests, 'request'),
    count(toolCalls, 'tool call'),
    describeTokens(usage),
    describeCost(usage),
  ]
    .filter(Boolean)
    .join(' · ');
}
