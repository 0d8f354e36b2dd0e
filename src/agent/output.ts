import type { JsonObject, JsonSchema } from './json.js';
import { isObject } from './json.js';
import type { ToolSpec } from './model.js';
import { type Check, type Schema, toCheck, toJsonSchema } from './schema.js';

/** A tool through which the model hands over the run's output. */
export interface OutputTool {
  spec: ToolSpec;
  /** Takes the call's arguments, and yields the output. */
  check: Check;
}

/** The ways in which a run may end. */
export interface OutputPlan {
  tools: OutputTool[];
  allowsText: boolean;
}

export function planOutput(schema: Schema | undefined, owner: string): OutputPlan {
  if (schema === undefined) return { tools: [], allowsText: true };
  const described = toJsonSchema(schema, owner);
  const check = toCheck(schema, owner);
  const spec = {
    name: 'final_result',
    description: 'Give the final result. This ends the conversation.',
    output: true,
  };
  const tool: OutputTool =
    described.type === 'object'
      ? { spec: { ...spec, parameters: described }, check }
      : { spec: { ...spec, parameters: wrap(described) }, check: unwrapping(check) };
  return { tools: [tool], allowsText: false };
}

/** Providers take only objects as arguments, so any other schema goes under a `response` property. */
function wrap(schema: JsonSchema): JsonSchema {
  const moved = JSON.parse(JSON.stringify(schema), (key, value) =>
    key === '$ref' && typeof value === 'string' && /^#($|\/(?!\$defs\/|definitions\/))/.test(value)
      ? `#/properties/response${value.slice(1)}`
      : value,
  ) as JsonObject;
  const { $defs, definitions, ...response } = moved;
  return {
    type: 'object',
    properties: { response },
    required: ['response'],
    ...($defs && { $defs }),
    ...(definitions && { definitions }),
  };
}

function unwrapping(check: Check): Check {
  return async (args) =>
    isObject(args) && 'response' in args
      ? check(args.response)
      : { ok: false, problem: 'response: Required' };
}
