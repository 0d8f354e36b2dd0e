/** Builds the schemas that a model is shown for an agent's output. */
import { isObject, type Json, type JsonObject, type JsonSchema } from '../agent/types/json.js';
import { withPointerRefs } from './references.js';

/**
 * Prepares a schema to be nested in another. Its definitions move to the new root, with `prefix` before their
 * names. If the schema refers to itself, it becomes a definition too.
 */
function embed(schema: JsonSchema, prefix: string): { inner: JsonObject; $defs: JsonObject } {
  const self = `${prefix}Root`;
  let refersToSelf = false;
  const moved = JSON.parse(JSON.stringify(withPointerRefs(schema)), (key, value) => {
    if (key !== '$ref' || typeof value !== 'string' || !/^#(\/|$)/.test(value)) return value;
    const defined = /^#\/(?:\$defs|definitions)\/(.+)/.exec(value)?.[1];
    refersToSelf ||= defined === undefined;
    return defined === undefined ? `#/$defs/${self}${value.slice(1)}` : `#/$defs/${prefix}${defined}`;
  }) as JsonObject;
  const { $defs: modern, definitions: legacy, ...body } = moved;
  const all = Object.entries({ ...(legacy as JsonObject), ...(modern as JsonObject) });
  const $defs = Object.fromEntries(all.map(([name, definition]) => [prefix + name, definition]));
  return refersToSelf
    ? { inner: { $ref: `#/$defs/${self}` }, $defs: { ...$defs, [self]: body } }
    : { inner: body, $defs };
}

function objectOf(properties: JsonObject, $defs: JsonObject = {}): JsonObject {
  return {
    type: 'object',
    properties,
    required: Object.keys(properties),
    ...(Object.keys($defs).length > 0 && { $defs }),
  };
}

/** Puts a schema under a `response` property, because providers accept only an object at the root. */
export function wrapInObject(schema: JsonSchema): JsonSchema {
  const { inner, $defs } = embed(schema, '');
  return objectOf({ response: inner }, $defs);
}

/** Builds one schema that accepts any of several outputs, as `{ result: { kind, data } }`. */
export function envelope(
  members: readonly { name: string; description?: string; schema: JsonSchema }[],
): JsonSchema {
  const $defs: JsonObject = {};
  const anyOf = members.map(({ name, description, schema }): Json => {
    const embedded = embed(schema, `${name}_`);
    Object.assign($defs, embedded.$defs);
    const kind = { type: 'string', enum: [name] };
    return { ...objectOf({ kind, data: embedded.inner }), ...(description && { description }) };
  });
  return objectOf({ result: { anyOf } }, $defs);
}

/**
 * Splits a schema that is only a union into its members, each with the definitions that it needs. Any other
 * schema is returned as the only member.
 */
export function unionMembers(schema: JsonSchema): JsonSchema[] {
  const { anyOf, oneOf, $defs, title: _, description: __, ...rest } = schema;
  const members = anyOf ?? oneOf;
  const standsAlone = !/"\$ref":"(?!#\/\$defs\/)/.test(JSON.stringify(schema));
  if (!Array.isArray(members) || (anyOf && oneOf) || Object.keys(rest).length || !standsAlone)
    return [schema];
  const definitions = isObject($defs) ? $defs : {};
  const resolved = members.map((member): unknown => {
    const name =
      isObject(member) &&
      Object.keys(member).length === 1 &&
      /^#\/\$defs\/([\w-]+)$/.exec(`${member.$ref}`)?.[1];
    return name && isObject(definitions[name]) ? { title: name, ...definitions[name] } : member;
  });
  // A union with no object in it, such as a nullable number, is clearer to a model as one schema.
  if (!resolved.every(isObject) || !resolved.some((member) => member.type === 'object')) return [schema];
  return resolved.map((member) =>
    JSON.stringify(member).includes('"$ref":') ? { ...member, $defs } : member,
  );
}

export function isPlainText({ type, title: _, description: __, ...rest }: JsonSchema): boolean {
  return type === 'string' && Object.keys(rest).length === 0;
}

/**
 * Names a member of a union by its title, or else by the first of its properties that is a constant string.
 */
export function unionMemberLabel({ title, properties }: JsonSchema): string | undefined {
  const constants = Object.values(isObject(properties) ? properties : {}).map(
    (property) => isObject(property) && property.const,
  );
  const label = [title, ...constants].find((candidate) => typeof candidate === 'string');
  return (label as string | undefined)?.replace(/[^\w-]+/g, '_').slice(0, 40) || undefined;
}
