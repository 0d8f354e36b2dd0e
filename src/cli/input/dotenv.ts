import { readFile } from 'node:fs/promises';
import { messageOf, PerdureError } from '../../agent/types/errors.js';
import { decodeText } from '../../files/decode-text.js';

const ASSIGNMENT = /^\s*(?:export\s+)?([A-Za-z_][\w.-]*)\s*=(.*)$/s;
const QUOTED = /^(?:"((?:\\.|[^"\\])*)"|'([^']*)'|`([^`]*)`)[^\S\n]*(?:#[^\n]*)?(?=\n|$)/s;
const ESCAPES: Record<string, string> = { n: '\n', '"': '"', '\\': '\\' };

/** Adds the working directory's `.env` to the environment, whose own values win. */
export async function loadDotenv(): Promise<void> {
  const bytes = await readFile('.env').catch((error: NodeJS.ErrnoException) => {
    // A folder of this name is usually a Python environment.
    if (error.code === 'ENOENT' || error.code === 'EISDIR') return Buffer.alloc(0);
    throw new PerdureError('invalid_input', `.env cannot be read: ${messageOf(error)}`);
  });
  const warn = (problem: string) => process.stderr.write(`perdure: ${problem}\n`);
  for (const [name, value] of parseDotenv(decodeText('.env', bytes), warn)) process.env[name] ??= value;
}

/**
 * Node's own parser differs between the versions supported, and some let one odd line swallow the next.
 * Other tools read this file too, so a line that is not understood is skipped with a warning, which never
 * quotes it: it may hold a key.
 */
export function parseDotenv(text: string, warn: (problem: string) => void): Map<string, string> {
  const values = new Map<string, string>();
  const lines = text.split(/\r*\n|\r/);
  for (let at = 0; at < lines.length; at++) {
    const line = lines[at] ?? '';
    if (/^\s*(#|$)/.test(line)) continue;
    const [, name, rest = ''] = ASSIGNMENT.exec(line) ?? [];
    if (!name) {
      warn(`Line ${at + 1} of .env is skipped, because it is not NAME=value.`);
    } else if (!/^\s*["'`“”‘’]/.test(rest)) {
      values.set(name, rest.replace(/\s#.*/s, '').trim());
    } else {
      const quoted = QUOTED.exec([rest.trimStart(), ...lines.slice(at + 1)].join('\n'));
      if (!quoted) {
        warn(`Line ${at + 1} of .env is skipped, because ${name} is not in one pair of straight quotes.`);
        continue;
      }
      const [whole, double, single, backticks] = quoted;
      const unescaped = double?.replace(/\\(.)/g, (sequence, letter) => ESCAPES[letter] ?? sequence);
      values.set(name, unescaped ?? single ?? backticks ?? '');
      at += whole.split('\n').length - 1;
    }
  }
  return values;
}
