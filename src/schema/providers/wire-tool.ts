import { isObject, type Json, type JsonObject } from '../../agent/types/json.js';
import { type Fields, fieldsOf } from '../../agent/types/json-fields.js';
import type { ToolSpec } from '../../agent/types/model.js';
import { mapSubschemas, typesOf } from '../walk.js';
import { normalize } from './normalize.js';
import { withPortablePatterns } from './patterns.js';
import { type StrictRules, toStrict, withoutAddedNulls } from './strict.js';

export interface SchemaRules {
  /** Left out if the model has no strict mode. */
  strict?: StrictRules;
  /** Counts a strict schema against the request's limits. Returns the reason if the schema exceeds them. */
  admit?(schema: Fields): string | undefined;
  /** What the names of a tool's top-level properties must look like. */
  propertyName?: RegExp;
}

/** A tool as one provider is shown it. */
export interface WireTool {
  name: string;
  description: string | undefined;
  parameters: Fields & { type: 'object' };
  strict: boolean;
  /** Set when the tool asks for strict mode but cannot be sent as strict. */
  whyNotStrict?: string;
  /** Whether the tool's arguments are nested under the property `WRAPPER`. */
  wrapped: boolean;
  /** Converts the arguments that a model wrote for `parameters` into arguments for the tool's own schema. */
  fromWire(args: Json): Json;
}

/**
 * No provider accepts these keywords at the root of a tool's schema, so such a schema is nested under
 * `WRAPPER`.
 */
const REJECTED_AT_ROOT = ['anyOf', 'oneOf', 'allOf', 'not', 'enum', 'const', '$ref'];
export const WRAPPER = 'input';

export function toWireTool(spec: ToolSpec, rules: SchemaRules, warn: (message: string) => void): WireTool {
  const { root, defs } = normalize(spec.parameters);
  const wrapped =
    REJECTED_AT_ROOT.some((keyword) => keyword in root) ||
    Object.keys(fieldsOf(root.properties)).some((name) => rules.propertyName?.test(name) === false);
  const schema = {
    ...(wrapped
      ? { properties: { [WRAPPER]: root }, required: [WRAPPER], additionalProperties: false }
      : root),
    type: 'object',
    ...(Object.keys(defs).length && { $defs: defs }),
  };

  const wanted = spec.strict ?? rules.strict?.byDefault;
  const converted = wanted && rules.strict ? toStrict(schema, rules.strict) : 'this model has no strict mode';
  const outcome = (typeof converted !== 'string' && rules.admit?.(converted.schema)) || converted;
  const whyNotStrict = spec.strict && typeof outcome === 'string' ? outcome : undefined;
  if (whyNotStrict) warn(`Tool "${spec.name}" was not sent as strict: ${whyNotStrict}.`);
  const strict = typeof outcome !== 'string' && (spec.strict || outcome.lossless) ? outcome : undefined;

  return {
    name: spec.name,
    description: spec.description?.trim() ? spec.description : undefined,
    parameters: {
      ...(strict?.schema ?? fieldsOf(withPortablePatterns(withEmptyContainers(schema)))),
      type: 'object',
    },
    strict: strict !== undefined,
    whyNotStrict,
    wrapped,
    fromWire(written) {
      const args = strict ? withoutAddedNulls(written, strict.schema, strict.addedNulls) : written;
      // If the model has left out the wrapper, its arguments are used as they are.
      const isWrapped =
        wrapped && isObject(args) && Object.keys(args).length === 1 && isObject(args[WRAPPER]);
      return isWrapped ? (args[WRAPPER] as JsonObject) : args;
    },
  };
}

/** OpenAI rejects an object with no `properties` and an array with no `items`, even outside strict mode. */
function withEmptyContainers(schema: unknown): unknown {
  if (!isObject(schema)) return schema;
  const complete = mapSubschemas(schema, withEmptyContainers);
  if (typesOf(schema).includes('object')) complete.properties ??= {};
  if (typesOf(schema).includes('array')) complete.items ??= {};
  return complete;
}
