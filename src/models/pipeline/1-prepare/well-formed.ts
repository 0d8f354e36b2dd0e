import { isObject } from '../../../agent/types/json.js';
import type { ModelRequest } from '../../../agent/types/model.js';
import { asUnanswered, isUnanswered } from '../../../agent/types/repair-transcript.js';

/**
 * The frozen messages that are known to be well formed. Each is part of every later request, and is checked
 * only once.
 */
const checked = new WeakSet<object>();

export function wellFormedRequest({ messages, ...rest }: ModelRequest): ModelRequest {
  const fixedMessages = messages.map((message) => {
    if (checked.has(message)) return message;
    const fixed = wellFormed(message);
    if (fixed === message && isDeepFrozen(message)) checked.add(message);
    return fixed;
  });
  return { ...wellFormed(rest), messages: fixedMessages };
}

export function isDeepFrozen(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return true;
  return Object.isFrozen(value) && Object.values(value).every(isDeepFrozen);
}

/** Replaces lone surrogates in all strings and keys, since providers reject a body that has one anywhere. */
export function wellFormed<T>(value: T): T {
  if (isWellFormed(value)) return value;
  if (typeof value === 'string') return value.toWellFormed() as T;
  if (Array.isArray(value)) return value.map(wellFormed) as T;
  if (!isObject(value)) return value;
  const copy = Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key.toWellFormed(), wellFormed(item)]),
  );
  return (isUnanswered(value) ? asUnanswered(copy) : copy) as T;
}

function isWellFormed(value: unknown): boolean {
  if (typeof value === 'string') return value.isWellFormed();
  if (typeof value !== 'object' || value === null) return true;
  if (Array.isArray(value)) return value.every(isWellFormed);
  for (const key in value) if (!key.isWellFormed() || !isWellFormed(value[key as keyof object])) return false;
  return true;
}
