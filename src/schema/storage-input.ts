/** Validates the input to memory and artifacts. The input may come from a model, so every error is `invalid_input`. */

import { PerdureError } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import { encodeValue } from './encode-value.js';
import { isWholeNumber, type OptionFields, optionsSchema, rule } from './options.js';

/** A label is a key, a name or an id. Two labels of this size fit in one entry of a Postgres index. */
const MAX_LABEL_BYTES = 1000;
export const DEFAULT_PAGE_SIZE = 50;
const MAX_PAGE_SIZE = 1000;
/** The greatest `integer` in Postgres. */
const MAX_VERSION = 2 ** 31 - 1;

export function invalid(message: string): PerdureError {
  return new PerdureError('invalid_input', message);
}

function isLabel(text: unknown): text is string {
  if (typeof text !== 'string' || !text.trim() || !text.isWellFormed() || /\p{Cc}/u.test(text)) return false;
  return Buffer.byteLength(text) <= MAX_LABEL_BYTES;
}

function labelMessage(what: string): string {
  return `${what} must be text of 1 to ${MAX_LABEL_BYTES} bytes, with no control characters.`;
}

function wholeNumberMessage(what: string, value: unknown, min: number, max: number): string {
  const given = typeof value === 'number' ? value : `of type ${value === null ? 'null' : typeof value}`;
  return `${what} must be a whole number from ${min} to ${max}, but is ${given}.`;
}

/** Checks an argument that is not an option, such as a key or a name. */
export function checkLabel(what: string, text: unknown): asserts text is string {
  if (!isLabel(text)) throw invalid(labelMessage(what));
}

/** Checks a version that is not an option, such as the version in an artifact's id. */
export function checkVersion(what: string, value: number, min: number): void {
  if (!isWholeNumber(value, min, MAX_VERSION))
    throw invalid(wholeNumberMessage(what, value, min, MAX_VERSION));
}

/**
 * Makes the schema for one method's options. It rejects unknown options, so that a misspelt `ifVersion` does not
 * make a write unconditional.
 */
export function storageOptionsSchema<Options>(fields: OptionFields<NonNullable<Options>>) {
  return optionsSchema<NonNullable<Options>>(fields, { allowPromise: true });
}

export function wholeNumberOption(min: number, max = MAX_VERSION) {
  return rule(
    (value) => isWholeNumber(value, min, max),
    ({ option, value }) => wholeNumberMessage(option, value, min, max),
  ).optional();
}

export const labelOption = rule(isLabel, ({ option }) => labelMessage(option)).optional();
export const prefixOption = rule((text) => text === '' || isLabel(text), labelMessage('prefix')).optional();
export const pageSizeOption = wholeNumberOption(1, MAX_PAGE_SIZE);

/** Copies a value, and measures its JSON. Throws if the value is too large, or would not read back unchanged. */
export function exactJson(what: string, given: unknown, maxMiB: number): { value: Json; bytes: number } {
  if (given === undefined) throw invalid(`${what} needs a value.`);
  const value = encodeValue(given, what, { exact: true });
  const bytes = Buffer.byteLength(JSON.stringify(value));
  if (bytes > maxMiB * 2 ** 20) throw invalid(`${what} is larger than the limit of ${maxMiB} MiB.`);
  return { value, bytes };
}
