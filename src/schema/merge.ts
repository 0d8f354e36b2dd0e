/**
 * Merges several schemas into one that accepts what all of them accept. Providers' strict modes have no
 * `allOf`, and allow no keywords beside a `$ref` or a union.
 *
 * References and `allOf` are expanded first. The other members are then distributed over each union, and what
 * remains is combined keyword by keyword. Wherever the result would not be exact, there is no result. The one
 * exception is `additionalProperties: false`, which `combineKeyword` explains.
 */
import { canonicalJson, isObject } from '../agent/types/json.js';
import { type Fields, fieldsOf } from '../agent/types/json-fields.js';
import { isAnnotation } from './keywords.js';

/** Keywords whose meaning depends on the keywords beside them, which a merge would change. */
const CONTEXTUAL = [
  'patternProperties',
  'unevaluatedProperties',
  'unevaluatedItems',
  'prefixItems',
  'if',
  'contains',
];
const LOWER_BOUNDS = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems', 'minProperties'];
const UPPER_BOUNDS = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems', 'maxProperties'];
const MAX_DEPTH = 64;
const MAX_BRANCHES = 256;
const MAX_STEPS = 5000;
/** How many characters of JSON all of a schema's merges may combine. It bounds the size of what they make. */
const MAX_COMBINED_CHARACTERS = 8_000_000;

/**
 * Returns one schema that is equivalent to all of `members` together, or undefined if they cannot be merged.
 */
export type Merge = (members: unknown[]) => Fields | undefined;

/**
 * Makes the merge function for one schema. Its merges share one budget of steps and of size, since
 * following references and distributing over unions can grow without bound.
 */
export function createMerge(resolve: (ref: string) => unknown): Merge {
  let steps = 0;
  let characters = 0;

  function combineWithinBudget(a: Fields | undefined, b: Fields): Fields | undefined {
    if (!a) return undefined;
    characters += JSON.stringify([a, b]).length;
    return characters > MAX_COMBINED_CHARACTERS ? undefined : combine(a, b);
  }

  function merge(members: unknown[], depth: number): Fields | undefined {
    if (++steps > MAX_STEPS || characters > MAX_COMBINED_CHARACTERS || depth > MAX_DEPTH) return undefined;
    const schemas = members.filter((member) => member !== true);
    if (!schemas.every(isObject)) return undefined;

    for (const [index, schema] of schemas.entries()) {
      const replaced = (keyword: string, ...added: unknown[]) => {
        const { [keyword]: _, ...rest } = schema;
        return [...schemas.slice(0, index), rest, ...added, ...schemas.slice(index + 1)];
      };
      if (typeof schema.$ref === 'string') return merge(replaced('$ref', resolve(schema.$ref)), depth + 1);
      if (Array.isArray(schema.allOf)) return merge(replaced('allOf', ...schema.allOf), depth + 1);
    }

    const sizes = schemas.flatMap(({ anyOf, oneOf }) =>
      [anyOf, oneOf].filter(Array.isArray).map(({ length }) => length),
    );
    if (sizes.reduce((product, size) => product * size, 1) > MAX_BRANCHES) return undefined;

    for (const keyword of ['anyOf', 'oneOf']) {
      const union = schemas.find((schema) => Array.isArray(schema[keyword]));
      if (!union) continue;
      const { [keyword]: branches, ...rest } = union;
      const others = schemas.map((schema) => Object.entries(schema === union ? rest : schema));
      const shared = others.map((entries) =>
        Object.fromEntries(entries.filter(([key]) => !isAnnotation(key))),
      );
      const annotations = Object.fromEntries(
        others
          .flat()
          .filter(([key]) => isAnnotation(key))
          .reverse(),
      );
      const merged = (branches as unknown[]).map((branch) => merge([...shared, branch], depth + 1));
      return merged.includes(undefined) ? undefined : { ...annotations, [keyword]: merged };
    }
    return schemas.reduce<Fields | undefined>(combineWithinBudget, {});
  }

  return (members) => merge(members, 0);
}

function combine(a: Fields, b: Fields): Fields | undefined {
  if (dependsOnContext(a, b) || dependsOnContext(b, a)) return undefined;
  const combined = new Map(Object.entries(a));
  for (const [keyword, value] of Object.entries(b)) {
    const both = combined.has(keyword) ? combineKeyword(keyword, combined.get(keyword), value) : value;
    if (both === undefined) return undefined;
    combined.set(keyword, both);
  }
  return Object.fromEntries(combined);
}

function dependsOnContext(schema: Fields, other: Fields): boolean {
  if (Object.keys(other).every(isAnnotation)) return false;
  const limitsOthers = Object.keys(fieldsOf(schema.additionalProperties)).length > 0;
  return CONTEXTUAL.some((keyword) => keyword in schema) || (limitsOthers && 'properties' in other);
}

function combineKeyword(keyword: string, a: unknown, b: unknown): unknown {
  if (isAnnotation(keyword) || canonicalJson(a) === canonicalJson(b)) return a;
  if (typeof a === 'number' && typeof b === 'number') {
    if (LOWER_BOUNDS.includes(keyword)) return Math.max(a, b);
    if (UPPER_BOUNDS.includes(keyword)) return Math.min(a, b);
  }
  switch (keyword) {
    case 'required':
      return [...new Set([a, b].flat())];
    case 'type': {
      const widen = (types: unknown) =>
        [types].flat().flatMap((type) => (type === 'number' ? [type, 'integer'] : [type]));
      const types = shared(widen(a), widen(b))?.filter(
        (type, _, all) => type !== 'integer' || !all.includes('number'),
      );
      return types?.length === 1 ? types[0] : types;
    }
    case 'enum':
      return Array.isArray(a) && Array.isArray(b) ? shared(a, b) : undefined;
    case 'items':
      return isObject(a) && isObject(b) ? { allOf: [a, b] } : undefined;
    case 'properties': {
      const combined = new Map(Object.entries(fieldsOf(a)));
      for (const [name, schema] of Object.entries(fieldsOf(b))) {
        combined.set(name, combined.has(name) ? { allOf: [combined.get(name), schema] } : schema);
      }
      return Object.fromEntries(combined);
    }
    case 'additionalProperties':
      // Read literally, a member with `additionalProperties: false` rejects the other members' properties,
      // and so rejects every value. Its author meant an object with the properties of all the members.
      return a === false || b === false ? false : { allOf: [a, b] };
    default:
      return undefined;
  }
}

function shared(a: unknown[], b: unknown[]): unknown[] | undefined {
  const inB = new Set(b.map(canonicalJson));
  const both = [...new Set(a)].filter((item) => inB.has(canonicalJson(item)));
  return both.length ? both : undefined;
}
