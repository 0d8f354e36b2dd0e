/** Checks on what memory and artifacts are given. It may come from a model, so all are `invalid_input`. */

import { PerdureError } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import { encodeValue } from './encode-value.js';
import { isWholeNumber, type OptionFields, optionsSchema, rule } from './options.js';

/** Two of these fit in one entry of a Postgres index. */
const MAX_LABEL_BYTES = 1000;
export const DEFAULT_PAGE_SIZE = 50;
const MAX_PAGE = 1000;
/** The greatest `integer` in Postgres. */
const MAX_VERSION = 2 ** 31 - 1;

export function invalid(message: string): PerdureError {
  return new PerdureError('invalid_input', message);
}

function isLabel(text: unknown): text is string {
  if (typeof text !== 'string' || !text.trim() || !text.isWellFormed() || /\p{Cc}/u.test(text)) return false;
  return Buffer.byteLength(text) <= MAX_LABEL_BYTES;
}

function notALabel(what: string): string {
  return `${what} must be text of 1 to ${MAX_LABEL_BYTES} bytes, with no control characters.`;
}

function notWhole(what: string, value: unknown, least: number, most: number): string {
  const given = typeof value === 'number' ? value : `of type ${value === null ? 'null' : typeof value}`;
  return `${what} must be a whole number from ${least} to ${most}, but is ${given}.`;
}

/** Checks an argument that is not an option, such as a key or a name. */
export function checkLabel(what: string, text: unknown): asserts text is string {
  if (!isLabel(text)) throw invalid(notALabel(what));
}

/** Checks a number that is not an option, such as the version in an artifact's id. */
export function checkWhole(what: string, value: number, least: number): void {
  if (!isWholeNumber(value, least, MAX_VERSION)) throw invalid(notWhole(what, value, least, MAX_VERSION));
}

/** The schema for the options of one method. A misspelt `ifVersion` must not pass for a write without a condition. */
export function storageOptionsSchema<Options>(fields: OptionFields<NonNullable<Options>>) {
  return optionsSchema<NonNullable<Options>>(fields, { allowPromise: true });
}

export function wholeNumberOption(least: number, most = MAX_VERSION) {
  return rule(
    (value) => isWholeNumber(value, least, most),
    ({ option, value }) => notWhole(option, value, least, most),
  ).optional();
}

export const labelOption = rule(isLabel, ({ option }) => notALabel(option)).optional();
export const prefixOption = rule((text) => text === '' || isLabel(text), notALabel('prefix')).optional();
export const pageSizeOption = wholeNumberOption(1, MAX_PAGE);

/** A copy of a value that will read back as it was given, and the size of its JSON. */
export function exactJson(what: string, given: unknown, maxMiB: number): { value: Json; bytes: number } {
  if (given === undefined) throw invalid(`${what} needs a value.`);
  const value = encodeValue(given, what, { exact: true });
  const bytes = Buffer.byteLength(JSON.stringify(value));
  if (bytes > maxMiB * 2 ** 20) throw invalid(`${what} is larger than the limit of ${maxMiB} MiB.`);
  return { value, bytes };
}
