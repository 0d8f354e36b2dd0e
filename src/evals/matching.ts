import { canonicalJson, isObject } from '../agent/types/json.js';
import { clip } from '../agent/types/text.js';

export function isEqualJson(a: unknown, b: unknown): boolean {
  return canonicalJson(a) === canonicalJson(b);
}

/**
 * Whether `actual` matches `wanted`. Objects may have extra fields at any depth. Everything else must be
 * equal, since this decides which calls are approved.
 */
export function hasFields(actual: unknown, wanted: unknown): boolean {
  if (!isObject(wanted)) return isEqualJson(actual, wanted);
  return isObject(actual) && everyField(actual, wanted, hasFields);
}

/** Looser than `hasFields`: text may be a part of a text, and items may be anywhere in a list. */
export function containsPart(actual: unknown, part: unknown, normalize: (text: string) => string): boolean {
  const within = (whole: unknown, piece: unknown) => containsPart(whole, piece, normalize);
  if (Array.isArray(part))
    return part.length ? part.every((item) => within(actual, item)) : isEqualJson(actual, part);
  if (Array.isArray(actual)) return actual.some((item) => within(item, part));
  if (isObject(part)) return isObject(actual) && everyField(actual, part, within);
  if (typeof part !== 'string' || part === '') return actual === part;
  if (isObject(actual)) return Object.values(actual).some((member) => within(member, part));
  return typeof actual === 'string' && normalize(actual).includes(normalize(part));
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

/**
 * A pattern may name a service's action with a dot, as a profile does, although the tool's name has an
 * underscore.
 */
export function isSameToolName(tool: string | undefined, name: string): boolean {
  return tool === name || tool === name.replace('.', '_');
}
