/**
 * Converts a schema for a provider's strict mode, in which the model can only write values that fit.
 *
 * Strict mode accepts a subset of JSON Schema. Every object is closed, and a constraint that the provider
 * cannot enforce moves into the description. Where the provider requires every property, an optional property
 * becomes nullable, and `withoutAddedNulls` removes those nulls from the model's arguments again.
 */
import { dereference, validate } from '@cfworker/json-schema';
import { isObject, type Json } from '../../agent/types/json.js';
import { arrayOf, type Fields, fieldsOf, stringOf } from '../../agent/types/json-fields.js';
import { isAnnotation } from '../keywords.js';
import { meterValidation, type ValidationMeter } from '../limits.js';
import { createMerge } from '../merge.js';
import { resolveRef } from '../references.js';
import { mapValues, typesOf } from '../walk.js';
import type { StrictCounts } from './allowance.js';
import { hasWordBoundary, isPortablePattern } from './patterns.js';

/** What one provider's strict mode can enforce. */
export interface StrictRules {
  /** Whether a tool with no `strict` option is sent as strict, if its schema converts without loss. */
  byDefault: boolean;
  requiresEveryProperty: boolean;
  allowsRecursion: boolean;
  allowsWordBoundaries: boolean;
  /** The constraint keywords that the provider enforces, such as `minimum`. */
  constraints: readonly string[];
  /** The values of `format` that the provider enforces. */
  formats: readonly string[];
  requestLimits?: StrictCounts;
}

export interface StrictSchema {
  schema: Fields;
  /** True if the conversion only closed objects that did not say whether they were open. */
  lossless: boolean;
  addedNulls: AddedNulls;
}

const LIMITS = { depth: 10, properties: 5000, enumValues: 250, characters: 120_000 };
const STRUCTURE = ['type', 'enum', 'const', 'title', 'description'];

class InexpressibleError extends Error {}

/**
 * Converts a normalized schema with its `$defs`. Returns the reason instead if strict mode cannot express the
 * schema.
 */
export function toStrict(source: Fields, rules: StrictRules): StrictSchema | string {
  const { $defs, ...root } = source;
  const merge = createMerge((ref) => resolveRef(source, ref));
  const fits = createFits($defs, null);
  const addedNulls: AddedNulls = new Map();
  const defs = new Map<string, Fields | undefined>();
  const used = { properties: 0, enumValues: 0 };
  let lossless = true;

  function convert(node: unknown, depth: number): Fields {
    if (!isObject(node)) throw new InexpressibleError('a part of it has no type');
    if (depth > LIMITS.depth) throw new InexpressibleError('it is nested too deeply');
    if (node.allOf) throw new InexpressibleError('its allOf cannot be merged');
    if (node.prefixItems) throw new InexpressibleError('it holds a tuple');
    return node.$ref || node.anyOf || node.oneOf ? convertIndirect(node, depth) : convertTyped(node, depth);
  }

  function convertIndirect(node: Fields, depth: number): Fields {
    const [keyword = '', ...others] = Object.keys(node).filter((key) => !isAnnotation(key));
    if (others.length) {
      const merged = merge([node]);
      if (!merged)
        throw new InexpressibleError('it has keywords beside a union or a $ref that cannot be merged');
      return convert(merged, depth + 1);
    }
    const note = node.description ? { description: node.description } : undefined;
    if (keyword === '$ref') {
      const ref = define(stringOf(node.$ref), depth);
      // Nothing may stand beside a `$ref`.
      return note ? { ...note, anyOf: [ref] } : ref;
    }
    const branches = node[keyword];
    if (!Array.isArray(branches) || !branches.length) throw new InexpressibleError('it holds an empty union');
    if (keyword === 'oneOf') lossless = false;
    return { ...note, anyOf: branches.map((branch) => convert(branch, depth)) };
  }

  function define($ref: string, depth: number): Fields {
    const name = $ref.slice('#/$defs/'.length);
    if (!defs.has(name)) {
      defs.set(name, undefined);
      defs.set(name, convert(fieldsOf($defs)[name], depth));
    } else if (!defs.get(name) && !rules.allowsRecursion) {
      throw new InexpressibleError('it refers to itself');
    }
    return { $ref };
  }

  function convertTyped(node: Fields, depth: number): Fields {
    const { properties, required, additionalProperties, items, ...rest } = node;
    const literals = 'const' in node ? [node.const] : Array.isArray(node.enum) ? node.enum : [];
    checkLiterals(literals);
    used.enumValues += Array.isArray(node.enum) ? node.enum.length : 0;
    const implied = properties
      ? ['object']
      : [...new Set(literals.map((value) => (value === null ? 'null' : typeof value)))];
    const types = node.type ? typesOf(node) : implied;
    if (!types.length) throw new InexpressibleError('a part of it has no type');

    const strict: Fields = { type: types.length === 1 ? types[0] : types };
    const moved: string[] = [];
    for (const [keyword, value] of Object.entries(rest)) {
      if (isEnforced(keyword, value, rules)) strict[keyword] = value;
      else moved.push(`${keyword}: ${JSON.stringify(value)}`);
      if (!Object.hasOwn(strict, keyword) && !isAnnotation(keyword)) lossless = false;
    }
    if (moved.length) strict.description = `${stringOf(node.description)} (${moved.join(', ')})`.trim();
    if (types.includes('array')) strict.items = convert(items, depth + 1);
    if (types.includes('object')) closeObject(node, strict, depth);
    return strict;
  }

  function closeObject(node: Fields, strict: Fields, depth: number): void {
    const properties = fieldsOf(node.properties);
    const names = Object.keys(properties);
    const required = Array.isArray(node.required) ? node.required : [];
    const isOpen = node.additionalProperties !== undefined && node.additionalProperties !== false;
    const takesNothing = node.additionalProperties === false || (depth === 0 && node.properties && !isOpen);
    if (
      (!names.length && (!takesNothing || node.patternProperties)) ||
      required.some((name) => !names.includes(name))
    ) {
      throw new InexpressibleError('it holds an object whose properties are not listed');
    }
    checkLiterals(names);
    used.properties += names.length;
    if (used.properties > LIMITS.properties) throw new InexpressibleError('it is too large');
    if (isOpen) lossless = false;

    const nulls = new Set<string>();
    strict.properties = mapValues(properties, (property, name) => {
      const converted = convert(property, depth + 1);
      if (required.includes(name) || !rules.requiresEveryProperty) return converted;
      lossless = false;
      if (fits(null, property)) return converted;
      nulls.add(name);
      return { anyOf: [converted, { type: 'null' }] };
    });
    strict.required = rules.requiresEveryProperty ? names : required;
    strict.additionalProperties = false;
    if (nulls.size) addedNulls.set(strict, nulls);
  }

  try {
    const schema = convert(root, 0);
    if (defs.size) schema.$defs = Object.fromEntries(defs);
    const isTooLarge =
      used.enumValues > LIMITS.enumValues || JSON.stringify(schema).length > LIMITS.characters;
    return isTooLarge ? 'it is too large' : { schema, lossless, addedNulls };
  } catch (error) {
    if (error instanceof InexpressibleError) return error.message;
    throw error;
  }
}

function isEnforced(keyword: string, value: unknown, rules: StrictRules): boolean {
  const { constraints, formats, allowsWordBoundaries } = rules;
  if (keyword === 'format') return formats.includes(stringOf(value));
  if (keyword === 'pattern') {
    const pattern = stringOf(value);
    if (!isPortablePattern(pattern) || (!allowsWordBoundaries && hasWordBoundary(pattern))) return false;
  }
  return STRUCTURE.includes(keyword) || constraints.includes(keyword);
}

function checkLiterals(values: unknown[]): void {
  if (
    values.some((value) => (typeof value === 'object' && value !== null) || /["\n\r\t]/.test(stringOf(value)))
  ) {
    throw new InexpressibleError('it holds a name or a constant that strict mode refuses');
  }
}

/** For each object in a strict schema, the properties where null stands for "left out". */
export type AddedNulls = Map<Fields, Set<string>>;

/** Makes a check of whether a part of `whole` fits a schema. All of its calls share one allowance of steps. */
function createFits($defs: unknown, whole: Json): (value: Json, schema: unknown) => boolean {
  // The validator modifies the schemas that it is given, so it gets copies.
  const copyOf = (schema: unknown) => JSON.parse(JSON.stringify(schema));
  let meter: ValidationMeter | undefined;
  return (value, schema) => {
    try {
      if (!meter) {
        meter = meterValidation(copyOf({ $defs }));
        meter.startFor(whole);
      }
      const copy = copyOf(schema);
      dereference(copy);
      return validate(value, copy, '2020-12', meter.lookup).valid;
    } catch {
      // A pattern does not compile, the references form a cycle, or the steps are used up.
      return false;
    }
  };
}

/**
 * Removes the nulls that only the strict schema required. A part of `args` that does not fit the schema is
 * left unchanged.
 */
export function withoutAddedNulls(args: Json, root: Fields, addedNulls: AddedNulls): Json {
  const fits = createFits(root.$defs, args);
  /** `seen` holds the schemas already tried on this value. */
  function restore(value: Json, node: unknown, seen: unknown[] = []): Json {
    if (typeof value !== 'object' || value === null || !isObject(node) || seen.includes(node)) return value;
    if (typeof node.$ref === 'string') return restore(value, resolveRef(root, node.$ref), [...seen, node]);
    if (node.anyOf) {
      const branches = arrayOf(node.anyOf).filter(({ type }) => type !== 'null');
      const branch = branches.length === 1 ? branches[0] : branches.find((each) => fits(value, each));
      return restore(value, branch, [...seen, node]);
    }
    if (Array.isArray(value)) return value.map((item) => restore(item, node.items));
    return Object.fromEntries(
      Object.entries(value)
        .filter(([name, item]) => item !== null || !addedNulls.get(node)?.has(name))
        .map(([name, item]) => [name, restore(item, fieldsOf(node.properties)[name])]),
    );
  }
  return addedNulls.size ? restore(args, root) : args;
}
