import type { Origin } from '../../agent/types/memory.js';
import { shellQuote } from './command-line.js';
import { widthOf } from './layout.js';
import { safeLine } from './sanitize.js';
import { paintFor, print, printJson, say } from './streams.js';

export interface Listing<Item> {
  columns: Record<string, (item: Item) => string | number>;
  empty: string;
  /** What `--after` takes to go on from this item. */
  cursor(item: Item): string | number;
}

export function describeOrigin(by: Origin | undefined): string {
  if (!by) return 'a client';
  return `run ${by.runId}, step ${by.step}${by.tool === undefined ? '' : `, ${by.tool} (${by.callId})`}`;
}

export function tableOf<Item>(items: Item[], columns: Listing<Item>['columns']): string {
  const cells = Object.values(columns);
  const rows = [Object.keys(columns), ...items.map((item) => cells.map((cell) => safeLine(`${cell(item)}`)))];
  const widths = cells.map((_, at) => rows.reduce((most, row) => Math.max(most, widthOf(row[at] ?? '')), 0));
  const [header = '', ...lines] = rows.map((row) =>
    row
      .map((cell, at) => cell + ' '.repeat((widths[at] ?? 0) - widthOf(cell)))
      .join('  ')
      .trimEnd(),
  );
  return [paintFor(process.stdout)('dim', header), ...lines].join('\n');
}

export async function printListing<Item>(
  page: Item[],
  { json, limit }: { json?: boolean; limit: number },
  { columns, empty, cursor }: Listing<Item>,
): Promise<void> {
  const last = page.at(-1);
  if (json) await printJson(page);
  else if (last === undefined) say(empty);
  else if ((await print(tableOf(page, columns))) && page.length === limit)
    say(`There may be more: add --after ${shellQuote(`${cursor(last)}`)}`);
}
