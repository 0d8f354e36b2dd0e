import { unescape as unescapeUrl } from 'node:querystring';
import { isObject, type JsonSchema } from '../agent/types/json.js';
import type { Fields } from '../agent/types/json-fields.js';
import { mapSubschemas } from './walk.js';

/** The base URL that relative ids are resolved against. Nothing is ever fetched from it. */
const NO_ID = 'schema://root/';

/**
 * Rewrites each reference by `$id` or `$anchor` as a JSON pointer from the root, and removes those keywords.
 * The schema's parts can then be moved and merged. A `$dynamicRef` is read as a `$ref`.
 */
export function withPointerRefs(schema: JsonSchema): JsonSchema {
  const pointers = new Map([[NO_ID, '#']]);
  const references: { holder: Fields; ref: string; base: string }[] = [];

  function copy(node: unknown, pointer: string, outerBase: string): unknown {
    if (!isObject(node)) return node;
    const { $id, id, $anchor, $dynamicAnchor, $dynamicRef, $recursiveRef, ...rest } = node;
    const own = locate($id ?? id, outerBase);
    // Draft 4's `id` can be referred to, but does not change the base: zod writes `id` on subschemas in which
    // `#` still means the root.
    const base = ($id ? own?.resource : undefined) ?? outerBase;
    const anchors = [own?.fragment, $anchor, $dynamicAnchor].filter(
      (name) => name && typeof name === 'string',
    );
    for (const address of [own?.resource ?? base, ...anchors.map((name) => `${base}#${name}`)]) {
      if (!pointers.has(address)) pointers.set(address, pointer);
    }
    const holder = mapSubschemas(rest, (child, path) =>
      copy(child, [pointer, ...path.map(toSegment)].join('/'), base),
    );
    const ref = node.$ref ?? $dynamicRef ?? $recursiveRef;
    if (typeof ref === 'string') references.push({ holder, ref, base });
    return holder;
  }

  const root = copy(schema, '#', NO_ID) as Fields;
  for (const { holder, ref, base } of references) {
    const { resource = '', fragment = '' } = locate(ref, base) ?? {};
    const pointer = /^(\/|$)/.test(fragment)
      ? pointers.get(resource)?.concat(fragment)
      : pointers.get(`${resource}#${fragment}`);
    // Some generators put ids on subschemas and still point from the root. A reference that does not resolve
    // is therefore left as it was written.
    holder.$ref = pointer && resolveRef(root, pointer) !== undefined ? pointer : ref;
  }
  return root;
}

function locate(address: unknown, base: string): { resource: string; fragment: string } | undefined {
  if (typeof address !== 'string') return undefined;
  const [location = '', ...fragment] = address.split('#');
  if (location && !URL.canParse(location, base)) return undefined;
  return { resource: location ? new URL(location, base).href : base, fragment: fragment.join('#') };
}

function toSegment(key: string): string {
  return encodeURIComponent(key.toWellFormed().replaceAll('~', '~0').replaceAll('/', '~1')).replaceAll(
    '%24',
    '$',
  );
}

/** Resolves a JSON pointer into `root`. Any other kind of reference gives undefined, and is never fetched. */
export function resolveRef(root: Fields, ref: string): unknown {
  if (ref !== '#' && !ref.startsWith('#/')) return undefined;
  let node: unknown = root;
  for (const segment of ref.split('/').slice(1)) {
    const key = unescapeUrl(segment).replaceAll('~1', '/').replaceAll('~0', '~');
    if (typeof node !== 'object' || node === null || !Object.hasOwn(node, key)) return undefined;
    node = Reflect.get(node, key);
  }
  return node;
}
