/** Validates values against a plain JSON Schema, read as its author meant it. */
import { type Schema as Draft, type OutputUnit, validate } from '@cfworker/json-schema';
import { PerdureError } from '../agent/types/errors.js';
import { isObject, type JsonSchema } from '../agent/types/json.js';
import type { Fields } from '../agent/types/json-fields.js';
import { withValidKeywords } from './keywords.js';
import { meterValidation } from './limits.js';
import { createMerge } from './merge.js';
import { resolveRef, withPointerRefs } from './references.js';
import { toUnicodePattern } from './unicode-pattern.js';
import { mapSubschemas } from './walk.js';

/**
 * Makes a function that lists a value's errors. The list is empty for a valid value. The function throws when
 * a reference does not resolve, or when the value takes too many steps. `owner` names the schema in that error.
 */
export function createValidator(schema: JsonSchema, owner = 'The schema'): (value: unknown) => OutputUnit[] {
  function compile(source: unknown) {
    const root = forValidator(source);
    const { lookup, startFor } = meterValidation(root, owner);
    return (value: unknown) => {
      startFor(value);
      try {
        return validate(value, root, draftOf(schema), lookup, false);
      } catch (error) {
        // The validator has overflowed the stack, which it would do again on a retry.
        if (!(error instanceof RangeError)) throw error;
        const why = 'its references form a cycle, or it finds too many errors';
        throw new PerdureError('invalid_input', `${owner} cannot check this value: ${why}.`);
      }
    };
  }
  let validator: ReturnType<typeof compile> | undefined;
  let merged: ReturnType<typeof compile> | undefined;
  return (value) => {
    validator ??= compile(schema);
    let { valid, errors } = validator(value);
    if (
      !valid &&
      errors.some(({ keywordLocation }) => /\/allOf\/.*additionalProperties/.test(keywordLocation))
    ) {
      // A model is shown the members of an `allOf` merged into one object, so its value is validated against
      // that object.
      try {
        merged ??= compile(withMergedAllOf(schema));
        ({ valid, errors } = merged(value));
      } catch (error) {
        if (error instanceof PerdureError) throw error;
        // Merging has broken a reference into a member, so the result for the original schema stands.
      }
    }
    return valid ? [] : errors;
  };
}

/**
 * Returns a copy of the schema that the validator can evaluate and may modify.
 *
 * A pattern that does not compile is left out. Only a schema from elsewhere, such as an MCP server's, can
 * have such a pattern, since `lintCodeSchema` rejects it in a user's own schema.
 */
export function forValidator(schema: unknown): Draft {
  let lostPattern = false;

  function convert(node: unknown): unknown {
    if (typeof node === 'boolean') return node;
    if (!isObject(node)) return {};
    const cleaned = fromOpenApi(withValidKeywords(node));
    if (typeof node.pattern === 'string') {
      cleaned.pattern = toUnicodePattern(node.pattern);
      lostPattern ||= cleaned.pattern === undefined;
    }
    if (isObject(cleaned.patternProperties)) {
      const all = Object.entries(cleaned.patternProperties).map(([key, each]) => [
        toUnicodePattern(key),
        each,
      ]);
      const usable = all.filter(([pattern]) => pattern !== undefined);
      cleaned.patternProperties = Object.fromEntries(usable);
      if (usable.length < all.length) {
        lostPattern = true;
        cleaned.additionalProperties = true;
      }
    }
    return mapSubschemas(cleaned, convert);
  }

  const converted = convert(schema);
  return JSON.parse(JSON.stringify(lostPattern ? withoutNegations(converted) : converted));
}

/**
 * Removes `not`, `if` and `maxContains`, and turns `oneOf` into `anyOf`. A subschema that has lost its
 * pattern accepts more values, and under these keywords that would make the whole schema reject a valid
 * value.
 */
function withoutNegations(node: unknown): unknown {
  if (!isObject(node)) return node;
  const { not: _, if: __, maxContains: ___, oneOf, ...rest } = node;
  return mapSubschemas({ ...(oneOf !== undefined && { anyOf: oneOf }), ...rest }, withoutNegations);
}

/**
 * Translates OpenAPI 3.0's `nullable` and boolean bounds. Schemas use these forms without declaring them, and
 * a model understands them.
 */
function fromOpenApi(node: Fields): Fields {
  if (typeof node.type !== 'string') return node;
  const modern = { ...node };
  for (const [flag, bound] of [
    ['exclusiveMinimum', 'minimum'],
    ['exclusiveMaximum', 'maximum'],
  ] as const) {
    if (typeof node[flag] === 'boolean') modern[flag] = node[flag] ? node[bound] : undefined;
  }
  if (node.nullable === true) modern.type = [node.type, 'null'];
  return modern;
}

export function draftOf({ $schema }: JsonSchema): '7' | '2020-12' {
  if (typeof $schema !== 'string') return '2020-12';
  return $schema.includes('draft-0') ? '7' : '2020-12';
}

/** The keywords whose values are data, which may look like schemas. */
const DATA_KEYWORDS = ['const', 'enum', 'default', 'examples'];
/** The keywords whose values have names as keys, which may look like keywords. */
const BY_NAME = ['properties', 'patternProperties', 'dependentSchemas', '$defs', 'definitions'];
const MAX_NESTED_MERGES = 12;

/**
 * Merges each `allOf` that can be merged. Read literally, a member with `additionalProperties: false` rejects
 * the other members' properties, and so rejects every value. The merged schema accepts the properties of all
 * the members, and still rejects any other.
 */
export function withMergedAllOf(original: JsonSchema): unknown {
  const schema = withPointerRefs(original);
  const merge = createMerge((ref) => resolveRef(schema, ref));

  function convert(node: unknown, merges: number): unknown {
    if (Array.isArray(node)) return node.map((item) => convert(item, merges));
    if (!isObject(node)) return node;
    const { $defs, definitions, ...body } = node;
    const merged = Array.isArray(body.allOf) && merges < MAX_NESTED_MERGES ? merge([body]) : undefined;
    const inner = (child: unknown) => convert(child, merged ? merges + 1 : merges);
    const entries = Object.entries(merged ? { ...merged, $defs, definitions } : node).map(
      ([keyword, value]) => {
        if (DATA_KEYWORDS.includes(keyword)) return [keyword, value];
        if (!BY_NAME.includes(keyword) || !isObject(value)) return [keyword, inner(value)];
        return [
          keyword,
          Object.fromEntries(Object.entries(value).map(([name, each]) => [name, inner(each)])),
        ];
      },
    );
    return Object.fromEntries(entries);
  }
  return convert(schema, 0);
}
