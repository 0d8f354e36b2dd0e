import { redact } from './text.js';

/** Returns a copy of a JSON value, with the secrets redacted in its strings and its keys. */
export function redactJson<T>(value: T, secrets: readonly string[]): T {
  if (secrets.length === 0) return value;
  const visit = (item: unknown): unknown => {
    if (typeof item === 'string') return redact(item, secrets);
    if (typeof item !== 'object' || item === null) return item;
    if (Array.isArray(item)) return item.map(visit);
    return Object.fromEntries(Object.entries(item).map(([key, each]) => [redact(key, secrets), visit(each)]));
  };
  return visit(value) as T;
}
