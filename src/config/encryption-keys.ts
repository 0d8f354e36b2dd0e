import { readFileSync } from 'node:fs';
import { PerdureError } from '../agent/types/errors.js';
import { decodeText } from '../files/decode-text.js';
import { optionsSchema, parseOrThrow, rule } from '../schema/options.js';

export interface EncryptionOptions {
  /**
   * Each key is 32 bytes in base64, as `perdure data key` prints it. The first key encrypts, and any of them can
   * decrypt.
   */
  keys: readonly string[];
}

const encryptionOptionsSchema = optionsSchema<EncryptionOptions>({
  keys: rule(
    (keys) => Array.isArray(keys) && keys.length > 0,
    'encryption.keys must be a list of at least one key.',
    'invalid_input',
  ),
});

const VARIABLE = 'PERDURE_ENCRYPTION_KEYS';

/**
 * An option or a variable that is set but has no key is an error, so that a missing secret never leads to unencrypted
 * data.
 */
export function resolveKeys(option: EncryptionOptions | false | undefined): readonly string[] {
  if (option === false) return [];
  if (option !== undefined) {
    parseOrThrow(encryptionOptionsSchema, option, 'encryption');
    return option.keys;
  }
  const { [VARIABLE]: inPlace, [`${VARIABLE}_FILE`]: path } = process.env;
  if (inPlace !== undefined && path !== undefined)
    throw invalid(`Set ${VARIABLE} or ${VARIABLE}_FILE, and not both.`);
  const text = path === undefined ? inPlace : read(path);
  if (text === undefined) return [];
  const keys = text.split(/[\s,]+/).filter(Boolean);
  if (keys.length) return keys;
  throw invalid(`${VARIABLE}${path === undefined ? '' : '_FILE'} is set, and holds no key.`);
}

function read(path: string): string {
  try {
    return decodeText(`The file that ${VARIABLE}_FILE names`, readFileSync(path));
  } catch (error) {
    if (error instanceof PerdureError) throw error;
    // The error does not quote the path, because it may be a key that was put in the wrong variable.
    throw invalid(
      `The file that ${VARIABLE}_FILE names cannot be read (${(error as NodeJS.ErrnoException).code}).`,
    );
  }
}

function invalid(message: string): PerdureError {
  return new PerdureError('invalid_input', message);
}
