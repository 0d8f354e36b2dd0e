import { isObject, type JsonSchema } from '../../agent/types/json.js';
import { type Fields, fieldsOf } from '../../agent/types/json-fields.js';
import { isAnnotation, withValidKeywords } from '../keywords.js';
import { createMerge } from '../merge.js';
import { resolveRef, withPointerRefs } from '../references.js';
import { mapSubschemas } from '../walk.js';

const ID_AND_DEFINITION_KEYWORDS = [
  '$schema',
  '$id',
  'id',
  '$anchor',
  '$recursiveAnchor',
  '$vocabulary',
  '$defs',
  'definitions',
];
const MAX_NESTED_MERGES = 12;

export interface Normalized {
  root: Fields;
  /**
   * Every `$ref` points at one of these definitions, so the root can be moved without breaking a reference.
   */
  defs: Fields;
}

/** Rewrites a schema in draft 2020-12, with `allOf` merged wherever it can be and no `$ref` at its root. */
export function normalize(original: JsonSchema): Normalized {
  const schema = withPointerRefs(original);
  const resolve = (ref: string) => {
    const target = resolveRef(schema, ref);
    return isObject(target) ? withoutIdsAndDefinitions(target) : undefined;
  };
  const merge = createMerge(resolve);
  const names = new Map<string, string>();
  const defs = new Map<string, unknown>();

  function define(ref: string): string | undefined {
    const target = resolve(ref);
    if (!target) return undefined;
    let name = names.get(ref);
    if (name === undefined) {
      name = ref === '#' ? 'root' : ref.replace(/.*\//, '').replace(/[^\w-]/g, '_');
      while (!name || defs.has(name)) name += '_';
      names.set(ref, name);
      defs.set(name, target);
    }
    return `#/$defs/${name}`;
  }

  /**
   * `merging` lists the `allOf`s that are being expanded, so that a recursive `allOf` is not expanded for
   * ever.
   */
  function convert(node: unknown, merging: unknown[]): unknown {
    if (typeof node === 'boolean') return node;
    if (!isObject(node)) return {};
    let flat = withoutIdsAndDefinitions(node);
    const { allOf, ...rest } = flat;
    if (Array.isArray(allOf)) {
      const [only] = allOf;
      if (allOf.length === 1 && isObject(only) && Object.keys(rest).every(isAnnotation)) {
        return convert({ ...only, ...rest }, merging);
      }
      if (!merging.includes(allOf) && merging.length < MAX_NESTED_MERGES) flat = merge([flat]) ?? flat;
    }
    const inner = allOf ? [...merging, allOf] : merging;
    const { $ref, ...converted } = mapSubschemas(modernize(flat), (child) => convert(child, inner));
    const ref = typeof $ref === 'string' ? define($ref) : undefined;
    return ref ? { $ref: ref, ...converted } : converted;
  }

  const top = withoutIdsAndDefinitions(schema);
  const root = convert(('$ref' in top || 'allOf' in top ? merge([top]) : undefined) ?? top, []) as Fields;
  // The loop also reaches the definitions that it adds. Recursion would overflow on a long chain of references.
  for (const [name, target] of defs) defs.set(name, convert(target, []));
  return { root, defs: Object.fromEntries(defs) };
}

function withoutIdsAndDefinitions(schema: JsonSchema): Fields {
  return Object.fromEntries(
    Object.entries(schema).filter(([keyword]) => !ID_AND_DEFINITION_KEYWORDS.includes(keyword)),
  );
}

/**
 * Translates the keywords of older drafts. Providers check schemas against draft 2020-12, and reject the
 * whole request if one schema fails.
 */
function modernize(schema: Fields): Fields {
  const { additionalItems, dependencies, ...modern } = withValidKeywords(schema);
  if (Array.isArray(modern.items))
    Object.assign(modern, { prefixItems: modern.items, items: additionalItems ?? {} });
  for (const [flag, bound] of [
    ['exclusiveMinimum', 'minimum'],
    ['exclusiveMaximum', 'maximum'],
  ] as const) {
    if (typeof modern[flag] === 'boolean') modern[flag] = modern[flag] ? modern[bound] : undefined;
  }
  for (const [name, needs] of Object.entries(fieldsOf(dependencies))) {
    const keyword = Array.isArray(needs) ? 'dependentRequired' : 'dependentSchemas';
    modern[keyword] = { [name]: needs, ...fieldsOf(modern[keyword]) };
  }
  return Object.fromEntries(Object.entries(modern).filter(([, value]) => value !== undefined));
}
