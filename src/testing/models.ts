import { generateSync } from 'json-schema-faker';
import type { Awaitable } from '../agent/define/context.js';
import { PerdureError } from '../agent/types/errors.js';
import type { Json, JsonSchema } from '../agent/types/json.js';
import { type AssistantPart, resultText } from '../agent/types/messages.js';
import type { Model, ModelRequest, ModelRequestOptions, ToolSpec } from '../agent/types/model.js';
import { requiredSchema, type TestReply, withOutput } from './replies.js';

export type TestResponder = (
  request: ModelRequest,
  info: { step: number; signal: AbortSignal },
) => Awaitable<TestReply>;

/**
 * Makes a model that replies with what your function returns. Throw a `ModelError` to simulate a provider's failure.
 *
 * @example
 * const echo = functionModel(({ messages }) => `You have sent ${messages.length} messages.`);
 */
export function functionModel(respond: TestResponder): Model {
  return createTestModel('function', respond);
}

/**
 * Makes a model that gives the nth reply at a run's nth step. The model has no state, so it can serve any number of
 * runs, even across workers.
 *
 * @example
 * const model = scriptedModel([{ calls: [{ name: 'look_up', args: { id: 7 } }] }, 'It has shipped.']);
 */
export function scriptedModel(replies: readonly (TestReply | TestResponder)[]): Model {
  return createTestModel('scripted', (request, info) => {
    const reply = replies[info.step - 1];
    if (reply !== undefined) return typeof reply === 'function' ? reply(request, info) : reply;
    const last = request.messages.at(-1);
    const cause = last?.role === 'tool' ? ` The last result was: ${resultText(last)}` : '';
    throw new PerdureError(
      'model_failed',
      `The script has ${replies.length} replies, and the run needs more.${cause}`,
    );
  });
}

export interface SchemaModelOptions {
  /** The names of the tools to call. The default is all tools. */
  tools?: readonly string[];
  /** The seed for the generated values. */
  seed?: number;
}

/**
 * Makes a model that needs no script. The model calls each tool once, with arguments generated from the tool's schema.
 * It then gives an output generated from the output's schema. For a text output, it gives the tools' results as JSON.
 *
 * @example
 * const { output } = await runDirect(override(support, { model: schemaModel() }), { prompt: 'Hi' });
 */
export function schemaModel({ tools: chosen, seed = 1 }: SchemaModelOptions = {}): Model {
  return createTestModel('schema', (request, { step }) => {
    const { tools, messages } = request;
    const generate = (schema: JsonSchema) =>
      generateSync(structuredClone(schema), { seed: seed + step - 1 }) as Json;
    const call = ({ name, parameters }: ToolSpec) => ({ name, args: generate(parameters) });
    const missing = chosen?.find((name) => !tools.some((tool) => tool.name === name));
    if (missing)
      throw new PerdureError(
        'model_failed',
        `schemaModel was told to call "${missing}", which the agent lacks.`,
      );

    const latest = messages.slice(messages.findLastIndex(({ role }) => role === 'assistant'));
    const corrected = latest.flatMap((message) =>
      message.role === 'tool' && message.outcome === 'correction' ? [message.tool] : [],
    );
    const toCall = tools.filter(
      ({ name, output }) =>
        !output && (step === 1 ? (chosen?.includes(name) ?? true) : corrected.includes(name)),
    );
    if (toCall.length) return { calls: toCall.map(call) };

    const outputTool = tools.find((tool) => tool.output);
    if (outputTool) return { calls: [call(outputTool)] };
    const required = requiredSchema(request);
    if (required) return JSON.stringify(generate(required));
    const results = messages.flatMap((message) =>
      message.role === 'tool' ? [[message.tool, message.content]] : [],
    );
    return results.length ? JSON.stringify(Object.fromEntries(results)) : 'No tool was called.';
  });
}

function createTestModel(name: string, respond: TestResponder): Model {
  return {
    provider: 'test',
    name,
    supports: () => ({ nativeOutput: true, jsonMode: true }),
    async request(request, { step = 1, signal, onDelta }: ModelRequestOptions) {
      const given = await respond(request, { step, signal });
      const reply = withOutput(typeof given === 'string' ? { text: given } : given, request);
      const { text, reasoning, calls = [], finishReason, usage } = reply;
      const pieces = (whole: string) => (request.settings.stream === false ? [] : whole.split(/(?<=[\s,])/));

      const parts: AssistantPart[] = [];
      for (const [type, written] of [
        ['reasoning', reasoning],
        ['text', text],
      ] as const) {
        if (written === undefined) continue;
        parts.push({ type, text: written });
        for (const piece of pieces(written)) onDelta({ type, text: piece });
      }
      for (const [index, { id = '', name, args = {} }] of calls.entries()) {
        parts.push({ type: 'tool-call', id, name, args });
        for (const piece of pieces(JSON.stringify(args)))
          onDelta({ type: 'tool-call', index, name, text: piece });
      }
      return {
        parts,
        finishReason: finishReason ?? (calls.length ? 'tool_calls' : 'stop'),
        usage: { inputTokens: 10, outputTokens: 5, costUsd: 0, ...usage },
      };
    },
  };
}
