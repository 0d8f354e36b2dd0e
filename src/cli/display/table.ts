import { shellQuote } from './command-line.js';
import { displayWidth } from './layout.js';
import { safeLine } from './sanitize.js';
import { paintFor, print, printJson, printNotice, type Style } from './streams.js';

/** The columns of a table: each heading, with the function that gives an item's cell. */
export type Columns<Item> = Record<string, (item: Item) => string | number>;

interface PageLayout<Item> {
  /** Formats a page that has items. */
  format(page: Item[]): string;
  /** The notice for a page with no items. */
  empty: string;
  /** Returns the value of `--after` that continues from this item. */
  cursor(item: Item): string | number;
}

/** Formats a table for stdout. `styles` colours the cells of the columns that it names. */
export function formatTable<Item>(
  items: Item[],
  columns: Columns<Item>,
  styles: Record<string, (item: Item) => Style> = {},
): string {
  const paint = paintFor(process.stdout);
  const paddedColumns = Object.entries(columns).map(([heading, cellOf]) => {
    const cells = items.map((item) => ({
      text: safeLine(`${cellOf(item)}`),
      style: styles[heading]?.(item),
    }));
    const width = cells.reduce((most, { text }) => Math.max(most, displayWidth(text)), displayWidth(heading));
    const pad = (text: string) => text + ' '.repeat(width - displayWidth(text));
    return [pad(heading), ...cells.map(({ text, style }) => (style ? paint(style, pad(text)) : pad(text)))];
  });
  const rowAt = (index: number) =>
    paddedColumns
      .map((cells) => cells[index])
      .join('  ')
      .trimEnd();
  return [paint('dim', rowAt(0)), ...items.map((_, index) => rowAt(index + 1))].join('\n');
}

/** Prints one page of a listing. After a full page, it says how to get the next one. */
export async function printPage<Item>(
  page: Item[],
  { json, limit }: { json?: boolean; limit: number },
  { format, empty, cursor }: PageLayout<Item>,
): Promise<void> {
  const last = page.at(-1);
  if (json) await printJson(page);
  else if (last === undefined) printNotice(empty);
  else if ((await print(format(page))) && page.length === limit)
    printNotice(`There may be more: add --after ${shellQuote(`${cursor(last)}`)}`);
}
