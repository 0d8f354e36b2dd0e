import { safeJson, safeText } from './sanitize.js';

/** Writes a result to stdout. Resolves to false if the reader has closed the pipe, as `head` does. */
export function print(text: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text.endsWith('\n') ? text : `${text}\n`, (error?: NodeJS.ErrnoException | null) => {
      if (error && error.code !== 'EPIPE')
        reject(new Error(`The output cannot be written: ${error.message}`));
      else resolve(!error);
    });
  });
}

export function printJson(value: unknown): Promise<boolean> {
  return print(safeJson(value, 2));
}

/** Writes a line of progress or advice to stderr. */
export function printNotice(message: string): void {
  process.stderr.write(`${safeText(message)}\n`);
}

const STYLES = {
  bold: [1, 22],
  dim: [2, 22],
  red: [31, 39],
  green: [32, 39],
  yellow: [33, 39],
  cyan: [36, 39],
};
export type Style = keyof typeof STYLES;
export type Paint = (style: Style, text: string) => string;

export function isTerminal(stream: NodeJS.WriteStream): boolean {
  return Boolean(stream.isTTY) && process.env.TERM !== 'dumb';
}

export function paintFor(stream: NodeJS.WriteStream): Paint {
  if (!isTerminal(stream) || process.env.NO_COLOR) return (_style, text) => text;
  return (style, text) => `\x1b[${STYLES[style][0]}m${text}\x1b[${STYLES[style][1]}m`;
}
