import { isObject, type JsonObject } from './json.js';

// Compatible servers leave out fields, or send null for them, so a reply is read with these and never cast.

export type Fields = Record<string, unknown>;

export function fieldsOf(value: unknown): Fields {
  return isObject(value) ? value : {};
}

export function arrayOf(value: unknown): Fields[] {
  return Array.isArray(value) ? value.filter(isObject) : [];
}

export function stringOf(value: unknown): string {
  return typeof value === 'string' ? value : '';
}

export function countOf(value: unknown): number | undefined {
  return typeof value === 'number' && Number.isFinite(value) && value >= 0 ? value : undefined;
}

/** The fields that are set, from an object that was parsed from JSON. */
export function present(fields: Fields): JsonObject {
  return Object.fromEntries(
    Object.entries(fields).filter(([, value]) => value !== undefined && value !== null),
  ) as JsonObject;
}

/** The `native` field of a part, left out when there is nothing to keep. */
export function nativeOf(fields: Fields): { native?: JsonObject } {
  const native = present(fields);
  return Object.keys(native).length ? { native } : {};
}
