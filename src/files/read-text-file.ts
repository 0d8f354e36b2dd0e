import { readFile, stat } from 'node:fs/promises';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { decodeText } from './decode-text.js';

const MAX_MIB = 64;

/** Reads a text file, and normalizes its line endings to "\n". */
export async function readTextFile(path: string): Promise<string> {
  const invalid = (problem: string) => new PerdureError('invalid_input', `${path} ${problem}`);
  try {
    const found = await stat(path);
    if (found.isDirectory()) throw invalid('is a folder, and a file is needed.');
    if (found.size > MAX_MIB * 2 ** 20) throw invalid(`is larger than the limit of ${MAX_MIB} MiB.`);
    return decodeTextFile(path, await readFile(path));
  } catch (error) {
    if (error instanceof PerdureError) throw error;
    const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw invalid(missing ? 'does not exist.' : `cannot be read: ${messageOf(error)}`);
  }
}

/** Decodes the bytes of the file called `name`, and normalizes its line endings to "\n". */
export function decodeTextFile(name: string, bytes: Uint8Array): string {
  return decodeText(name, bytes).replace(/\r*\n|\r/g, '\n');
}
