import { canonicalJson, isObject } from '../agent/types/json.js';
import { isAnnotation } from './keywords.js';

type Fields = Record<string, unknown>;

const fieldsOf = (value: unknown): Fields => (isObject(value) ? value : {});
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

/** Gives one schema that means all of `members`, or undefined when there is no such schema to be had. */
export type Merge = (members: unknown[]) => Fields | undefined;

/** One budget covers all of a schema's merges, since distributing over unions can grow without bound. */
export function createMerge(resolve: (ref: string) => unknown): Merge {
  let steps = 0;

  function merge(members: unknown[], depth: number): Fields | undefined {
    if (++steps > MAX_STEPS || depth > MAX_DEPTH) return undefined;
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
      const notes = Object.fromEntries(
        others
          .flat()
          .filter(([key]) => isAnnotation(key))
          .reverse(),
      );
      const merged = (branches as unknown[]).map((branch) => merge([...shared, branch], depth + 1));
      return merged.includes(undefined) ? undefined : { ...notes, [keyword]: merged };
    }
    return schemas.reduce<Fields | undefined>((sum, schema) => sum && combine(sum, schema), {});
  }

  return (members) => merge(members, 0);
}

function combine(a: Fields, b: Fields): Fields | undefined {
  if (dependsOnContext(a, b) || dependsOnContext(b, a)) return undefined;
  const sum = new Map(Object.entries(a));
  for (const [keyword, value] of Object.entries(b)) {
    const both = sum.has(keyword) ? combineKeyword(keyword, sum.get(keyword), value) : value;
    if (both === undefined) return undefined;
    sum.set(keyword, both);
  }
  return Object.fromEntries(sum);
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
      const sum = new Map(Object.entries(fieldsOf(a)));
      for (const [name, schema] of Object.entries(fieldsOf(b))) {
        sum.set(name, sum.has(name) ? { allOf: [sum.get(name), schema] } : schema);
      }
      return Object.fromEntries(sum);
    }
    case 'additionalProperties':
      // Read to the letter, a closed member refuses the other members' properties, and so every value.
      // Its author meant an object with the properties of them all.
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
