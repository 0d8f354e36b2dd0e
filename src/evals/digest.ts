import { createHash } from 'node:crypto';
import { canonicalJson } from '../agent/types/json.js';

/** Hashes a value. The order of its keys makes no difference. */
export function digest(value: unknown, length = 24): string {
  return createHash('sha256').update(canonicalJson(value)).digest('hex').slice(0, length);
}
