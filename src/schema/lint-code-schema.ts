/**
 * Lints a JSON Schema that a user has passed in code, such as a tool's `input`.
 *
 * JSON Schema ignores what it does not know, so almost any object is a valid schema that accepts everything.
 * This linter finds the values that were meant to check something and would not, such as a plain object of
 * zod schemas. It tolerates unknown keywords, because generators write them. `lint-document-schema.ts` is the
 * stricter linter for schemas that are written by hand in YAML or JSON.
 */
import { isObject } from '../agent/types/json.js';
import type { Fields } from '../agent/types/json-fields.js';
import { isAnnotation, isKeyword, withValidKeywords } from './keywords.js';
import { toUnicodePattern } from './unicode-pattern.js';
import { fieldAt, mapSubschemas } from './walk.js';

const SUPPORTED = 'Use zod 3.25 or later, Valibot, ArkType or a plain JSON Schema.';
const TYPES = 'object, array, string, number, integer, boolean and null';
const NESTED_LIBRARY =
  "is a library's schema inside a JSON Schema. Write the whole schema with the library, or all of it as JSON Schema.";
/** The keywords that say where a schema's fields are. */
const STRUCTURE = ['properties', '$ref', '$dynamicRef', 'allOf', 'anyOf', 'oneOf'];
/** OpenAPI's and Ajv's keywords, which may stand beside JSON Schema's own. */
const EXTENSIONS = /^(x-.*|nullable|example|discriminator|xml|externalDocs|components|errorMessage)$/;
/** The keys under which providers' definitions of tools and response formats have their schema. */
const WRAPPERS = ['function', 'json_schema', 'parameters', 'input_schema', 'inputSchema', 'schema'];

/**
 * Says why a value is not a working JSON Schema, and how to fix it. Returns undefined for a working schema.
 */
export function lintCodeSchema(schema: unknown): string | undefined {
  if (isObject(schema) && Symbol.for('vercel.ai.schema') in schema)
    return "it is the AI SDK's wrapper of a schema. Pass the schema that you gave to jsonSchema() or zodSchema().";
  if (isPlainObject(schema) && !schema.properties) {
    const wrapper = WRAPPERS.find((key) => typeof schema[key] === 'object');
    if (wrapper && (typeof schema.name === 'string' || schema.type === wrapper))
      return `it is the definition of a whole tool or format. Pass only the schema, from inside its "${wrapper}".`;
  }
  return typeof schema === 'boolean' ? `it is ${schema}. ${SUPPORTED}` : mistakeIn(schema, [], []);
}

function mistakeIn(node: unknown, path: string[], ancestors: unknown[]): string | undefined {
  if (typeof node === 'boolean') return undefined;
  const field = fieldAt(path);
  const subject = field === 'it' && path.length ? `its "${path[0]}"` : field;
  if (!isPlainData(node)) return `${subject} ${describeNonSchema(node, path.length > 0)}`;
  if (ancestors.includes(node)) return `${subject} contains itself. Use "$ref" for a recursive schema.`;
  const own = mistakeInKeywords(node, path.length === 0);
  if (own) return `${subject} ${own}`;

  let first: string | undefined;
  mapSubschemas(node, (child, step) => {
    if (child !== undefined && child !== null)
      first ??= mistakeIn(child, [...path, ...step], [...ancestors, node]);
  });
  return first;
}

function describeNonSchema(value: unknown, nested: boolean): string {
  if (typeof value !== 'function' && !isObject(value)) {
    const given = Array.isArray(value) ? 'a list' : (JSON.stringify(value) ?? 'undefined');
    return `is ${given}. ${nested ? 'Write a schema, such as { type: "string" }.' : SUPPORTED}`;
  }
  if (nested && isLibrarySchema(value)) return NESTED_LIBRARY;
  if ('_def' in value && 'safeParse' in value)
    return 'comes from a zod that is too old. Upgrade to zod 3.25 or later.';
  if ('ast' in value)
    return `is an Effect schema. Pass the JSON Schema that Effect makes of it. ${SUPPORTED}`;
  if (value instanceof Promise) return 'is a promise. Await it first.';
  if (typeof value === 'function')
    return `is a function or a class. If it returns a schema, call it. ${SUPPORTED}`;
  return `is an instance of ${value.constructor?.name || 'a class'}. ${SUPPORTED}`;
}

function mistakeInKeywords(node: Fields, isRoot: boolean): string | undefined {
  const valid = withValidKeywords(node);
  if (Object.values(node).some(isLibrarySchema) && !valid.type)
    return 'is an object of schemas: wrap it in z.object(), or the like in your library.';
  if (Object.values(node).some((value) => typeof value === 'function'))
    return `is an object with methods. ${SUPPORTED}`;
  if (isLibrarySchema(node.properties)) return NESTED_LIBRARY;
  if (!valid.properties && Object.keys(node.properties ?? {}).length)
    return 'has "properties" that are not an object of names, each with its schema.';

  const misplaced = misplacedField(node, valid, isRoot);
  if (misplaced) {
    return `has "${misplaced}" where a keyword belongs. Put fields under "properties", as in { type: "object", properties: { ${misplaced}: { type: "string" } } }.`;
  }
  // Draft 3 had the type `any`. That type asks for no check, so ignoring it is harmless.
  if (node.type !== undefined && node.type !== 'any' && valid.type === undefined)
    return `has the type ${JSON.stringify(node.type) ?? 'of a class'}. JSON Schema's types are ${TYPES}.`;
  if ('~refine' in node)
    return "has a TypeBox refinement, which would not be checked. Check it in the tool's code.";

  const patterns = [node.pattern ?? [], Object.keys(node.patternProperties ?? {})].flat();
  const broken = patterns.find(
    (pattern) => typeof pattern !== 'string' || toUnicodePattern(pattern) === undefined,
  );
  if (broken === undefined) return undefined;
  return typeof broken === 'string'
    ? `has the pattern ${broken}, which does not compile. Write it as a JavaScript regular expression.`
    : 'has a pattern that is not a string. For a RegExp, pass its source.';
}

/** Finds a field that stands among the keywords, as in `{ cents: { type: 'number' } }`. */
function misplacedField(node: Fields, valid: Fields, isRoot: boolean): string | undefined {
  if ((valid.type ?? 'object') !== 'object' || STRUCTURE.some((keyword) => keyword in valid))
    return undefined;
  const checks = (key: string) => isKeyword(key) && !isAnnotation(key) && !key.startsWith('$');
  const acceptsAll = isRoot && !Object.keys(valid).some(checks);
  return Object.keys(node).find((key) => {
    if (node[key] === undefined || key === 'default' || EXTENSIONS.test(key)) return false;
    if (acceptsAll && !isKeyword(key)) return true;
    return (acceptsAll || !isKeyword(key) || !(key in valid)) && looksLikeSchema(node[key]);
  });
}

function looksLikeSchema(value: unknown): boolean {
  if (isObject(value)) return isLibrarySchema(value) || 'type' in value || '$ref' in value || 'enum' in value;
  return typeof value === 'string' && 'type' in withValidKeywords({ type: value });
}

/**
 * The JSON Schema that zod generates has a non-enumerable `~standard` too, but still counts as plain data.
 */
function isLibrarySchema(value: unknown): boolean {
  if (typeof value !== 'function' && !isObject(value)) return false;
  if (isPlainObject(value)) return Object.keys(value).includes('~standard');
  return '~standard' in value || 'safeParse' in value;
}

/** Whether a value is an object of JSON, and not a library's schema or an instance of a class. */
export function isPlainData(value: unknown): value is Fields {
  return isPlainObject(value) && !isLibrarySchema(value);
}

function isPlainObject(value: unknown): value is Fields {
  return isObject(value) && Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype) === null;
}
