import { unescape as unescapeUrl } from 'node:querystring';
import { isObject, type JsonSchema } from '../agent/types/json.js';
import { mapSubschemas } from './walk.js';

type Fields = Record<string, unknown>;

/** What relative ids are resolved against. Nothing is ever fetched. */
const NO_ID = 'schema://root/';

/**
 * The schema with each reference by `$id` or `$anchor` rewritten as a JSON pointer from its root, and with
 * those keywords gone. Its parts can then be moved and merged. A `$dynamicRef` is read as a `$ref`.
 */
export function withPointerRefs(schema: JsonSchema): JsonSchema {
  const pointers = new Map([[NO_ID, '#']]);
  const references: { holder: Fields; ref: string; base: string }[] = [];

  function copy(node: unknown, pointer: string, outerBase: string): unknown {
    if (!isObject(node)) return node;
    const { $id, id, $anchor, $dynamicAnchor, $dynamicRef, $recursiveRef, ...rest } = node;
    const own = locate($id ?? id, outerBase);
    // Draft 4's `id` can be referred to, but zod writes one on parts whose `#` still means the root.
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
    // Generators put ids on parts and still point from the root, so what leads nowhere stays as written.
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

/** The target of a JSON pointer into `root`. Any other reference gives undefined, and is never fetched. */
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
