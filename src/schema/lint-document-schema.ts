/**
 * Lints a JSON Schema that a person has written in a YAML or JSON document, such as a profile or a dataset.
 *
 * JSON Schema ignores a keyword that it does not know, so a misspelt keyword would silently check nothing.
 * This linter therefore rejects every unknown keyword, and gives the path of the mistake so that the error
 * can name its line. `lint-code-schema.ts` is the linter for schemas that are passed in code.
 */
import { isObject } from '../agent/types/json.js';
import { TYPES } from './keywords.js';
import { exceededLimit } from './limits.js';
import type { Path, Problem } from './problems.js';
import { resolveRef } from './references.js';
import { closestName, suggestion } from './suggest.js';
import { toUnicodePattern } from './unicode-pattern.js';

const BY_NAME = ['properties', 'patternProperties', 'dependentSchemas', '$defs', 'definitions'];
const NESTED = [
  'items',
  'prefixItems',
  'additionalItems',
  'contains',
  'additionalProperties',
  'propertyNames',
  'unevaluatedItems',
  'unevaluatedProperties',
  'allOf',
  'anyOf',
  'oneOf',
  'not',
  'if',
  'then',
  'else',
];
const NUMBERS = [
  'minimum',
  'maximum',
  'exclusiveMinimum',
  'exclusiveMaximum',
  'multipleOf',
  'minLength',
  'maxLength',
  'minItems',
  'maxItems',
  'minContains',
  'maxContains',
  'minProperties',
  'maxProperties',
];
const LISTS = ['required', 'enum', 'examples'];
const KEYWORDS = [
  ...BY_NAME,
  ...NESTED,
  ...NUMBERS,
  ...LISTS,
  'type',
  'const',
  'pattern',
  'format',
  'uniqueItems',
  'dependentRequired',
  'dependencies',
  'title',
  'description',
  'default',
  'deprecated',
  'readOnly',
  'writeOnly',
  'nullable',
  'contentEncoding',
  'contentMediaType',
  '$ref',
  '$schema',
  '$id',
  '$anchor',
  '$comment',
];

/** Each check compares a required name with every property of its object. */
const MAX_SPELLING_CHECKS = 20;

/** The keywords that people mean when they write a comparison operator. */
const COMPARISONS = new Map(
  Object.entries({
    gt: 'exclusiveMinimum',
    gte: 'minimum',
    lt: 'exclusiveMaximum',
    lte: 'maximum',
    eq: 'const',
    in: 'enum',
  }),
);

/** Returns the first mistake in a schema, if there is one. */
export function lintDocumentSchema(root: unknown): Problem | undefined {
  const excess = exceededLimit(root);
  if (excess) return { path: [], message: `The schema ${excess}.` };
  // In a schema that has an `$id`, a pointer may start from a subschema, so pointers are not checked.
  const pointsFromRoot = !JSON.stringify(root).includes('"$id":');
  const isBrokenRef = (ref: unknown) =>
    pointsFromRoot &&
    typeof ref === 'string' &&
    ref.startsWith('#/') &&
    isObject(root) &&
    resolveRef(root, ref) === undefined;

  function* problemsIn(schema: unknown, path: Path): Generator<Problem> {
    if (typeof schema === 'boolean') return;
    if (!isObject(schema))
      return yield { path, message: 'It must be a JSON Schema, such as { type: string }.' };
    const fields = Object.keys(schema.properties ?? {});
    const listed = new Set(fields);
    const unlisted = (Array.isArray(schema.required) ? schema.required : []).filter(
      (name) => !listed.has(name),
    );
    for (const name of unlisted.slice(0, MAX_SPELLING_CHECKS)) {
      const closest = closestName(String(name), fields);
      if (closest)
        yield {
          path: [...path, 'required'],
          message: `There is no property "${name}". Did you mean "${closest}"?`,
        };
    }
    if (isBrokenRef(schema.$ref))
      yield { path: [...path, '$ref'], message: `The schema has nothing at "${schema.$ref}".` };
    for (const [keyword, value] of Object.entries(schema)) {
      const here = [...path, keyword];
      const message = problemWith(keyword, value);
      if (message) yield { path: here, message };
      else if (BY_NAME.includes(keyword) || (NESTED.includes(keyword) && Array.isArray(value))) {
        const members = Array.isArray(value) ? value.entries() : Object.entries(value as object);
        for (const [key, member] of members) yield* problemsIn(member, [...here, key]);
      } else if (NESTED.includes(keyword)) yield* problemsIn(value, here);
    }
  }

  const [first] = problemsIn(root, []);
  return first;
}

function problemWith(keyword: string, value: unknown): string | undefined {
  if (!KEYWORDS.includes(keyword) && !keyword.startsWith('x-')) {
    const closest = COMPARISONS.get(keyword) ?? closestName(keyword, KEYWORDS);
    return `JSON Schema has no such keyword. ${closest ? `Did you mean "${closest}"?` : 'A field belongs under "properties".'}`;
  }
  if (BY_NAME.includes(keyword) && !isObject(value)) return 'It must be names, each with its schema.';
  if (NUMBERS.includes(keyword) && typeof value !== 'number') return 'It must be a number.';
  if (LISTS.includes(keyword) && !Array.isArray(value)) return 'It must be a list.';
  if (keyword === 'pattern' && !isPattern(value)) return 'It is not a regular expression.';
  const unknownAt =
    keyword === 'type' ? [value].flat().findIndex((type) => !TYPES.includes(type as string)) : -1;
  if (unknownAt < 0) return undefined;
  const type = [value].flat()[unknownAt];
  return type === null
    ? 'Put "null" in quotes.'
    : `There is no such type. ${suggestion(String(type), TYPES)}`;
}

function isPattern(value: unknown): boolean {
  return typeof value === 'string' && toUnicodePattern(value) !== undefined;
}
