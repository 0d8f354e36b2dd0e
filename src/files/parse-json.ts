import { messageOf, PerdureError } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import { FENCE_MESSAGE, markdownFenceLine } from './markdown-fence.js';

/** Parses JSON that a person or another program has written. `name` names its source in errors. */
export function parseJson(name: string, text: string): Json {
  const invalid = (problem: string) => new PerdureError('invalid_input', `${name} ${problem}`);
  try {
    return JSON.parse(text, (_key, value: unknown) => {
      // An account number that lost its last digits would name another account.
      if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER)
        throw invalid('holds a number too large to keep exactly. Write it as a string.');
      return value;
    });
  } catch (error) {
    if (error instanceof PerdureError) throw error;
    const fence = markdownFenceLine(text);
    if (fence) throw invalid(`is not JSON at line ${fence}. ${FENCE_MESSAGE}`);
    throw invalid(error instanceof RangeError ? 'is nested too deeply.' : `is not JSON: ${messageOf(error)}`);
  }
}
