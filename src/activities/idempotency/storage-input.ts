/** Checks on what memory and artifacts are given. It may come from a model, so all are `invalid_input`. */
import { PerdureError } from '../../agent/types/errors.js';
import { isObject, type Json } from '../../agent/types/json.js';
import { encodeValue } from '../../schema/encode-value.js';

/** Two of these fit in one entry of a Postgres index. */
const MAX_LABEL_BYTES = 1000;
const MAX_PAGE = 1000;
/** The greatest `integer` in Postgres. */
const MAX_VERSION = 2 ** 31 - 1;

export function invalid(message: string): PerdureError {
  return new PerdureError('invalid_input', message);
}

export function checkLabel(what: string, text: unknown): asserts text is string {
  const valid = typeof text === 'string' && text.trim() && text.isWellFormed() && !/\p{Cc}/u.test(text);
  if (valid && Buffer.byteLength(text) <= MAX_LABEL_BYTES) return;
  throw invalid(`${what} must be text of 1 to ${MAX_LABEL_BYTES} bytes, with no control characters.`);
}

export function checkLabels(labels: Record<string, unknown>): void {
  for (const [what, text] of Object.entries(labels)) if (text !== undefined) checkLabel(what, text);
}

export function checkWhole(what: string, value: number | undefined, least: number, most = MAX_VERSION): void {
  if (value === undefined || (Number.isInteger(value) && value >= least && value <= most)) return;
  const given = typeof value === 'number' ? value : `of type ${value === null ? 'null' : typeof value}`;
  throw invalid(`${what} must be a whole number from ${least} to ${most}, but is ${given}.`);
}

export function pageSize(limit = 50): number {
  checkWhole('limit', limit, 1, MAX_PAGE);
  return limit;
}

/** A misspelt `ifVersion` must not pass for a write without a condition. */
export function checkKnown(method: string, options: unknown, known: readonly string[]): void {
  if (!isObject(options)) throw invalid(`The options of ${method} must be an object.`);
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown) throw invalid(`${method} has no option "${unknown}". Its options are ${known.join(', ')}.`);
}

/** A copy of a value that will read back as it was given, and the size of its JSON. */
export function exactJson(what: string, given: unknown, maxMiB: number): { value: Json; bytes: number } {
  if (given === undefined) throw invalid(`${what} needs a value.`);
  const value = encodeValue(given, what, { exact: true });
  const bytes = Buffer.byteLength(JSON.stringify(value));
  if (bytes > maxMiB * 2 ** 20) throw invalid(`${what} is larger than the limit of ${maxMiB} MiB.`);
  return { value, bytes };
}
