import { isObject, type JsonObject } from './json.js';

// These functions read a provider's reply without casting it, because compatible servers omit fields or send null.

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

/** Returns the fields that are neither undefined nor null. The object must have been parsed from JSON. */
export function present(fields: Fields): JsonObject {
  return Object.fromEntries(
    Object.entries(fields).filter(([, value]) => value !== undefined && value !== null),
  ) as JsonObject;
}

/** Returns the `native` field of a message part, or an empty object if no field is set. */
export function nativeOf(fields: Fields): { native?: JsonObject } {
  const native = present(fields);
  return Object.keys(native).length ? { native } : {};
}
