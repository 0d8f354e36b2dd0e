import { createHash } from 'node:crypto';
import { canonicalJson } from '../agent/types/json.js';

/** Equal for equal values, whatever the order of their keys. */
export function digest(value: unknown, length = 24): string {
  return createHash('sha256').update(canonicalJson(value)).digest('hex').slice(0, length);
}
