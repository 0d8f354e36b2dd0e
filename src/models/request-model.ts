import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { ModelError } from '../agent/errors.js';
import { isObject, type Json } from '../agent/json.js';
import {
  type AssistantMessage,
  type AssistantPart,
  callsOf,
  type FinishReason,
  type Message,
  type Prompt,
  textOf,
  userMessage,
} from '../agent/messages.js';
import type { Model, ModelDelta, ModelRef, ModelRequest, ModelSettings, ToolSpec } from '../agent/model.js';
import { DEFAULT_POLICIES, mergePolicies } from '../agent/policy.js';
import { repairTranscript } from '../agent/repair.js';
import { parseShape, replyShape, requestShape } from '../agent/shapes.js';
import type { Tool } from '../agent/tool.js';
import { addTallies, toUsage, type Usage } from '../agent/usage.js';
import { encodeValue } from '../agent/values.js';
import { priceOf } from './cost.js';
import { resolveModel } from './resolve.js';

export interface RequestModelOptions {
  prompt?: Prompt;
  history?: readonly Message[];
  instructions?: string;
  /** Shown to the model, and never executed. */
  tools?: readonly (ToolSpec | Tool<never, never>)[];
  toolChoice?: 'auto' | 'required';
  settings?: ModelSettings;
  /** Overrides `settings.stream`. */
  stream?: boolean;
  onDelta?(delta: ModelDelta): void;
  signal?: AbortSignal;
}

export interface RequestModelResult {
  text: string;
  /** The arguments are as the model gave them, unchecked. `malformedArgs` holds text that was not JSON. */
  toolCalls: { id: string; name: string; args: Json; malformedArgs?: string }[];
  usage: Usage;
  finishReason: FinishReason;
  /** The reply, ready to go into a later request's `history`. */
  message: AssistantMessage;
  warnings: string[];
}

const specShape = z.strictObject({
  name: z.string().regex(/^[\w-]{1,64}$/, 'Must be 1 to 64 letters, digits, "_" or "-"'),
  description: z.string().optional(),
  parameters: z
    .record(z.string(), z.unknown(), 'Must be a JSON Schema. For a zod schema, use defineTool')
    .transform((schema) => encodeValue(schema, 'A tool schema', { exact: true }) as Record<string, unknown>),
  strict: z.boolean().optional(),
});

const optionsShape = z
  .strictObject({
    // These four mean what they mean for a run, and its shape checks them.
    prompt: z.unknown().optional(),
    history: z.unknown().optional(),
    instructions: z.unknown().optional(),
    settings: z.unknown().optional(),
    tools: z
      .array(
        z.preprocess(
          (tool) => (isObject(tool) && isObject(tool.runtime) ? tool.runtime.spec : tool),
          specShape,
        ),
      )
      .refine((tools) => new Set(tools.map(({ name }) => name)).size === tools.length, 'Names must differ')
      .default([]),
    toolChoice: z.enum(['auto', 'required']).default('auto'),
    stream: z.boolean().optional(),
    onDelta: z.custom((value) => typeof value === 'function', 'Must be a function').optional(),
    signal: z.instanceof(AbortSignal).optional(),
  })
  .refine(({ tools, toolChoice }) => toolChoice === 'auto' || tools.length > 0, {
    path: ['toolChoice'],
    message: '"required" needs at least one tool',
  });

/**
 * Sends one request to a model, with no agent, no Temporal and no retry.
 *
 * @example
 * const { text, usage } = await requestModel('anthropic:claude-sonnet-4-5', { prompt: 'Hi' });
 */
export async function requestModel(ref: ModelRef, options: RequestModelOptions): Promise<RequestModelResult> {
  const model = resolveModel(ref);
  const reply = await ask(model, toRequest(options), options);
  const { finishReason, responseId, usage, warnings = [] } = reply;
  const parts = reply.parts.map(withMintedId);
  const costUsd = usage ? await priceOf(model, usage, reply.model) : null;
  const tally = addTallies(
    { requests: 1, ...(costUsd === null && { costUnknown: true }) },
    usage ? { ...usage, costUsd: costUsd ?? 0 } : { tokensUnknown: true },
  );
  return {
    text: textOf(parts),
    toolCalls: callsOf(parts).map(({ id, name, args, malformedArgs }) => ({
      id,
      name,
      args,
      ...(malformedArgs !== undefined && { malformedArgs }),
    })),
    usage: toUsage(tally),
    finishReason,
    message: {
      role: 'assistant',
      parts,
      provider: model.provider,
      model: reply.model ?? model.name,
      finishReason,
      ...(responseId && { responseId }),
      ...(usage && { usage }),
    },
    warnings,
  };
}

function toRequest(options: RequestModelOptions): ModelRequest {
  const what = 'The input of requestModel';
  const {
    tools,
    toolChoice,
    stream,
    onDelta: _,
    signal: __,
    ...rest
  } = parseShape(optionsShape, options, what, 'invalid_input');
  const content = { ...(encodeValue(rest, what, { exact: true }) as object), agent: 'none' };
  const {
    prompt,
    history = [],
    instructions,
    settings,
  } = parseShape(requestShape, content, what, 'invalid_input');
  return {
    instructions,
    messages: repairTranscript(prompt === undefined ? history : [...history, userMessage(prompt as string)]),
    tools,
    toolChoice,
    settings: { ...settings, ...(stream !== undefined && { stream }) },
  };
}

async function ask(model: Model, request: ModelRequest, { signal, onDelta }: RequestModelOptions) {
  const owner = `Model "${model.provider}:${model.name}"`;
  const { timeout, idleTimeout } = { ...DEFAULT_POLICIES.model, ...mergePolicies(owner, model.policy) };
  signal?.throwIfAborted();
  const controller = new AbortController();
  const forward = () => controller.abort(signal?.reason);
  signal?.addEventListener('abort', forward);
  const timer = setTimeout(() => {
    controller.abort(new ModelError(`${owner} did not finish within ${timeout} ms.`, { retryable: true }));
  }, timeout);
  try {
    const reply = await model.request(request, {
      signal: controller.signal,
      idleTimeoutMs: idleTimeout,
      onDelta: (delta) => onDelta?.(delta),
    });
    return parseShape(replyShape, reply, `${owner}: the reply`, 'model_failed');
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', forward);
  }
}

/** Providers' ids may be missing or repeated, and results are matched to calls by id. */
function withMintedId(part: AssistantPart): AssistantPart {
  if (part.type !== 'tool-call') return part;
  return { ...part, id: `call_${randomBytes(8).toString('hex')}`, ...(part.id && { providerId: part.id }) };
}
