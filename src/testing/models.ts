import { generateSync } from 'json-schema-faker';
import type { Awaitable } from '../agent/define/context.js';
import { PerdureError } from '../agent/types/errors.js';
import type { Json, JsonSchema } from '../agent/types/json.js';
import { type AssistantPart, resultText } from '../agent/types/messages.js';
import type { Model, ModelRequest, ModelRequestOptions, ToolSpec } from '../agent/types/model.js';
import { demandedSchema, type TestReply, withOutput } from './replies.js';

export type TestResponder = (
  request: ModelRequest,
  info: { step: number; signal: AbortSignal },
) => Awaitable<TestReply>;

/**
 * A model that answers with what your function returns. Throw a `ModelError` to play a provider's failure.
 *
 * @example
 * const echo = functionModel(({ messages }) => `You have sent ${messages.length} messages.`);
 */
export function functionModel(respond: TestResponder): Model {
  return testOnly('function', respond);
}

/**
 * A model that gives its nth reply at a run's nth step. It keeps no state, so it serves any number of
 * runs, and a run that moves to another worker.
 *
 * @example
 * const model = scriptedModel([{ calls: [{ name: 'look_up', args: { id: 7 } }] }, 'It has shipped.']);
 */
export function scriptedModel(replies: readonly (TestReply | TestResponder)[]): Model {
  return testOnly('scripted', (request, info) => {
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
  /** The tools to call. All of them when left out. */
  tools?: readonly string[];
  /** Other seeds give other values. */
  seed?: number;
}

/**
 * A model that needs no script. It calls each tool once with arguments made from the tool's schema, and
 * then gives an output made from the output's schema or, as text, the tools' results in JSON.
 *
 * @example
 * const { output } = await runDirect(override(support, { model: schemaModel() }), { prompt: 'Hi' });
 */
export function schemaModel({ tools: chosen, seed = 1 }: SchemaModelOptions = {}): Model {
  return testOnly('schema', (request, { step }) => {
    const { tools, messages } = request;
    const invent = (schema: JsonSchema) =>
      generateSync(structuredClone(schema), { seed: seed + step - 1 }) as Json;
    const call = ({ name, parameters }: ToolSpec) => ({ name, args: invent(parameters) });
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
    const due = tools.filter(
      ({ name, output }) =>
        !output && (step === 1 ? (chosen?.includes(name) ?? true) : corrected.includes(name)),
    );
    if (due.length) return { calls: due.map(call) };

    const outputTool = tools.find((tool) => tool.output);
    if (outputTool) return { calls: [call(outputTool)] };
    const demanded = demandedSchema(request);
    if (demanded) return JSON.stringify(invent(demanded));
    const results = messages.flatMap((message) =>
      message.role === 'tool' ? [[message.tool, message.content]] : [],
    );
    return results.length ? JSON.stringify(Object.fromEntries(results)) : 'No tool was called.';
  });
}

function testOnly(name: string, respond: TestResponder): Model {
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
