import { isObject } from '../agent/types/json.js';

export type Fields = Record<string, unknown>;

const BY_NAME = [
  'properties',
  'patternProperties',
  'dependentSchemas',
  'dependencies',
  '$defs',
  'definitions',
];
const DIRECT = [
  ...['items', 'prefixItems', 'contains', 'additionalProperties', 'propertyNames', 'unevaluatedItems'],
  ...['unevaluatedProperties', 'allOf', 'anyOf', 'oneOf', 'not', 'if', 'then', 'else'],
  ...['additionalItems', 'contentSchema'],
];

export function mapValues(record: Fields, change: (value: unknown, key: string) => unknown): Fields {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value, key)]));
}

/** Applies `change` to each schema directly inside `schema`, and to nothing that is data, such as an enum. */
export function mapSubschemas(
  schema: Fields,
  change: (subschema: unknown, path: string[]) => unknown,
): Fields {
  return mapValues(schema, (value, keyword) => {
    if (BY_NAME.includes(keyword) && isObject(value)) {
      // Under draft 7's `dependencies`, a list holds the names of properties.
      const isNames = (item: unknown) => keyword === 'dependencies' && Array.isArray(item);
      return mapValues(value, (item, name) => (isNames(item) ? item : change(item, [keyword, name])));
    }
    if (!DIRECT.includes(keyword)) return value;
    return Array.isArray(value)
      ? value.map((item, at) => change(item, [keyword, `${at}`]))
      : change(value, [keyword]);
  });
}

export function typesOf(schema: Fields): unknown[] {
  return schema.type === undefined ? [] : [schema.type].flat();
}

/** Names, for an error, the field that a path of keywords leads to. */
export function fieldAt(path: readonly string[]): string {
  const names: string[] = [];
  for (let at = 0; at < path.length; at++) {
    if (BY_NAME.includes(path[at] as string)) names.push(path[++at] as string);
  }
  return names.length ? `the field "${names.join('.')}"` : 'it';
}
