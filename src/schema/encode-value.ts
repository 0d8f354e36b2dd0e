import { PerdureError } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import { type FileLink, type FilePart, isFile } from '../agent/types/messages.js';

export const MAX_DEPTH = 200;
/**
 * The depth limit of a message, a reply or a request, which leaves room for a value of `MAX_DEPTH` inside it.
 */
export const REQUEST_DEPTH = MAX_DEPTH + 10;

export interface EncodeOptions {
  /** Collects the value's files. Each file is replaced with a text that refers to it. */
  files?: (FilePart | FileLink)[];
  /** Throws for a value that would not read back as it was given, instead of converting it. */
  exact?: boolean;
  maxDepth?: number;
}

/** Converts a user's value to JSON, by the table in docs/tools.md. `what` names the value in errors. */
export function encodeValue(
  root: unknown,
  what: string,
  { files, exact, maxDepth = MAX_DEPTH }: EncodeOptions = {},
): Json {
  const ancestors: object[] = [];
  const path: (string | number)[] = [];

  const fail = (why: string): never => {
    const where = path.length ? ` at ${path.slice(0, 8).join('.')}` : '';
    throw new PerdureError('unserializable', `${what} cannot be stored as JSON: it ${why}${where}.`);
  };
  const converted = (kind: string, value: () => Json): Json => (exact ? fail(`holds ${kind}`) : value());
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
      return fail('holds a promise that was not awaited');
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
    if (ancestors.includes(value)) return fail('refers to itself');
    if (ancestors.length >= maxDepth) return fail(`is nested more than ${MAX_DEPTH} deep`);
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
