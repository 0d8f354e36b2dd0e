const COLUMNS = 100;
const ESCAPE = '\x1b';

/** What a terminal would show after `output`, for the few control sequences that the CLI has reason to send. */
export function screenOf(output: string): string {
  const rows: string[][] = [];
  let [row, column] = [0, 0];
  const tokens = output.matchAll(new RegExp(`${ESCAPE}\\[\\??(\\d*)[\\d;]*([A-Za-z])|.`, 'gsu'));
  for (const [token, digits, command] of tokens) {
    const amount = Number(digits || 1);
    if (command === 'A') row = Math.max(0, row - amount);
    else if (command === 'B') row += amount;
    else if (command === 'D') column = Math.max(0, column - amount);
    else if (command === 'G') column = amount - 1;
    else if (command === 'K') rows[row]?.splice(digits === '2' ? 0 : column);
    else if (command === 'J') {
      rows[row]?.splice(column);
      rows.splice(row + 1);
    } else if (token === '\r') column = 0;
    else if (token === '\n') row++;
    else if (!command) {
      if (column === COLUMNS) [row, column] = [row + 1, 0];
      const cells = rows[row] ?? [];
      cells[column++] = token;
      rows[row] = cells;
    }
  }
  return Array.from(rows, (cells = []) => Array.from(cells, (cell = ' ') => cell).join('')).join('\n');
}
