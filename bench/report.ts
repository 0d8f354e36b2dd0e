import type { Figure } from './figures.js';

function formatValue(value: number | undefined, unit: string): string {
  if (value === undefined) return '';
  const digits = Number.isInteger(value) || value >= 100 ? 0 : value >= 10 ? 1 : 2;
  return `${value.toFixed(digits)}${/^\w/.test(unit) ? ' ' : ''}${unit}`;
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
  const head = ['Measure', 'Perdure', 'Floor', 'Peer', 'Target', 'Met'];
  return [
    `| ${head.join(' | ')} |`,
    `|${head.map(() => '---|').join('')}`,
    ...rows.map((row) => `| ${row.join(' | ')} |`),
  ].join('\n');
}

/** Writes the figures into the page's table. A figure replaces the row that has its name. */
export function withRows(page: string, figures: readonly Figure[]): string {
  return page.replace(/^\| Measure \|.*\n(\|.*\n)+/m, (table) => {
    const [head, rule, ...fresh] = toTable(figures).split('\n');
    const rows = [...table.trimEnd().split('\n').slice(2), ...fresh];
    const byName = new Map(rows.map((row) => [row.split(' | ')[0], row]));
    return `${[head, rule, ...byName.values()].join('\n')}\n`;
  });
}

const [WIDTH, LEFT, ROW] = [640, 150, 24];
const COLOURS = { Floor: '#9aa0a6', Perdure: '#1a66c2', '@temporalio/ai-sdk': '#d9822b' };

/** Draws bars for each figure that has both a floor and a peer. */
export function toChart(figures: readonly Figure[]): string {
  const parts: string[] = [];
  let y = 4;
  for (const { name, value, unit, others: { floor, peer } = {} } of figures) {
    if (floor === undefined || peer === undefined) continue;
    y += ROW;
    parts.push(
      `<text x="12" y="${y}" font-weight="bold">${name} (${unit === 'ms' ? 'less' : 'more'} is better)</text>`,
    );
    for (const [index, [label, colour]] of Object.entries(COLOURS).entries()) {
      const own = [floor, value, peer][index] ?? 0;
      const width = Math.round((own / Math.max(floor, value, peer)) * (WIDTH - LEFT - 80));
      y += ROW;
      parts.push(
        `<text x="12" y="${y}">${label}</text>`,
        `<rect x="${LEFT}" y="${y - 14}" width="${width}" height="18" fill="${colour}"/>`,
        `<text x="${LEFT + width + 6}" y="${y}">${formatValue(own, unit)}</text>`,
      );
    }
    y += ROW / 2;
  }
  const size = `width="${WIDTH}" height="${y + 4}"`;
  const open = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13" role="img">`;
  return [
    open,
    '<title>Perdure against the floor and the peer</title>',
    `<rect ${size} fill="#fff"/>`,
    ...parts,
    '</svg>',
    '',
  ].join('\n');
}
