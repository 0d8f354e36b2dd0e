/** Reads the values that a command is given in place, as `@file`, or on standard input. */

import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { PerdureError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';

export function invalidInput(message: string): PerdureError {
  return new PerdureError('invalid_input', message);
}

/** Reads a prompt. `-` stands for standard input. */
export async function readPrompt(given: string): Promise<string> {
  const prompt = given === '-' ? await readStandardInput() : given;
  if (!prompt.trim())
    throw invalidInput(given === '-' ? 'Standard input holds no prompt.' : 'The prompt is empty.');
  return prompt;
}

/** Line endings are normalised, so that a prompt attaches to the same run whichever system it was saved on. */
async function readStandardInput(): Promise<string> {
  const text = await decode('Standard input', await buffer(process.stdin));
  return text.replace(/\r\n?/g, '\n').trimEnd();
}

/** Reads JSON that is given in place or as `@file`. `name` is the flag or argument to name in an error. */
export async function readJson(name: string, given: string): Promise<Json> {
  const { parseJson } = await import('../../files/parse-json.js');
  if (!given.startsWith('@')) return parseJson(name, given);
  const path = given.slice(1);
  return parseJson(`${name}: ${path}`, await readFileArgument(name, path));
}

/** Reads text that is given in place or as `@file`. If the text is a JSON string, its content is returned. */
export async function readTextArgument(name: string, given: string): Promise<string> {
  const text = given.startsWith('@') ? (await readFileArgument(name, given.slice(1))).trimEnd() : given;
  // An unset shell variable must not be taken as an answer.
  if (!text.trim()) throw invalidInput(`${name} is empty. If that is meant, write it as JSON: '""'`);
  try {
    const parsed: unknown = JSON.parse(text);
    return typeof parsed === 'string' ? parsed : text;
  } catch {
    return text;
  }
}

/** Reads the text file that the flag or argument `name` points to. An error about its encoding names `label`. */
export async function readFileArgument(name: string, path: string, label = path): Promise<string> {
  const bytes = await readFile(path).catch((error: NodeJS.ErrnoException) => {
    const problem = error.code === 'ENOENT' ? 'does not exist.' : `cannot be read: ${error.message}`;
    throw invalidInput(`${name}: ${path} ${problem}`);
  });
  return decode(label, bytes);
}

async function decode(label: string, bytes: Buffer): Promise<string> {
  const { decodeText } = await import('../../files/decode-text.js');
  return decodeText(label, bytes);
}
