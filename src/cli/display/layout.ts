import type { Paint } from './streams.js';

const WIDE_CHARACTER =
  /^[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff00-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}]/u;

export function indent(text: string): string {
  return text.replace(/^(?=.)/gm, '  ');
}

/** Returns the number of columns that each character of `text` takes in a terminal. */
function characterWidths(text: string): number[] {
  return [...text].map((character) =>
    /[\p{M}\p{Cf}]/u.test(character) ? 0 : WIDE_CHARACTER.test(character) ? 2 : 1,
  );
}

export function displayWidth(text: string): number {
  return characterWidths(text).reduce((sum, width) => sum + width, 0);
}

/** Returns the number of rows that `text` takes in a terminal of this width. `text` must hold no tabs. */
export function countRows(text: string, columns: number): number {
  let rows = 0;
  for (const line of text.split('\n')) {
    let column = 0;
    rows++;
    for (const width of characterWidths(line)) {
      column += width;
      if (column > columns) [rows, column] = [rows + 1, width];
    }
  }
  return rows;
}

/** Formats each body, indented under its title. A section with an empty body is left out. */
export function describeSections(bodies: Record<string, string | undefined>, paint: Paint): string[] {
  return Object.entries(bodies).flatMap(([title, body]) =>
    body ? [`${paint('bold', title)}\n${indent(body)}`] : [],
  );
}
