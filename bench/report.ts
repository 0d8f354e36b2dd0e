import type { Figure } from './figures.js';

export function formatValue(value: number | undefined, unit: string): string {
  if (value === undefined) return '';
  const digits = Number.isInteger(value) || value >= 100 ? 0 : value >= 10 ? 1 : 2;
  return `${value.toFixed(digits)}${/^\w/.test(unit) ? ' ' : ''}${unit}`;
}

export function markdownTable(head: string[], rows: string[][]): string {
  return [
    `| ${head.join(' | ')} |`,
    `|${head.map(() => '---|').join('')}`,
    ...rows.map((row) => `| ${row.join(' | ')} |`),
  ].join('\n');
}

export function toTable(figures: readonly Figure[]): string {
  const rows = figures.map(({ name, value, unit, others = {}, target }) => [
    name,
    formatValue(value, unit),
    formatValue(others.floor, unit),
    formatValue(others.peer, unit),
    target?.text ?? '',
    target ? (target.met ? 'Yes' : '**No**') : '',
  ]);
  return markdownTable(['Measure', 'Perdure', 'Floor', 'Peer', 'Target', 'Met'], rows);
}

/** Returns `table` with the figures in it. A figure replaces the row that has its name. */
export function withRows(table: string, figures: readonly Figure[]): string {
  const [head, rule, ...fresh] = toTable(figures).split('\n');
  const rows = [...table.split('\n').slice(2), ...fresh];
  const byName = new Map(rows.map((row) => [row.split(' | ')[0], row]));
  return [head, rule, ...byName.values()].join('\n');
}

/** A group of bars, in which less is better. */
export interface Bars {
  title: string;
  unit: string;
  bars: { label: string; colour: string; value: number }[];
}

const [WIDTH, LEFT, ROW] = [640, 150, 24];

export function toChart(groups: readonly Bars[]): string {
  const parts: string[] = [];
  let y = 4;
  for (const { title, unit, bars } of groups) {
    y += ROW;
    parts.push(`<text x="12" y="${y}" font-weight="bold">${title} (less is better)</text>`);
    const largest = Math.max(...bars.map(({ value }) => value));
    for (const { label, colour, value } of bars) {
      const width = Math.round((value / largest) * (WIDTH - LEFT - 80));
      y += ROW;
      parts.push(
        `<text x="12" y="${y}">${label}</text>`,
        `<rect x="${LEFT}" y="${y - 14}" width="${width}" height="18" fill="${colour}"/>`,
        `<text x="${LEFT + width + 6}" y="${y}">${formatValue(value, unit)}</text>`,
      );
    }
    y += ROW / 2;
  }
  const size = `width="${WIDTH}" height="${y + 4}"`;
  const open = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13" role="img">`;
  return [
    open,
    "<title>Perdure against the floor and the peers, at a real model's pace</title>",
    `<rect ${size} fill="#fff"/>`,
    ...parts,
    '</svg>',
    '',
  ].join('\n');
}
