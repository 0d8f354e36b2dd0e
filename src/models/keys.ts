import { readFile } from 'node:fs/promises';
import { ModelError, PerdureError } from '../agent/types/errors.js';
import { fieldsOf, stringOf } from '../agent/types/json-fields.js';
import { decodeText } from '../files/decode-text.js';

/** A key, or a function that the worker calls for one at each request. */
export type KeyOption = string | (() => string | undefined | Promise<string | undefined>);

/**
 * Finds a key in the option, else in the variable, else in the file that `<variable>_FILE` names. Nothing is
 * cached, so a rotated key is used at once. If the option is given but empty, the result is undefined,
 * because the variable may hold another account's key. No error quotes a value.
 */
export async function resolveKey(
  option: KeyOption | undefined,
  variable: string,
): Promise<string | undefined> {
  if (option !== undefined) {
    return (typeof option === 'function' ? await callResolver(option) : option).trim() || undefined;
  }
  const key = process.env[variable]?.trim();
  const path = process.env[`${variable}_FILE`]?.trim();
  if (key || !path) return key || undefined;
  try {
    return decodeText(`The file that ${variable}_FILE names`, await readFile(path)).trim() || undefined;
  } catch (error) {
    if (error instanceof PerdureError) throw new ModelError(error.message, { retryable: false });
    // The path is not quoted, since a key is easily put in the wrong one of the two variables.
    const code = stringOf(fieldsOf(error).code) || 'no reason was given';
    throw new ModelError(`The file that ${variable}_FILE names cannot be read: ${code}.`, {
      retryable: false,
    });
  }
}

async function callResolver(resolver: Exclude<KeyOption, string>): Promise<string> {
  let key: unknown;
  try {
    key = await resolver();
  } catch (error) {
    if (error instanceof PerdureError) throw error;
    // A vault's error may quote a secret that is not known here, and so could not be redacted.
    const kind = error instanceof Error ? error.name : 'a value';
    throw new ModelError(
      `The apiKey function threw ${kind}. Its message may hold a secret, and is not shown.`,
      {
        retryable: true,
      },
    );
  }
  if (key === undefined || typeof key === 'string') return key ?? '';
  throw new ModelError('The apiKey function must return a string.', { retryable: false });
}
