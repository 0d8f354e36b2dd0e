/**
 * Finds the keys of a value that its schema does not declare. Most validators drop or ignore such a key, so a person who
 * misspells one would believe that they had set something.
 */
import { type Schema as Draft, validate } from '@cfworker/json-schema';
import { isObject, type Json, type JsonSchema } from '../agent/types/json.js';
import type { Fields } from '../agent/types/json-fields.js';
import { meterValidation } from './limits.js';
import { suggestion } from './suggest.js';
import { draftOf, forValidator } from './validator.js';
import { itemSchema, listOf } from './walk.js';

/**
 * Describes the first key of `value` that `schema` does not declare, or returns undefined if there is none. An object
 * may have any key if its schema declares no properties, or explicitly allows others.
 *
 * @param before What the value replaces. A key that is in there too has not been added, and is let through.
 */
export function describeUnknownKey(value: Json, schema: JsonSchema, before?: Json): string | undefined {
  const root = forValidator(schema);
  const { lookup, startFor } = meterValidation(root);
  const fits = (item: Json, node: unknown) => validate(item, node as Draft, draftOf(schema), lookup).valid;

  /** Collects the schemas that apply to a value: `node`, what it refers to, and the members that the value fits. */
  function collect(item: Json, node: unknown, found: Set<Fields>): void {
    if (!isObject(node) || found.has(node)) return;
    found.add(node);
    const members = [node.anyOf, node.oneOf].flatMap((union) => {
      const fitting = listOf(union).filter((member) => fits(item, member));
      return fitting.length ? fitting : listOf(union);
    });
    const target = lookup[(node as Draft).__absolute_ref__ ?? ''];
    const dependent = Object.values(node.dependentSchemas ?? {});
    for (const part of [target, ...listOf(node.allOf), ...members, node.then, node.else, ...dependent])
      collect(item, part, found);
  }

  function search(item: Json, old: unknown, nodes: unknown[], path: string[]): string | undefined {
    if (typeof item !== 'object' || item === null) return undefined;
    const found = new Set<Fields>();
    for (const node of nodes) collect(item, node, found);
    const schemas = [...found];
    const declared = schemas.flatMap(({ properties }) => Object.keys(properties ?? {}));
    const isClosed =
      schemas.some(({ properties }) => properties) &&
      !schemas.some(
        (each) => each.additionalProperties || each.patternProperties || each.unevaluatedProperties,
      );

    for (const [key, child] of Object.entries(item)) {
      const oldChild = Object.hasOwn(Object(old), key) ? Object(old)[key] : undefined;
      if (!Array.isArray(item) && isClosed && !declared.includes(key) && oldChild === undefined)
        return `There is no key ${JSON.stringify([...path, key].join('.'))}. ${suggestion(key, declared)}`.trim();
      const children = schemas.map((each) =>
        Array.isArray(item) ? itemSchema(each, Number(key)) : propertySchema(each, key),
      );
      const problem = search(child, oldChild, children, [...path, key]);
      if (problem) return problem;
    }
    return undefined;
  }

  startFor(value);
  return search(value, before, [root], []);
}

function propertySchema(
  { properties, patternProperties, additionalProperties }: Fields,
  key: string,
): unknown {
  if (isObject(properties) && Object.hasOwn(properties, key)) return properties[key];
  return patternProperties ? undefined : additionalProperties;
}
