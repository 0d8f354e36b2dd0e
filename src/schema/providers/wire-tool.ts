import { isObject, type Json, type JsonObject } from '../../agent/types/json.js';
import { type Fields, fieldsOf } from '../../agent/types/json-fields.js';
import type { ToolSpec } from '../../agent/types/model.js';
import { mapSubschemas, typesOf } from '../walk.js';
import { normalize } from './normalize.js';
import { withPortablePatterns } from './patterns.js';
import { type StrictRules, toStrict, withoutAddedNulls } from './strict.js';

export interface SchemaRules {
  /** Left out where there is no strict mode. */
  strict?: StrictRules;
  /** Counts a strict schema against the request's limits. It gives the reason when the schema does not fit them. */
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
  /** Set when strict mode was asked for, and cannot be had. */
  whyNotStrict?: string;
  /** Whether its arguments go under one property. */
  wrapped: boolean;
  fromWire(args: Json): Json;
}

/** No provider takes these at the root of a tool's schema, so such a schema moves under one property. */
const REFUSED_AT_ROOT = ['anyOf', 'oneOf', 'allOf', 'not', 'enum', 'const', '$ref'];
export const WRAPPER = 'input';

export function toWireTool(spec: ToolSpec, rules: SchemaRules, warn: (message: string) => void): WireTool {
  const { root, defs } = normalize(spec.parameters);
  const wrapped =
    REFUSED_AT_ROOT.some((keyword) => keyword in root) ||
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
  const strict = typeof outcome !== 'string' && (spec.strict || outcome.faithful) ? outcome : undefined;

  return {
    name: spec.name,
    description: spec.description?.trim() ? spec.description : undefined,
    parameters: { ...(strict?.schema ?? fieldsOf(withPortablePatterns(completed(schema)))), type: 'object' },
    strict: strict !== undefined,
    whyNotStrict,
    wrapped,
    fromWire(written) {
      const args = strict ? withoutAddedNulls(written, strict.schema, strict.addedNulls) : written;
      // A model that forgets the wrapper has still said what it means.
      const isWrapped =
        wrapped && isObject(args) && Object.keys(args).length === 1 && isObject(args[WRAPPER]);
      return isWrapped ? (args[WRAPPER] as JsonObject) : args;
    },
  };
}

/** OpenAI refuses an object with no `properties` and an array with no `items`, strict or not. */
function completed(schema: unknown): unknown {
  if (!isObject(schema)) return schema;
  const complete = mapSubschemas(schema, completed);
  if (typesOf(schema).includes('object')) complete.properties ??= {};
  if (typesOf(schema).includes('array')) complete.items ??= {};
  return complete;
}
