import { isObject } from '../../../agent/types/json.js';
import { arrayOf, type Fields, fieldsOf } from '../../../agent/types/json-fields.js';
import { mapSubschemas } from '../../../schema/walk.js';
import type { Call } from './spec.js';

/**
 * Before version 4 of the contract, Google's package turns schemas into a subset of OpenAPI. That loses
 * bounds, records and tuples, and fails on mixed enums. Gemini takes JSON Schema too, so this takes the
 * schemas out of a call, and gives a function that puts them into the body which the package builds.
 */
export function bypassOpenApi(call: Call): (body: Fields) => void {
  const schemas = new Map<unknown, unknown>();
  for (const tool of call.tools) {
    if (tool.type !== 'function') continue;
    schemas.set(tool.name, withoutConst(tool.inputSchema));
    tool.inputSchema = { type: 'object' };
  }
  const reply = call.responseFormat?.schema;
  if (reply) call.responseFormat = { type: 'json' };

  return (body) => {
    for (const declaration of arrayOf(body.tools).flatMap((tool) => arrayOf(tool.functionDeclarations))) {
      declaration.parameters = undefined;
      declaration.parametersJsonSchema = schemas.get(declaration.name);
    }
    if (reply) fieldsOf(body.generationConfig).responseJsonSchema = withoutConst(reply);
  };
}

/** Gemini ignores `const`, and honours an enum of one. */
function withoutConst(schema: unknown): unknown {
  if (!isObject(schema)) return schema;
  const { const: only, ...rest } = mapSubschemas(schema, withoutConst);
  return only === undefined ? rest : { ...rest, enum: [only] };
}
