import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { decodeText } from './decode-text.js';

const MAX_MIB = 64;

/** Reads a text file, and normalizes its line endings to "\n". */
export async function readTextFile(path: string, maxMib = MAX_MIB): Promise<string> {
  const invalid = (problem: string) => new PerdureError('invalid_input', `${path} ${problem}`);
  try {
    const found = await stat(path);
    if (found.isDirectory()) throw invalid('is a folder, and a file is needed.');
    const bytes = await readAtMost(path, maxMib);
    if (!bytes) throw invalid(`is larger than the limit of ${maxMib} MiB.`);
    return decodeTextFile(path, bytes);
  } catch (error) {
    if (error instanceof PerdureError) throw error;
    const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw invalid(missing ? 'does not exist.' : `cannot be read: ${messageOf(error)}`);
  }
}

/** Returns undefined for a larger file. The bytes are counted as they are read, because a pipe states no size. */
export async function readAtMost(path: string, maxMib: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of createReadStream(path)) {
    size += chunk.length;
    if (size > maxMib * 2 ** 20) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Decodes the bytes of the file called `name`, and normalizes its line endings to "\n". */
export function decodeTextFile(name: string, bytes: Uint8Array): string {
  return decodeText(name, bytes).replace(/\r+\n?/g, (run) =>
    '\n'.repeat(run.endsWith('\n') ? 1 : run.length),
  );
}
