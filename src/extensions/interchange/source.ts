import { messageOf } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { decodeText } from '../../files/decode-text.js';
import { encodeValue, REQUEST_DEPTH } from '../../schema/encode-value.js';
import type { Place } from './place.js';

/** A copy of the caller's JSON, whether that is text, bytes or already parsed. */
export function readSource(source: unknown, place: Place): Json {
  const value =
    typeof source === 'string' || source instanceof Uint8Array ? parse(textOf(source, place), place) : source;
  try {
    return encodeValue(value, 'It', { exact: true, maxDepth: REQUEST_DEPTH });
  } catch (error) {
    throw place.error(messageOf(error).replace(/\.$/, ''));
  }
}

/** Python's integers have no bound. One that JavaScript would round, such as an account number, becomes text. */
export function parseKeepingDigits(text: string, place: Place): Json {
  const value = JSON.parse(text);
  if (!/\d{16}/.test(text)) return value;
  let inString = false;
  let quoted = 0;
  // Escapes, quotes and numbers are matched one by one: a pattern for whole strings overflows on long ones.
  const exact = text.replace(/\\.|"|-?\d[\d.eE+-]*/g, (token) => {
    if (token === '"') inString = !inString;
    if (inString || !/^-?\d+$/.test(token) || Number.isSafeInteger(Number(token))) return token;
    quoted++;
    return `"${token}"`;
  });
  if (quoted === 0) return value;
  place.warn('integers too large for JavaScript became text, so that they keep every digit');
  return JSON.parse(exact);
}

function textOf(source: string | Uint8Array, place: Place): string {
  if (typeof source === 'string') return source.replace(/^\ufeff/, '');
  try {
    return decodeText('the JSON', source, { fix: 'Save it as UTF-8' });
  } catch (error) {
    throw place.error(messageOf(error));
  }
}

function parse(text: string, place: Place): Json {
  try {
    return parseKeepingDigits(text, place);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    const printed = /^\s*b['"]/.test(text)
      ? ". It looks like Python's bytes, printed: decode them first"
      : '';
    throw place.error(`they are not JSON (${error.message})${printed}`);
  }
}
