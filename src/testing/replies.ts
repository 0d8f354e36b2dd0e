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
  /**
   * The output, which is delivered in whichever mode the agent uses. In a union, it is given as the first member that
   * it fits.
   */
  output?: Json;
  finishReason?: FinishReason;
  /** The default is 10 input tokens and 5 output tokens, at no cost. */
  usage?: { inputTokens: number; outputTokens: number; costUsd?: number };
}

/** What a test model says: text, or any mix of text, calls and the output. */
export type TestReply = string | TestReplyParts;

/** The schema that the reply's text must fit, in native and in prompted mode. */
export function requiredSchema({ format, instructions = '' }: ModelRequest): JsonSchema | undefined {
  if (format?.type === 'json-schema') return format.schema;
  return instructions.includes(PROMPTED_RULE)
    ? JSON.parse(instructions.slice(instructions.lastIndexOf('\n')))
    : undefined;
}

/** Turns a reply's `output` into the call or the text that the request asks for. */
export function withOutput({ output, ...reply }: TestReplyParts, request: ModelRequest): TestReplyParts {
  if (output === undefined) return reply;
  const required = requiredSchema(request);
  const targets = required
    ? [{ name: '', parameters: required }]
    : request.tools.filter((tool) => tool.output);
  const candidates = targets.flatMap(({ name, parameters }) =>
    wrappingsOf(output, parameters).map((args) => ({ name, args, parameters })),
  );
  // An output that fits no schema is still sent, because a test may want to see the correction.
  const chosenCall =
    candidates.find(({ args, parameters }) => createValidator(parameters)(args).length === 0) ??
    candidates[0];
  if (!chosenCall)
    throw new PerdureError(
      'model_failed',
      'The reply gives an output, but the agent has no output schema. Reply with text.',
    );
  if (required) return { ...reply, text: JSON.stringify(chosenCall.args) };
  return { ...reply, calls: [...(reply.calls ?? []), { name: chosenCall.name, args: chosenCall.args }] };
}

/** The output, both bare and in each wrapper that the schema may expect, with the most likely form first. */
function wrappingsOf(output: Json, schema: JsonSchema): Json[] {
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
