import { isObject } from '../agent/types/json.js';
import type { Fields } from '../agent/types/json-fields.js';

/** The keywords whose value maps names to subschemas. */
const SCHEMA_MAP_KEYWORDS = [
  'properties',
  'patternProperties',
  'dependentSchemas',
  'dependencies',
  '$defs',
  'definitions',
];
/** The keywords whose value is a subschema or a list of subschemas. */
const SUBSCHEMA_KEYWORDS = [
  'items',
  'prefixItems',
  'contains',
  'additionalProperties',
  'propertyNames',
  'unevaluatedItems',
  'unevaluatedProperties',
  'allOf',
  'anyOf',
  'oneOf',
  'not',
  'if',
  'then',
  'else',
  'additionalItems',
  'contentSchema',
];

export function mapValues(record: Fields, change: (value: unknown, key: string) => unknown): Fields {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value, key)]));
}

/**
 * Applies `change` to each direct subschema of `schema`. Data, such as the values of an enum, is left
 * unchanged.
 */
export function mapSubschemas(
  schema: Fields,
  change: (subschema: unknown, path: string[]) => unknown,
): Fields {
  return mapValues(schema, (value, keyword) => {
    if (SCHEMA_MAP_KEYWORDS.includes(keyword) && isObject(value)) {
      // Under draft 7's `dependencies`, a list holds the names of properties.
      const isNames = (item: unknown) => keyword === 'dependencies' && Array.isArray(item);
      return mapValues(value, (item, name) => (isNames(item) ? item : change(item, [keyword, name])));
    }
    if (!SUBSCHEMA_KEYWORDS.includes(keyword)) return value;
    return Array.isArray(value)
      ? value.map((item, at) => change(item, [keyword, `${at}`]))
      : change(value, [keyword]);
  });
}

export function typesOf(schema: Fields): unknown[] {
  return schema.type === undefined ? [] : [schema.type].flat();
}

/** Names the field that a path of keywords leads to, for an error message. */
export function fieldAt(path: readonly string[]): string {
  const names: string[] = [];
  for (let at = 0; at < path.length; at++) {
    if (SCHEMA_MAP_KEYWORDS.includes(path[at] as string)) names.push(path[++at] as string);
  }
  return names.length ? `the field "${names.join('.')}"` : 'it';
}

/** Returns the schema of an array's item at `index`, in either draft's form. */
export function itemSchema({ prefixItems, items, additionalItems }: Fields, index: number): unknown {
  return Array.isArray(items) ? (items[index] ?? additionalItems) : (listOf(prefixItems)[index] ?? items);
}

/** Returns a keyword's value if it is a list, and otherwise an empty list. */
export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}
