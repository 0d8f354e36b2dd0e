import { isObject } from '../agent/types/json.js';
import type { Fields } from '../agent/types/json-fields.js';
import { mapValues } from './walk.js';

/** Returns a keyword's value in its proper type, or undefined when the value cannot be read as that type. */
type Reader = (value: unknown) => unknown;

export const TYPES = ['object', 'array', 'string', 'number', 'integer', 'boolean', 'null'];

const only =
  (test: (value: unknown) => boolean): Reader =>
  (value) =>
    test(value) ? value : undefined;
const text = only((value) => typeof value === 'string');
const flag = only((value) => typeof value === 'boolean');
const schema = only((value) => typeof value === 'boolean' || isObject(value));
const schemas = only((value) => Array.isArray(value) && value.length > 0);
const names: Reader = (value) =>
  Array.isArray(value) ? [...new Set(value.filter((name) => typeof name === 'string'))] : undefined;
const numeric =
  (test: (value: number) => boolean = () => true): Reader =>
  (value) => {
    const number = typeof value === 'string' && value.trim() ? Number(value) : value;
    return typeof number === 'number' && Number.isFinite(number) && test(number) ? number : undefined;
  };
const byName =
  (read: Reader): Reader =>
  (value) =>
    isObject(value) ? withoutUndefined(mapValues(value, read)) : undefined;

/**
 * The forms of drafts 4 and 7 are accepted too: a list of `items`, `dependencies`, and a boolean as an
 * exclusive bound.
 */
const READERS: readonly [keywords: string, read: Reader][] = [
  ['title description $comment $ref format contentEncoding contentMediaType', text],
  ['uniqueItems deprecated readOnly writeOnly', flag],
  ['enum examples', only(Array.isArray)],
  ['minimum maximum', numeric()],
  ['exclusiveMinimum exclusiveMaximum', (value) => flag(value) ?? numeric()(value)],
  ['multipleOf', numeric((value) => value > 0)],
  [
    'minLength maxLength minItems maxItems minProperties maxProperties minContains maxContains',
    numeric((value) => Number.isInteger(value) && value >= 0),
  ],
  ['pattern', only(isPattern)],
  ['required', names],
  ['dependentRequired', byName(names)],
  ['dependencies', byName((value) => names(value) ?? schema(value))],
  ['properties patternProperties dependentSchemas $defs definitions', only(isObject)],
  ['allOf anyOf oneOf prefixItems', schemas],
  ['items', (value) => schemas(value) ?? schema(value)],
  ['not if then else contains propertyNames contentSchema', schema],
  ['additionalProperties additionalItems unevaluatedProperties unevaluatedItems', schema],
  [
    'type',
    (value) => {
      const types = [...new Set([value].flat())];
      if (!types.length || !types.every((type) => TYPES.includes(type as string))) return undefined;
      return Array.isArray(value) ? types : value;
    },
  ],
];
const READER_OF: ReadonlyMap<string, Reader> = new Map(
  READERS.flatMap(([keywords, read]) => keywords.split(' ').map((keyword) => [keyword, read] as const)),
);

/**
 * Returns one level of a schema without the keywords whose values have the wrong type. A number in quotes is
 * read as that number. One invalid keyword can make a provider reject a whole request, or a validator throw.
 */
export function withValidKeywords(node: Fields): Fields {
  return withoutUndefined(
    mapValues(node, (value, keyword) => {
      if (value === null && keyword !== 'const' && keyword !== 'default') return undefined;
      const read = READER_OF.get(keyword);
      return read ? read(value) : value;
    }),
  );
}

/** Whether JSON Schema gives the keyword a meaning. */
export function isKeyword(keyword: string): boolean {
  return READER_OF.has(keyword) || keyword === 'const' || keyword === 'default' || keyword.startsWith('$');
}

function isPattern(value: unknown): boolean {
  try {
    return typeof value === 'string' && Boolean(new RegExp(value));
  } catch {
    return false;
  }
}

function withoutUndefined(fields: Fields): Fields {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}

const ANNOTATIONS = [
  'title',
  'description',
  'default',
  'examples',
  'deprecated',
  'readOnly',
  'writeOnly',
  '$comment',
  'discriminator',
];

/** Whether a keyword only describes a value, and checks nothing. */
export function isAnnotation(keyword: string): boolean {
  return ANNOTATIONS.includes(keyword);
}
