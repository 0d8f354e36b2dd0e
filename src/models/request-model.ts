import { randomBytes } from 'node:crypto';
import type { OneOrMany } from '../agent/define/agent.js';
import { replySchema } from '../agent/define/schemas.js';
import { ModelError, PerdureError } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import {
  type AssistantMessage,
  type AssistantPart,
  type Citation,
  callsOf,
  type FilePart,
  type FinishReason,
  textOf,
} from '../agent/types/messages.js';
import type { Model, ModelRef, ModelReply, ModelRequest } from '../agent/types/model.js';
import { DEFAULT_POLICIES, mergePolicies } from '../agent/types/policies.js';
import { addUsage, toUsage, UNPRICED, type Usage, type UsageCounters } from '../agent/types/usage.js';
import { parseOrThrow } from '../schema/options.js';
import { expandAliases } from './aliases.js';
import { priceOf } from './cost.js';
import { type RequestModelOptions, toModelRequest } from './request-input.js';
import { resolveModel } from './resolve.js';

export interface RequestModelResult {
  text: string;
  /** The arguments are as the model gave them, unchecked. `malformedArgs` holds text that was not JSON. */
  toolCalls: { id: string; name: string; args: Json; malformedArgs?: string }[];
  /** The sources that the model gave. `start` and `end` count from the beginning of `text`. */
  citations: Citation[];
  /** The files that the model made. */
  files: FilePart[];
  /** The usage includes the models of a list that failed before one answered. */
  usage: Usage;
  finishReason: FinishReason;
  /** The reply, ready to go into a later request's `history`. */
  message: AssistantMessage;
  warnings: string[];
}

/**
 * Sends one request to a model, with no agent, no Temporal and no retry. Given a list of models, or an alias
 * for a list, it asks each model in turn until one answers.
 *
 * @example
 * const { text, usage } = await requestModel('anthropic:claude-sonnet-5-5', { prompt: 'Hi' });
 */
export async function requestModel(
  ref: OneOrMany<ModelRef>,
  options: RequestModelOptions,
): Promise<RequestModelResult> {
  const refs: readonly ModelRef[] = Array.isArray(ref) ? ref : [ref];
  if (!refs.length)
    throw new PerdureError('unknown_model', 'requestModel was given an empty list of models.');
  const models = expandAliases(refs).map(resolveModel);
  const request = await toModelRequest(options);
  const errors: ModelError[] = [];
  let spent: UsageCounters = {};
  for (const model of models) {
    try {
      const reply = await requestWithTimeout(model, request, options);
      return toResult(model, reply, addUsage(spent, await usageCountersOf(model, reply)));
    } catch (error) {
      if (!(error instanceof ModelError) || options.signal?.aborted) throw error;
      errors.push(error);
      spent = addUsage(spent, error.usage ? await usageCountersOf(model, error) : { requests: 1 });
    }
  }
  throw combinedFailure(errors);
}

async function usageCountersOf(
  model: Model,
  { usage, model: answeredBy }: Pick<ModelReply, 'usage' | 'model'>,
) {
  const costUsd = usage ? await priceOf(model, usage, answeredBy) : null;
  return addUsage(
    { requests: 1, ...(costUsd === null && UNPRICED) },
    usage ? { ...usage, costUsd: costUsd ?? 0 } : { tokensUnknown: true },
  );
}

function toResult(model: Model, reply: ModelReply, counters: UsageCounters): RequestModelResult {
  const { finishReason, responseId, usage, warnings = [] } = reply;
  const parts = reply.parts.map(withUniqueCallId);
  return {
    text: textOf(parts),
    toolCalls: callsOf(parts).map(({ id, name, args, malformedArgs }) => ({
      id,
      name,
      args,
      ...(malformedArgs !== undefined && { malformedArgs }),
    })),
    citations: citationsIn(parts),
    files: parts.flatMap((part) =>
      part.type === 'file'
        ? [
            {
              type: 'file',
              mediaType: part.mediaType,
              data: part.data,
              ...(part.name && { name: part.name }),
            } as const,
          ]
        : [],
    ),
    usage: toUsage(counters),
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

function citationsIn(parts: readonly AssistantPart[]): Citation[] {
  let offset = 0;
  return parts.flatMap((part) => {
    if (part.type !== 'text') return [];
    const before = offset;
    offset += part.text.length;
    return (part.citations ?? []).map(({ start = 0, end = part.text.length, ...source }) => ({
      ...source,
      start: before + start,
      end: before + end,
    }));
  });
}

async function requestWithTimeout(
  model: Model,
  request: ModelRequest,
  { signal, onDelta }: RequestModelOptions,
) {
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
    return parseOrThrow(replySchema, reply, `${owner}: the reply`, 'model_failed');
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', forward);
  }
}

/** Providers' ids may be missing or repeated, and results are matched to calls by id. */
function withUniqueCallId(part: AssistantPart): AssistantPart {
  if (part.type !== 'tool-call') return part;
  return { ...part, id: `call_${randomBytes(8).toString('hex')}`, ...(part.id && { providerId: part.id }) };
}

/** Makes one error for a list of models that have all failed. It is retryable if any of their errors is. */
export function combinedFailure(errors: readonly ModelError[]): ModelError {
  const [first] = errors;
  if (first && errors.length === 1) return first;
  const retryDelays = errors.filter((error) => error.retryable).map((error) => error.retryAfterMs ?? 0);
  return new ModelError(`Every model failed. ${errors.map((error) => error.message).join(' ')}`, {
    code: errors.every(({ code }) => code === first?.code) ? first?.code : undefined,
    retryable: retryDelays.length > 0,
    status: errors.at(-1)?.status,
    retryAfterMs: (retryDelays.length && Math.min(...retryDelays)) || undefined,
  });
}
