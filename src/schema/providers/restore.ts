import { Validator } from '@cfworker/json-schema';
import { isObject, type Json } from '../../agent/types/json.js';
import { arrayOf, type Fields, fieldsOf } from '../../agent/types/json-fields.js';
import { resolveRef } from '../walk.js';

/** For each object in a strict schema, the properties where null stands for "left out". */
export type AddedNulls = Map<Fields, Set<string>>;

export function fits(value: Json, schema: unknown, $defs: unknown): boolean {
  try {
    // The validator writes into the schema that it is given, so it gets a copy.
    return new Validator(JSON.parse(JSON.stringify({ allOf: [schema], $defs })), '2020-12').validate(value)
      .valid;
  } catch {
    // A pattern that does not compile, or references that go round in a circle.
    return false;
  }
}

/** Removes the nulls that only the strict schema called for. Whatever does not fit it is left as it is. */
export function withoutAddedNulls(args: Json, root: Fields, addedNulls: AddedNulls): Json {
  /** `seen` holds the schemas already tried on this value. */
  function restore(value: Json, node: unknown, seen: unknown[] = []): Json {
    if (typeof value !== 'object' || value === null || !isObject(node) || seen.includes(node)) return value;
    if (typeof node.$ref === 'string') return restore(value, resolveRef(root, node.$ref), [...seen, node]);
    if (node.anyOf) {
      const branches = arrayOf(node.anyOf).filter(({ type }) => type !== 'null');
      const branch =
        branches.length === 1 ? branches[0] : branches.find((each) => fits(value, each, root.$defs));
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
