import { canonicalJson, isObject } from '../agent/types/json.js';
import { clip } from '../agent/types/text.js';

export function same(a: unknown, b: unknown): boolean {
  return canonicalJson(a) === canonicalJson(b);
}

/** Objects may have more fields, at any depth. All else must be equal, since this decides what is approved. */
export function hasFields(actual: unknown, wanted: unknown): boolean {
  if (!isObject(wanted)) return same(actual, wanted);
  return isObject(actual) && everyField(actual, wanted, hasFields);
}

/** Looser than `hasFields`: text may be a part of a text, and items may be anywhere in a list. */
export function holds(actual: unknown, part: unknown, fold: (text: string) => string): boolean {
  const within = (whole: unknown, piece: unknown) => holds(whole, piece, fold);
  if (Array.isArray(part))
    return part.length ? part.every((item) => within(actual, item)) : same(actual, part);
  if (Array.isArray(actual)) return actual.some((item) => within(item, part));
  if (isObject(part)) return isObject(actual) && everyField(actual, part, within);
  if (typeof part !== 'string' || part === '') return actual === part;
  if (isObject(actual)) return Object.values(actual).some((member) => within(member, part));
  return typeof actual === 'string' && fold(actual).includes(fold(part));
}

function everyField(
  actual: Record<string, unknown>,
  wanted: Record<string, unknown>,
  fits: (actual: unknown, wanted: unknown) => boolean,
): boolean {
  return Object.entries(wanted).every(
    ([key, value]) => Object.hasOwn(actual, key) && fits(actual[key], value),
  );
}

/** A value, short enough to go in a reason. */
export function quote(value: unknown): string {
  return clip(JSON.stringify(value) ?? 'nothing', 200);
}

/** A service's action may be named as a profile names it, with a dot. */
export function isNamed(tool: string | undefined, name: string): boolean {
  return tool === name || tool === name.replace('.', '_');
}
