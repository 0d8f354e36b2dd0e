import { readFile } from 'node:fs/promises';
import { messageOf, PerdureError } from '../../agent/types/errors.js';

const ASSIGNMENT = /^\s*(?:export\s+)?([A-Za-z_][\w.-]*)\s*=(.*)$/s;
const QUOTED = /^(?:"((?:\\.|[^"\\])*)"|'([^']*)'|`([^`]*)`)[^\S\n]*(?:#[^\n]*)?(?=\n|$)/s;
const ESCAPES: Record<string, string> = { n: '\n', '"': '"', '\\': '\\' };

/**
 * Adds the variables of the working directory's `.env` to the environment. A variable that is set already keeps its
 * value.
 */
export async function loadDotenv(): Promise<void> {
  const bytes = await readFile('.env').catch((error: NodeJS.ErrnoException) => {
    // A folder of this name is usually a Python environment.
    if (error.code === 'ENOENT' || error.code === 'EISDIR') return undefined;
    throw new PerdureError('invalid_input', `.env cannot be read: ${messageOf(error)}`);
  });
  if (!bytes) return;
  const { decodeText } = await import('../../files/decode-text.js');
  const warn = (problem: string) => process.stderr.write(`perdure: ${problem}\n`);
  for (const [name, value] of parseDotenv(decodeText('.env', bytes), warn)) process.env[name] ??= value;
}

/**
 * Parses the text of `.env`. Other tools read this file too, so a line that is not understood is skipped with a
 * warning. The warning never quotes the line, which may hold a key.
 *
 * Node's `parseEnv` and the `dotenv` package would change what some files mean. Both cut an unquoted value at any
 * `#`, and neither reads `\"` inside quotes. `parseEnv` also lets a malformed line swallow the next one.
 */
export function parseDotenv(text: string, warn: (problem: string) => void): Map<string, string> {
  const values = new Map<string, string>();
  const lines = text.split(/\r*\n|\r/);
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index] ?? '';
    if (/^\s*(#|$)/.test(line)) continue;
    const [, name, rest = ''] = ASSIGNMENT.exec(line) ?? [];
    if (!name) {
      warn(`Line ${index + 1} of .env is skipped, because it is not NAME=value.`);
    } else if (!/^\s*["'`“”‘’]/.test(rest)) {
      values.set(name, rest.replace(/\s#.*/s, '').trim());
    } else {
      const quoted = QUOTED.exec([rest.trimStart(), ...lines.slice(index + 1)].join('\n'));
      if (!quoted) {
        warn(`Line ${index + 1} of .env is skipped, because ${name} is not in one pair of straight quotes.`);
        continue;
      }
      const [whole, double, single, backticks] = quoted;
      const unescaped = double?.replace(/\\(.)/g, (sequence, letter) => ESCAPES[letter] ?? sequence);
      values.set(name, unescaped ?? single ?? backticks ?? '');
      index += whole.split('\n').length - 1;
    }
  }
  return values;
}
