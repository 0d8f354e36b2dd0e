import { ModelError } from '../agent/errors.js';
import type { AssistantPart, Message } from '../agent/messages.js';
import type { ModelReply, ModelRequest, ModelRequestOptions } from '../agent/model.js';
import { clip, redact } from '../agent/text.js';
import { addTallies, type RequestUsage } from '../agent/usage.js';
import type { Adapter, Target } from './adapter.js';
import { prepare } from './prepare.js';
import { exchange } from './transport.js';

const MAX_PAUSES = 10;
const MAX_MESSAGE_BYTES = 2000;

/** One attempt at a request. Nothing leaves here that could hold a secret. */
export async function attempt(
  adapter: Adapter,
  target: Target,
  request: ModelRequest,
  options: ModelRequestOptions,
): Promise<ModelReply> {
  try {
    const reply = await converse(adapter, target, request, options);
    options.signal.throwIfAborted();
    return reply;
  } catch (error) {
    options.signal.throwIfAborted();
    if (!(error instanceof ModelError)) throw error;
    throw new ModelError(`Model "${target.provider}:${target.name}" ${safe(error.message, target)}`, error);
  }
}

/** Redacting comes first, since a cut could leave half a secret. */
function safe(text: string, { connection }: Target): string {
  return clip(redact(text, connection.secrets), MAX_MESSAGE_BYTES);
}

async function converse(
  adapter: Adapter,
  target: Target,
  request: ModelRequest,
  options: ModelRequestOptions,
): Promise<ModelReply> {
  const parts: AssistantPart[] = [];
  const usages: (RequestUsage | undefined)[] = [];
  const warnings = new Set<string>();

  for (let pauses = 0; pauses <= MAX_PAUSES; pauses++) {
    const soFar: Message[] = pauses ? [{ role: 'assistant', provider: target.provider, parts }] : [];
    const prepared = prepare(adapter, target, { ...request, messages: [...request.messages, ...soFar] });
    const { reply: body, streamed } = await exchange(adapter, target.connection, prepared.body, options);
    const { paused, ...reply } = adapter.read(body);

    for (const part of reply.parts) {
      parts.push(prepared.restore(part));
      // A server may ignore `stream`, and readers of the deltas must still see the text.
      const isWritten = part.type === 'text' || part.type === 'reasoning';
      if (prepared.body.stream && !streamed && isWritten && part.text)
        options.onDelta({ type: part.type, text: part.text });
    }
    usages.push(reply.usage);
    for (const warning of [...prepared.warnings, ...(reply.warnings ?? [])])
      warnings.add(safe(warning, target));
    if (!paused) return { ...reply, parts, usage: total(usages), warnings: [...warnings] };
  }
  throw new ModelError(`was still pausing its turn after ${MAX_PAUSES} continuations.`, { retryable: false });
}

function total(usages: (RequestUsage | undefined)[]): RequestUsage | undefined {
  if (usages.length === 1) return usages[0];
  if (!usages.every((usage) => usage !== undefined)) return undefined;
  return { inputTokens: 0, outputTokens: 0, ...usages.reduce(addTallies, {}) };
}
