import { readFileSync } from 'node:fs';
import { optionsSchema, rule } from '../agent/define/options.js';
import { parseOrThrow } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { decodeText } from '../files/decode-text.js';

export interface EncryptionOptions {
  /** Each is 32 bytes in base64, as `perdure data key` prints. The first encrypts, and all of them decrypt. */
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

/** A setting that is there and holds no key is refused, so that a secret which failed to arrive stores nothing in the clear. */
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
    // The path is not quoted, since it may be a key in the wrong variable.
    throw invalid(
      `The file that ${VARIABLE}_FILE names cannot be read (${(error as NodeJS.ErrnoException).code}).`,
    );
  }
}

function invalid(message: string): PerdureError {
  return new PerdureError('invalid_input', message);
}
