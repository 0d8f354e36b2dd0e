/** Validates values against a plain JSON Schema, read as its author meant it. */
import { type Schema as Draft, type OutputUnit, Validator } from '@cfworker/json-schema';
import { isObject, type JsonSchema } from '../agent/types/json.js';
import { withValidKeywords } from './keywords.js';
import { createMerge } from './merge.js';
import { resolveRef, withPointerRefs } from './references.js';
import { toUnicodePattern } from './unicode-pattern.js';
import { mapSubschemas } from './walk.js';

type Fields = Record<string, unknown>;

/** Gives the errors in a value, which are none when it is valid. Throws when a reference leads nowhere. */
export function createValidator(schema: JsonSchema): (value: unknown) => OutputUnit[] {
  const compile = (source: unknown) => new Validator(forValidator(source), draftOf(schema), false);
  let validator: Validator | undefined;
  let merged: Validator | undefined;
  return (value) => {
    validator ??= compile(schema);
    let { valid, errors } = validator.validate(value);
    if (
      !valid &&
      errors.some(({ keywordLocation }) => /\/allOf\/.*additionalProperties/.test(keywordLocation))
    ) {
      // A model is shown the members of an `allOf` as one object, so it is judged by that object.
      try {
        merged ??= compile(withMergedAllOf(schema));
        ({ valid, errors } = merged.validate(value));
      } catch {
        // A reference into a member has lost its target, and the schema stands as it was written.
      }
    }
    return valid ? [] : errors;
  };
}

/**
 * A copy of the schema that the validator can evaluate, and may write into. A pattern that does not compile is
 * left out. Only a schema from elsewhere, such as an MCP server's, has one: the user's own is refused for it.
 */
export function forValidator(schema: unknown): Draft {
  let lostPattern = false;

  function convert(node: unknown): unknown {
    if (typeof node === 'boolean') return node;
    if (!isObject(node)) return {};
    const sound = fromOpenApi(withValidKeywords(node));
    if (typeof node.pattern === 'string') {
      sound.pattern = toUnicodePattern(node.pattern);
      lostPattern ||= sound.pattern === undefined;
    }
    if (isObject(sound.patternProperties)) {
      const all = Object.entries(sound.patternProperties).map(([key, each]) => [toUnicodePattern(key), each]);
      const usable = all.filter(([pattern]) => pattern !== undefined);
      sound.patternProperties = Object.fromEntries(usable);
      if (usable.length < all.length) {
        lostPattern = true;
        sound.additionalProperties = true;
      }
    }
    return mapSubschemas(sound, convert);
  }

  const converted = convert(schema);
  return JSON.parse(JSON.stringify(lostPattern ? withoutNegations(converted) : converted));
}

/** Under these keywords, a part that accepts more makes the whole accept less, and so refuse a good value. */
function withoutNegations(node: unknown): unknown {
  if (!isObject(node)) return node;
  const { not: _, if: __, maxContains: ___, oneOf, ...rest } = node;
  return mapSubschemas({ ...(oneOf !== undefined && { anyOf: oneOf }), ...rest }, withoutNegations);
}

/** Schemas made from OpenAPI 3.0 use its spellings without saying so, and a model reads them as meant. */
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

/** Their values are data, which may look like schemas. */
const DATA = ['const', 'enum', 'default', 'examples'];
/** Their keys are names, which may look like keywords. */
const BY_NAME = ['properties', 'patternProperties', 'dependentSchemas', '$defs', 'definitions'];
const MAX_NESTED_MERGES = 12;

/**
 * The schema with each `allOf` merged where it can be. Read to the letter, a member that is closed refuses
 * the other members' properties, and so every value. Merged, it takes those and still refuses any other.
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
        if (DATA.includes(keyword)) return [keyword, value];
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
