import { generateSync } from 'json-schema-faker';
import type { Awaitable } from '../agent/context.js';
import { PerdureError } from '../agent/errors.js';
import { isObject, type Json, type JsonSchema } from '../agent/json.js';
import { type AssistantPart, type FinishReason, resultText } from '../agent/messages.js';
import type { Model, ModelRequest, ModelRequestOptions, ToolSpec } from '../agent/model.js';

/** What a test model says: text, or any mix of text, calls and the output. */
export type TestReply =
  | string
  | {
      text?: string;
      reasoning?: string;
      calls?: { name: string; args?: Json; id?: string }[];
      /** Given through the agent's output tool. */
      output?: Json;
      finishReason?: FinishReason;
      /** 10 tokens in and 5 out, at no cost, when left out. */
      usage?: { inputTokens: number; outputTokens: number; costUsd?: number };
    };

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
  return testOnly('schema', ({ tools, messages }, { step }) => {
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
    async request(request, { step = 1, signal, onDelta }: ModelRequestOptions) {
      const given = await respond(request, { step, signal });
      const {
        text,
        reasoning,
        calls = [],
        output,
        finishReason,
        usage,
      } = typeof given === 'string' ? ({ text: given } as const as Exclude<TestReply, string>) : given;
      const allCalls = output === undefined ? calls : [...calls, outputCall(request, output)];
      const parts: AssistantPart[] = [];
      for (const [type, written] of [
        ['reasoning', reasoning],
        ['text', text],
      ] as const) {
        if (written === undefined) continue;
        parts.push({ type, text: written });
        if (request.settings.stream !== false)
          for (const word of written.split(/(?<=\s)/)) onDelta({ type, text: word });
      }
      for (const { id = '', name, args = {} } of allCalls) parts.push({ type: 'tool-call', id, name, args });
      return {
        parts,
        finishReason: finishReason ?? (allCalls.length ? 'tool_calls' : 'stop'),
        usage: { inputTokens: 10, outputTokens: 5, costUsd: 0, ...usage },
      };
    },
  };
}

function outputCall({ tools }: ModelRequest, output: Json): { name: string; args: Json; id?: string } {
  const tool = tools.find((spec) => spec.output);
  if (!tool)
    throw new PerdureError(
      'model_failed',
      'The reply gives an output, but the agent has no output schema. Reply with text.',
    );
  const wrapped =
    String(tool.parameters.required) === 'response' && !(isObject(output) && 'response' in output);
  return { name: tool.name, args: wrapped ? { response: output } : output };
}
