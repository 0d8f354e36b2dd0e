import { invalidDefinition, PerdureError } from '../../agent/types/errors.js';
import { decodeText } from '../../files/decode-text.js';
import { readAtMost } from '../../files/read-text-file.js';

/** Some programs keep their other settings and their history in the same file. */
const MAX_MIB = 16;

/** Reads an MCP file or an entry's `envFile`. `owner` names the file in errors. */
export async function readConfigText(owner: string, path: string): Promise<string> {
  try {
    const bytes = await readAtMost(path, MAX_MIB);
    if (!bytes) invalidDefinition(`${owner} is larger than the limit of ${MAX_MIB} MiB.`);
    return decodeText(owner, bytes);
  } catch (error) {
    if (error instanceof PerdureError) invalidDefinition(error.message);
    const { code } = error as NodeJS.ErrnoException;
    const message = `${owner} ${code === 'ENOENT' ? 'does not exist' : `cannot be read (${code})`}.`;
    // Any other failure, such as running out of file handles, is worth a retry.
    if (!['ENOENT', 'ENOTDIR', 'EISDIR', 'EACCES'].includes(code ?? '')) throw new Error(message);
    return invalidDefinition(message);
  }
}
