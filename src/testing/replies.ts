import { PROMPTED_RULE } from '../activities/model/output-form.js';
import { PerdureError } from '../agent/types/errors.js';
import { isObject, type Json, type JsonSchema } from '../agent/types/json.js';
import type { FinishReason } from '../agent/types/messages.js';
import type { ModelRequest } from '../agent/types/model.js';
import { createValidator } from '../schema/validator.js';

export interface TestReplyParts {
  text?: string;
  reasoning?: string;
  calls?: { name: string; args?: Json; id?: string }[];
  /** Given in whatever way the agent asks for its output. In a union, as the first member that it fits. */
  output?: Json;
  finishReason?: FinishReason;
  /** 10 tokens in and 5 out, at no cost, when left out. */
  usage?: { inputTokens: number; outputTokens: number; costUsd?: number };
}

/** What a test model says: text, or any mix of text, calls and the output. */
export type TestReply = string | TestReplyParts;

/** The schema that the reply's text must fit, in native and in prompted mode. */
export function demandedSchema({ format, instructions = '' }: ModelRequest): JsonSchema | undefined {
  if (format?.type === 'json-schema') return format.schema;
  return instructions.includes(PROMPTED_RULE)
    ? JSON.parse(instructions.slice(instructions.lastIndexOf('\n')))
    : undefined;
}

/** Turns a reply's `output` into the call or the text that the request asks for. */
export function withOutput({ output, ...reply }: TestReplyParts, request: ModelRequest): TestReplyParts {
  if (output === undefined) return reply;
  const demanded = demandedSchema(request);
  const targets = demanded
    ? [{ name: '', parameters: demanded }]
    : request.tools.filter((tool) => tool.output);
  const ways = targets.flatMap(({ name, parameters }) =>
    shapesOf(output, parameters).map((args) => ({ name, args, parameters })),
  );
  // An output that fits nothing goes in all the same, since a test may want to see it corrected.
  const way = ways.find(({ args, parameters }) => createValidator(parameters)(args).length === 0) ?? ways[0];
  if (!way)
    throw new PerdureError(
      'model_failed',
      'The reply gives an output, but the agent has no output schema. Reply with text.',
    );
  if (demanded) return { ...reply, text: JSON.stringify(way.args) };
  return { ...reply, calls: [...(reply.calls ?? []), { name: way.name, args: way.args }] };
}

/** The output as it is, and in each wrapping that the schema may stand for, the likeliest first. */
function shapesOf(output: Json, schema: JsonSchema): Json[] {
  const only = String(schema.required);
  if (only === 'response') return [{ response: output }, output];
  const kinds = [
    ...JSON.stringify(schema.properties ?? {}).matchAll(/"kind":\{"type":"string","enum":\["([\w-]+)"\]/g),
  ];
  const wrapped =
    only === 'result' && isObject(schema.properties)
      ? kinds.map(([, kind = '']) => ({ result: { kind, data: output } }))
      : [];
  return [...wrapped, output];
}
