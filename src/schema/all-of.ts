import { isObject, type JsonSchema } from '../agent/types/json.js';
import { createMerge } from './merge.js';
import { withPointerRefs } from './references.js';
import { resolveRef } from './walk.js';

/** Their values are data, which may look like schemas. */
const DATA = ['const', 'enum', 'default', 'examples'];
/** Their keys are names, which may look like keywords. */
const BY_NAME = ['properties', 'patternProperties', 'dependentSchemas', '$defs', 'definitions'];
const MAX_NESTED_MERGES = 12;

/**
 * The schema with each `allOf` merged where it can be. Read to the letter, a member that is closed refuses
 * the other members' properties, and so every value. Merged, it takes those and still refuses any other.
 */
export function withMergedAllOf(original: JsonSchema): unknown {
  const schema = withPointerRefs(original);
  const merge = createMerge((ref) => resolveRef(schema, ref));

  function convert(node: unknown, merges: number): unknown {
    if (Array.isArray(node)) return node.map((item) => convert(item, merges));
    if (!isObject(node)) return node;
    const { $defs, definitions, ...body } = node;
    const merged = Array.isArray(body.allOf) && merges < MAX_NESTED_MERGES ? merge([body]) : undefined;
    const inner = (child: unknown) => convert(child, merged ? merges + 1 : merges);
    const entries = Object.entries(merged ? { ...merged, $defs, definitions } : node).map(
      ([keyword, value]) => {
        if (DATA.includes(keyword)) return [keyword, value];
        if (!BY_NAME.includes(keyword) || !isObject(value)) return [keyword, inner(value)];
        return [
          keyword,
          Object.fromEntries(Object.entries(value).map(([name, each]) => [name, inner(each)])),
        ];
      },
    );
    return Object.fromEntries(entries);
  }
  return convert(schema, 0);
}
