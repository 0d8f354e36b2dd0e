import type { Json } from '../../agent/types/json.js';
import type { JsonLocation } from './json-location.js';

/**
 * Parses JSON from Python, whose integers have no bound. An integer that JavaScript would round, such as an
 * account number, becomes a string.
 */
export function parseKeepingDigits(text: string, location: JsonLocation): Json {
  const value = JSON.parse(text);
  if (!/\d{16}/.test(text)) return value;
  let inString = false;
  let quoted = 0;
  // Escapes, quotes and numbers are matched separately, because a pattern for whole strings overflows the
  // stack on a long string.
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
