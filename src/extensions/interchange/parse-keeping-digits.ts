import type { Json } from '../../agent/types/json.js';
import type { JsonLocation } from './json-location.js';

/** Python's integers have no bound. One that JavaScript would round, such as an account number, becomes text. */
export function parseKeepingDigits(text: string, location: JsonLocation): Json {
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
  location.warn('integers too large for JavaScript became text, so that they keep every digit');
  return JSON.parse(exact);
}
