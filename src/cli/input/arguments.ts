import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { PerdureError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { decodeText } from '../../files/decode-text.js';
import { parseJson } from '../../files/parse-json.js';

export function invalid(message: string): PerdureError {
  return new PerdureError('invalid_input', message);
}

export async function readPrompt(given: string): Promise<string> {
  // Line endings are evened out, so that the same prompt attaches to the same run wherever it was saved.
  const prompt =
    given === '-'
      ? decodeText('Standard input', await buffer(process.stdin))
          .replace(/\r\n?/g, '\n')
          .trimEnd()
      : given;
  if (!prompt.trim())
    throw invalid(given === '-' ? 'Standard input holds no prompt.' : 'The prompt is empty.');
  return prompt;
}

/** Reads JSON that is given in place, or as `@file`. `name` is the flag or argument that it came in. */
export async function readJson(name: string, given: string): Promise<Json> {
  if (!given.startsWith('@')) return parseJson(name, given);
  const path = given.slice(1);
  return parseJson(`${name}: ${path}`, decodeText(path, await readBytes(name, path)));
}

/** Reads text that is given in place, or as `@file`. A JSON string stands for the text in it. */
export async function readTextArgument(name: string, given: string): Promise<string> {
  const path = given.slice(1);
  const text = given.startsWith('@') ? decodeText(path, await readBytes(name, path)).trimEnd() : given;
  // An unset shell variable must not pass for an answer.
  if (!text.trim()) throw invalid(`${name} is empty. If that is meant, write it as JSON: '""'`);
  try {
    const parsed: unknown = JSON.parse(text);
    return typeof parsed === 'string' ? parsed : text;
  } catch {
    return text;
  }
}

export function readBytes(name: string, path: string): Promise<Buffer> {
  return readFile(path).catch((error: NodeJS.ErrnoException) => {
    throw invalid(
      `${name}: ${path} ${error.code === 'ENOENT' ? 'does not exist.' : `cannot be read: ${error.message}`}`,
    );
  });
}

/** A decision reads null as "no change", which would approve the very arguments that were to be replaced. */
export function checkReplacement(name: string, args: Json): Json {
  if (args === null) throw invalid(`${name} must hold the arguments to run with, and not null.`);
  return args;
}
