/** JSON Schema ignores a keyword that it does not know, so a slip in one would silently check nothing. */
import { isObject } from '../agent/types/json.js';
import type { Path, Problem } from './problems.js';
import { resolveRef } from './references.js';
import { closestName, suggestion } from './suggest.js';
import { toUnicodePattern } from './unicode-pattern.js';

const TYPES = ['object', 'array', 'string', 'number', 'integer', 'boolean', 'null'];
const BY_NAME = ['properties', 'patternProperties', 'dependentSchemas', '$defs', 'definitions'];
const NESTED = [
  ...['items', 'prefixItems', 'additionalItems', 'contains', 'additionalProperties', 'propertyNames'],
  ...['unevaluatedItems', 'unevaluatedProperties', 'allOf', 'anyOf', 'oneOf', 'not', 'if', 'then', 'else'],
];
const NUMBERS = [
  ...['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum', 'multipleOf', 'minLength', 'maxLength'],
  ...['minItems', 'maxItems', 'minContains', 'maxContains', 'minProperties', 'maxProperties'],
];
const LISTS = ['required', 'enum', 'examples'];
const KEYWORDS = [
  ...[...BY_NAME, ...NESTED, ...NUMBERS, ...LISTS, 'type', 'const', 'pattern', 'format', 'uniqueItems'],
  ...[
    'dependentRequired',
    'dependencies',
    'title',
    'description',
    'default',
    'deprecated',
    'readOnly',
    'writeOnly',
  ],
  ...['nullable', 'contentEncoding', 'contentMediaType', '$ref', '$schema', '$id', '$anchor', '$comment'],
];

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

export function lintDocumentSchema(root: unknown): Problem | undefined {
  // With ids in it, a pointer may start from a part of the schema.
  const pointsFromRoot = !JSON.stringify(root).includes('"$id":');
  const leadsNowhere = (ref: unknown) =>
    pointsFromRoot &&
    typeof ref === 'string' &&
    ref.startsWith('#/') &&
    isObject(root) &&
    resolveRef(root, ref) === undefined;

  function* slipsIn(schema: unknown, path: Path): Generator<Problem> {
    if (typeof schema === 'boolean') return;
    if (!isObject(schema))
      return yield { path, message: 'It must be a JSON Schema, such as { type: string }.' };
    const fields = Object.keys(schema.properties ?? {});
    for (const name of Array.isArray(schema.required) ? schema.required : []) {
      const near = fields.includes(name) ? undefined : closestName(String(name), fields);
      if (near)
        yield {
          path: [...path, 'required'],
          message: `There is no property "${name}". Did you mean "${near}"?`,
        };
    }
    if (leadsNowhere(schema.$ref))
      yield { path: [...path, '$ref'], message: `The schema has nothing at "${schema.$ref}".` };
    for (const [keyword, value] of Object.entries(schema)) {
      const here = [...path, keyword];
      const message = problemWith(keyword, value);
      if (message) yield { path: here, message };
      else if (BY_NAME.includes(keyword) || (NESTED.includes(keyword) && Array.isArray(value))) {
        const members = Array.isArray(value) ? value.entries() : Object.entries(value as object);
        for (const [key, member] of members) yield* slipsIn(member, [...here, key]);
      } else if (NESTED.includes(keyword)) yield* slipsIn(value, here);
    }
  }

  const [first] = slipsIn(root, []);
  return first;
}

function problemWith(keyword: string, value: unknown): string | undefined {
  if (!KEYWORDS.includes(keyword) && !keyword.startsWith('x-')) {
    const near = COMPARISONS.get(keyword) ?? closestName(keyword, KEYWORDS);
    return `JSON Schema has no such keyword. ${near ? `Did you mean "${near}"?` : 'A field belongs under "properties".'}`;
  }
  if (BY_NAME.includes(keyword) && !isObject(value)) return 'It must be names, each with its schema.';
  if (NUMBERS.includes(keyword) && typeof value !== 'number') return 'It must be a number.';
  if (LISTS.includes(keyword) && !Array.isArray(value)) return 'It must be a list.';
  if (keyword === 'pattern' && !isPattern(value)) return 'It is not a regular expression.';
  const stray = keyword === 'type' ? [value].flat().findIndex((type) => !TYPES.includes(type as string)) : -1;
  if (stray < 0) return undefined;
  const type = [value].flat()[stray];
  return type === null
    ? 'Put "null" in quotes.'
    : `There is no such type. ${suggestion(String(type), TYPES)}`;
}

function isPattern(value: unknown): boolean {
  return typeof value === 'string' && toUnicodePattern(value) !== undefined;
}
