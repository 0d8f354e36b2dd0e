import { PerdureError } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import type { FileLink, FilePart } from '../agent/types/messages.js';
import { isFile } from '../agent/types/messages.js';

export const MAX_DEPTH = 200;
/** Room for values of the greatest depth inside a message, a reply or a request. */
export const REQUEST_DEPTH = MAX_DEPTH + 10;

export interface EncodeOptions {
  /** Collects the value's files, which leave a mention of themselves in their place. */
  files?: (FilePart | FileLink)[];
  /** Refuses what would not read back as it was given, in place of converting it. */
  exact?: boolean;
  maxDepth?: number;
}

/** The one encoding of users' values, which docs/tools.md tabulates. `what` names the value in errors. */
export function encodeValue(
  root: unknown,
  what: string,
  { files, exact, maxDepth = MAX_DEPTH }: EncodeOptions = {},
): Json {
  const ancestors: object[] = [];
  const path: (string | number)[] = [];

  const refuse = (why: string): never => {
    const where = path.length ? ` at ${path.slice(0, 8).join('.')}` : '';
    throw new PerdureError('unserializable', `${what} cannot be stored as JSON: it ${why}${where}.`);
  };
  const converted = (kind: string, value: () => Json): Json => (exact ? refuse(`holds ${kind}`) : value());
  const child = (key: string | number, value: unknown): Json => {
    path.push(key);
    const encoded = encode(value);
    path.pop();
    return encoded;
  };
  const list = (items: Iterable<unknown>) => Array.from(items, (item, index) => child(index, item));
  const record = (entries: [string, unknown][]) =>
    Object.fromEntries(
      entries
        .filter(([, item]) => item !== undefined && (exact || !isCode(item)))
        .map(([key, item]) => [key, child(key, item)]),
    );

  function encodeObject(value: object): Json {
    if (Array.isArray(value)) return list(value);
    if (files && isFile(value))
      return `[file ${files.push(value)}: ${value.name ?? value.mediaType ?? 'download'}]`;
    if (ArrayBuffer.isView(value)) {
      const bytes = Buffer.from(value.buffer, value.byteOffset, value.byteLength);
      return converted('bytes', () => bytes.toString('base64'));
    }
    if (value instanceof ArrayBuffer) return converted('bytes', () => Buffer.from(value).toString('base64'));
    if (value instanceof Set) return converted('a Set', () => list(value));
    if (value instanceof Map) {
      const named = [...value.keys()].every((key) => typeof key === 'string');
      return converted('a Map', () => (named ? record([...value]) : list(value)));
    }
    if (value instanceof Error)
      return converted('an Error', () => ({ name: value.name, message: value.message }));
    if ('then' in value && typeof value.then === 'function')
      return refuse('holds a promise that was not awaited');
    if ('toJSON' in value && typeof value.toJSON === 'function') {
      const { toJSON } = value;
      return converted(`a ${value.constructor?.name}`, () => encode(toJSON.call(value)));
    }
    return record(Object.entries(value));
  }

  function encode(value: unknown): Json {
    if (value === null || value === undefined) return null;
    if (typeof value === 'string' || typeof value === 'boolean') return value;
    // Adding zero turns -0 into 0, as a trip through JSON would.
    if (typeof value === 'number')
      return Number.isFinite(value) ? value + 0 : converted(`${value}`, () => `${value}`);
    if (typeof value === 'bigint') return converted('a BigInt', () => value.toString());
    if (typeof value !== 'object') return converted(`a ${typeof value}`, () => null);
    if (ancestors.includes(value)) return refuse('refers to itself');
    if (ancestors.length >= maxDepth) return refuse(`is nested more than ${MAX_DEPTH} deep`);
    ancestors.push(value);
    const encoded = encodeObject(value);
    ancestors.pop();
    return encoded;
  }

  return encode(root);
}

function isCode(value: unknown): boolean {
  return typeof value === 'function' || typeof value === 'symbol';
}
