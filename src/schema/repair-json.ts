/**
 * Repairs two common mistakes of models, where the intended value is certain:
 *
 * - Null for an optional property that does not accept null is removed.
 * - An object or an array that was sent as a string of JSON is parsed, if the schema does not accept the
 *   string.
 *
 * A value that fits its schema is never changed, and a string never becomes a number or a boolean. Validation
 * reports whatever is still wrong afterwards.
 */
import { type Schema as Draft, validate } from '@cfworker/json-schema';
import {
  hasUnsafeInteger,
  isObject,
  type Json,
  type JsonObject,
  type JsonSchema,
} from '../agent/types/json.js';
import type { Fields } from '../agent/types/json-fields.js';
import type { Check } from '../agent/types/schema-types.js';
import { encodeValue } from './encode-value.js';
import { meterValidation } from './limits.js';
import { draftOf, forValidator } from './validator.js';
import { itemSchema, listOf, mapSubschemas, typesOf } from './walk.js';

const STARTS_AS_JSON = /^\s*[[{]/;

/**
 * Repairs `given`, which a model wrote. `schema` is what the model was shown, and `check` will validate the
 * result.
 */
export async function repairJson(given: Json, schema: JsonSchema, check: Check): Promise<Json> {
  if (!mayNeedRepair(given)) return given;
  try {
    const repaired = encodeValue(createRepair(schema)(given), 'It', { exact: true });
    if (JSON.stringify(repaired) === JSON.stringify(given)) return given;
    // A library's schema may accept more than it shows, as `z.preprocess` does when it gives null a meaning.
    const accepted = await check(structuredClone(given)).catch(() => ({ ok: false }));
    return accepted.ok ? given : repaired;
  } catch {
    // The schema cannot be evaluated within its limit of steps, or a parsed string holds what cannot be stored.
    return given;
  }
}

function mayNeedRepair(value: Json): boolean {
  if (typeof value === 'string') return STARTS_AS_JSON.test(value);
  return value === null || (typeof value === 'object' && Object.values(value).some(mayNeedRepair));
}

function createRepair(schema: JsonSchema): (value: Json) => Json {
  const root = withoutFormats(forValidator(schema)) as Draft;
  const { lookup, startFor } = meterValidation(root);
  const fits = (value: Json, node: unknown) => validate(value, node as Draft, draftOf(schema), lookup).valid;
  const targetOf = (node: Fields) => lookup[(node as Draft).__absolute_ref__ ?? ''];

  function repair(value: Json, node: unknown): Json {
    if (!isObject(node) || !mayNeedRepair(value) || fits(value, node)) return value;
    if (typeof value === 'string') {
      const parsed = repair(parseExactly(value) ?? null, node);
      return parsed !== null && fits(parsed, node) ? parsed : value;
    }
    let repaired: Json = value;
    if (Array.isArray(value)) repaired = value.map((item, index) => repair(item, itemSchema(node, index)));
    else if (isObject(value)) repaired = repairProperties(value, node);
    for (const part of [targetOf(node), ...listOf(node.allOf)]) repaired = repair(repaired, part);
    for (const union of [node.anyOf, node.oneOf]) repaired = repairAsMember(repaired, listOf(union));
    return repaired;
  }

  function repairProperties(value: JsonObject, node: Fields): JsonObject {
    const declared = new Map(Object.entries(node.properties ?? {}));
    const isLeftOut = (name: string) =>
      declared.has(name) && !listOf(node.required).includes(name) && !fits(null, declared.get(name));
    const others = node.patternProperties ? undefined : node.additionalProperties;
    return Object.fromEntries(
      Object.entries(value)
        .filter(([name, item]) => item !== null || !isLeftOut(name))
        .map(([name, item]) => [name, repair(item, declared.get(name) ?? others)]),
    );
  }

  /**
   * Repairs a value for the first member of a union that it then fits. If the value can be meant for only one
   * member, it is repaired for that member even if it still does not fit.
   */
  function repairAsMember(value: Json, members: unknown[]): Json {
    if (members.some((member) => fits(value, member))) return value;
    const candidates = members.filter((member) => mayBeMeantFor(value, member));
    for (const member of candidates) {
      const repaired = repair(value, member);
      if (candidates.length === 1 || fits(repaired, member)) return repaired;
    }
    return value;
  }

  /** Compares only the value's type, and the constants that tell a union's members apart. */
  function mayBeMeantFor(value: Json, member: unknown): boolean {
    if (!isObject(member)) return false;
    if (member.$ref) return mayBeMeantFor(value, targetOf(member));
    const types = typesOf(member);
    if (types.length && !types.includes(Array.isArray(value) ? 'array' : 'object')) return false;
    return Object.entries(member.properties ?? {}).every(([name, property]) => {
      const item = isObject(value) ? (value[name] ?? null) : null;
      return item === null || !isObject(property) || !('const' in property) || fits(item, property);
    });
  }

  return (value) => {
    startFor(value);
    return repair(value, root);
  };
}

/**
 * Removes every `format`, since a library may accept more than the format that it shows. For example,
 * `z.coerce.date()` accepts a date without a time.
 */
function withoutFormats(node: unknown): unknown {
  if (!isObject(node)) return node;
  const { format: _, ...rest } = node;
  return mapSubschemas(rest, withoutFormats);
}

/** Returns undefined when the text is not JSON, or has a number that would be rounded. */
function parseExactly(text: string): Json | undefined {
  try {
    return hasUnsafeInteger(text) ? undefined : JSON.parse(text);
  } catch {
    return undefined;
  }
}
