import { createHash } from 'node:crypto';
import { canonicalJson } from '../agent/types/json.js';

/** Makes an id of 128 bits that is the same for the same values. */
export function digest(...values: unknown[]): string {
  return createHash('sha256').update(canonicalJson(values)).digest('hex').slice(0, 32);
}
