/**
 * Shows and parses JSON exactly, so that a person approves what is really there and sends what was really
 * typed.
 */
import type { Json } from '../../agent/types/json.js';

/**
 * Characters that are invisible, reorder their neighbours or look like a space. Tabs and line feeds are not
 * included.
 */
const HIDDEN = /((?![ \t\n])[\p{Cc}\p{Cf}\p{Cs}\p{Co}\p{Z}\p{Default_Ignorable_Code_Point}\u2800])/gu;
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*|[{}:]/g;

export function escapeOf(character: string): string {
  return character
    .split('')
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .join('');
}

/** Splits text so that the pieces at odd indexes are the hidden characters. */
export const splitHidden = (text: string) => text.split(HIDDEN);

export const hasHidden = (value: Json) => JSON.stringify(value).search(HIDDEN) >= 0;

/** Formats a value with its hidden characters escaped. The text parses back to the same value. */
export const toEditable = (value: Json) => JSON.stringify(value, null, 2).replace(HIDDEN, escapeOf);

/** Normalises a decimal number's digits, so that two spellings of one number compare as equal. */
function canonical(number: string): string {
  const [, whole = '', fraction = '', exponent = '0'] = /^-?(\d+)(?:\.(\d+))?(?:e(.+))?$/i.exec(number) ?? [];
  const digits = (whole + fraction).replace(/^0+/, '');
  const significant = digits.replace(/0+$/, '');
  return (
    significant && `${significant}e${Number(exponent) - fraction.length + digits.length - significant.length}`
  );
}

/** Like `JSON.parse`, but throws instead of rounding a number or dropping a duplicate key. */
export function parseExact(text: string): Json {
  let value: Json;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new Error(`This is not JSON. ${(error as Error).message}`);
  }
  const objects: Set<string>[] = [];
  let before = '';
  for (const [token] of text.matchAll(TOKENS)) {
    if (token === '{') objects.push(new Set());
    else if (token === '}') objects.pop();
    else if (token === ':') {
      const key = JSON.parse(before);
      if (objects.at(-1)?.has(key)) throw new Error(`The key ${before} is given twice.`);
      objects.at(-1)?.add(key);
    } else if (!token.startsWith('"') && canonical(token) !== canonical(String(Number(token))))
      throw new Error(`The number ${token} cannot be sent exactly: it would become ${Number(token)}.`);
    before = token;
  }
  return value;
}
