/**
 * Turns a schema that a user has given into the JSON Schema that a model is shown, and into a function that
 * checks values. The user's schema is a library's (Standard Schema) or a plain JSON Schema.
 */
import { invalidDefinition, messageOf } from '../agent/types/errors.js';
import { isObject, type JsonSchema } from '../agent/types/json.js';
import type { Check, Schema } from '../agent/types/schema-types.js';
import { COERCED, type Convertible, markedJsonSchema, PREPROCESSED, withoutMarks } from './libraries.js';
import { exceededLimit } from './limits.js';
import { lintCodeSchema } from './lint-code-schema.js';
import { createValidator } from './validator.js';
import { mapSubschemas } from './walk.js';

interface Issue {
  message: string;
  path?: readonly (PropertyKey | { key: PropertyKey })[];
}

type LibrarySchema = Convertible & {
  '~standard': { validate(value: unknown): Promise<{ value?: unknown; issues?: readonly Issue[] }> };
};

const MAX_ISSUES = 20;

/** Returns a library's schema, or undefined for a working JSON Schema. Throws for any other value. */
function asLibrarySchema(schema: Schema, owner: string): LibrarySchema | undefined {
  const library = schema as Partial<LibrarySchema> | undefined;
  if (typeof library?.['~standard']?.validate === 'function') return library as LibrarySchema;
  checkLimits(schema, owner);
  const mistake = lintCodeSchema(schema);
  return mistake ? invalidDefinition(`${owner} is not a usable schema: ${mistake}`) : undefined;
}

function checkLimits(schema: unknown, owner: string): void {
  const excess = exceededLimit(schema);
  if (excess) invalidDefinition(`${owner} is not a usable schema: it ${excess}.`);
}

/** Returns the JSON Schema that a model is shown. `owner` names the schema in errors. */
export function toJsonSchema(schema: Schema, owner: string): JsonSchema {
  const library = asLibrarySchema(schema, owner);
  try {
    const { $schema: _, ...rest } = (
      library ? withoutMarks(markedJsonSchema(library)) : schema
    ) as JsonSchema;
    return JSON.parse(JSON.stringify(rest));
  } catch (error) {
    return invalidDefinition(`${owner} cannot be written as JSON Schema: ${messageOf(error)}`);
  }
}

/** Makes a check from a schema that the user wrote. A library's schema is run by that library. */
export function toCheck(schema: Schema, owner: string): Check {
  const library = asLibrarySchema(schema, owner);
  if (!library) return toJsonSchemaCheck(schema as JsonSchema, owner);
  return async (value) => {
    const result = await library['~standard'].validate(value);
    return result.issues
      ? { ok: false, problem: describeIssues(result.issues) }
      : { ok: true, value: result.value };
  };
}

/**
 * Like `toCheck`, for values that a model writes. A model writes null when it has no value. That null must
 * not reach a `z.coerce` type, which would turn it into 0, "null" or the first day of 1970.
 */
export function toModelCheck(schema: Schema, owner: string): Check {
  const check = toCheck(schema, owner);
  const library = asLibrarySchema(schema, owner);
  if (!library) return check;
  let coercedNulls: ((value: unknown) => Issue[]) | undefined;
  return async (value) => {
    const json = JSON.stringify(value) ?? '';
    const checked = await check(value);
    if (!checked.ok || !json.includes('null')) return checked;
    coercedNulls ??= createCoercedNullFinder(markedJsonSchema(library), owner);
    const issues = coercedNulls(JSON.parse(json));
    return issues.length ? { ok: false, problem: describeIssues(issues) } : checked;
  };
}

function createCoercedNullFinder(marked: JsonSchema, owner: string): (value: unknown) => Issue[] {
  if (!JSON.stringify(marked).includes(COERCED)) return () => [];
  const rejectingNull = (node: unknown): unknown => {
    if (!isObject(node)) return node;
    if (node[PREPROCESSED]) return {};
    if (node[COERCED]) return { not: { type: 'null' } };
    const { not: _, ...rest } = node;
    return mapSubschemas(rest, rejectingNull);
  };
  const errorsIn = createValidator(rejectingNull(marked) as JsonSchema, owner);
  return (value) =>
    errorsIn(value)
      .filter(({ keyword }) => keyword === 'not')
      .map((error) => ({ message: 'Expected a value, received null', path: pathOf(error) }));
}

/**
 * Makes a check from a JSON Schema that has not been linted, such as an MCP server's. Invalid keywords are
 * ignored.
 */
export function toJsonSchemaCheck(schema: JsonSchema, owner?: string): Check {
  const errorsIn = createValidator(schema, owner);
  return async (value) => {
    const errors = errorsIn(value);
    if (!errors.length) return { ok: true, value };
    const leaves = errors.filter((error) => !SUMMARY_KEYWORDS.has(error.keyword));
    const issues = (leaves.length ? leaves : errors).map((error) => ({
      message: error.keyword === 'false' ? 'This is not allowed here.' : error.error,
      path: pathOf(error),
    }));
    return { ok: false, problem: describeIssues(issues) };
  };
}

function pathOf({ instanceLocation }: { instanceLocation: string }): string[] {
  return decodeURI(instanceLocation).split('/').slice(1);
}

/** Errors under these keywords only announce the errors that follow them. */
const SUMMARY_KEYWORDS = new Set([
  'properties',
  'additionalProperties',
  'items',
  'prefixItems',
  '$ref',
  'allOf',
]);

export function describeIssues(issues: readonly Issue[]): string {
  // ArkType's lists are subclasses of Array, which `slice` and `map` would construct.
  const lines = [...issues].slice(0, MAX_ISSUES).map(({ message, path = [] }) => {
    const where = [...path].map((key) => String(isObject(key) ? key.key : key)).join('.');
    return where ? `${where}: ${message}` : message;
  });
  if (issues.length > MAX_ISSUES) lines.push(`and ${issues.length - MAX_ISSUES} more`);
  return lines.join('; ');
}
