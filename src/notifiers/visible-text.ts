/** Makes untrusted text show all that it holds. The console escapes the same characters. */
import type { Json } from '../agent/types/json.js';

/** Characters that are invisible, reorder their neighbours or look like a space. */
const HIDDEN = /(?![ \t\n])[\p{Cc}\p{Cf}\p{Cs}\p{Co}\p{Z}\p{Default_Ignorable_Code_Point}\u2800]/gu;

const escapeUnit = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;

export function visibleText(text: string): string {
  return text.replace(HIDDEN, (character) => character.split('').map(escapeUnit).join(''));
}

/** Also escapes line breaks, so that the text cannot pass for a line of the notice's own. */
export function visibleLine(text: string): string {
  return visibleText(text).replace(/[\t\n]/g, escapeUnit);
}

/** The text parses back to the same value. */
export function visibleJson(value: Json): string {
  return visibleText(JSON.stringify(value, null, 2));
}

/** Shortens text to about `length` characters, and says how many are missing. */
export function clip(text: string, length: number): string {
  if (text.length <= length) return text;
  return `${text.slice(0, length).toWellFormed()}… (${text.length - length} more characters are not shown)`;
}
