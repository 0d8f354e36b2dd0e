/**
 * The path of every request to one of Perdure's own adapters. Each step has a folder:
 *
 * 1. `1-prepare` fits the request to what the model accepts, and has the adapter build the body.
 * 2. `2-send` sends the body, and passes a stream's deltas on.
 * 3. `3-read` has the helpers with which an adapter parses the reply.
 * 4. `4-recover` classifies errors, and recognises those that a changed request can avoid.
 *
 * One attempt makes several HTTP requests if the provider pauses its turn, or if the request can be
 * corrected. Every other retry is left to the caller. A model that an AI SDK package serves takes the path in
 * `providers/ai-sdk/attempt.ts`, which uses the same steps wherever the package leaves them to its caller.
 */

import { ModelError } from '../../agent/types/errors.js';
import type { AssistantPart, Message } from '../../agent/types/messages.js';
import type { ModelDelta, ModelReply, ModelRequest, ModelRequestOptions } from '../../agent/types/model.js';
import { clip, redact } from '../../agent/types/text.js';
import { addUsage, type RequestUsage } from '../../agent/types/usage.js';
import { encodedFormsOf } from '../connection.js';
import { withoutProvider } from './1-prepare/cross-provider.js';
import { type PreparedRequest, prepare } from './1-prepare/prepare.js';
import { providerToolSecrets } from './1-prepare/provider-tools.js';
import { exchange } from './2-send/exchange.js';
import { LiveDeltas } from './2-send/live-deltas.js';
import { finishReasonOf } from './3-read/stop-reasons.js';
import { withoutRepeatedCalls } from './3-read/tool-calls.js';
import {
  isStaleSignature,
  isTooComplex,
  STALE_SIGNATURE_WARNING,
  TOO_COMPLEX_WARNING,
  withMaxTokensRetry,
} from './4-recover/corrections.js';
import { RejectedReplyError, withUsage } from './4-recover/errors.js';
import type { Adapter, ModelTarget, WireReply } from './adapter.js';

const MAX_PAUSES = 10;
const MAX_MESSAGE_BYTES = 2000;

/** Makes one attempt at a request. Secrets are redacted from its errors and warnings. */
export async function attempt(
  adapter: Adapter,
  target: ModelTarget,
  request: ModelRequest,
  options: ModelRequestOptions,
): Promise<ModelReply> {
  const secrets = encodedFormsOf([
    ...target.connection.secrets,
    ...providerToolSecrets(request.providerTools ?? []),
  ]);
  // Redact before clipping, since clipping could leave half a secret.
  const redactAndClip = (text: string) => clip(redact(text, secrets), MAX_MESSAGE_BYTES);
  try {
    const reply = await withMaxTokensRetry(request, (current) =>
      requestUntilFinished(adapter, target, current, options),
    );
    options.signal.throwIfAborted();
    return { ...reply, warnings: [...new Set(reply.warnings?.map(redactAndClip))] };
  } catch (error) {
    options.signal.throwIfAborted();
    if (!(error instanceof ModelError)) throw error;
    throw new ModelError(`Model "${target.provider}:${target.name}" ${redactAndClip(error.message)}`, error);
  }
}

/**
 * Continues a reply that the provider pauses, and repeats a rejected request if a correction changes its
 * body.
 */
async function requestUntilFinished(
  adapter: Adapter,
  target: ModelTarget,
  request: ModelRequest,
  options: ModelRequestOptions,
): Promise<ModelReply> {
  const parts: AssistantPart[] = [];
  const usages: (RequestUsage | undefined)[] = [];
  const warnings: string[] = [];
  let { messages } = request;
  let { profile } = target;
  const prepareNext = () => {
    const soFar: Message[] = usages.length ? [{ role: 'assistant', provider: target.provider, parts }] : [];
    return prepare(adapter, { ...target, profile }, { ...request, messages: [...messages, ...soFar] });
  };

  while (usages.length <= MAX_PAUSES) {
    const prepared = prepareNext();
    try {
      const { paused, ...reply } = await requestOnce(adapter, target, prepared, options);
      parts.push(...reply.parts.map(prepared.restore));
      usages.push(reply.usage);
      warnings.push(...prepared.warnings, ...(reply.warnings ?? []));
      if (!paused) return { ...reply, parts, usage: totalUsage(usages), warnings };
    } catch (error) {
      if (!(error instanceof ModelError)) throw error;
      let correctionWarning: string | undefined;
      if (isStaleSignature(error)) {
        messages = messages.map(withoutProvider);
        correctionWarning = STALE_SIGNATURE_WARNING;
      } else if (isTooComplex(error)) {
        profile = { ...profile, strictTools: false, nativeOutput: false };
        correctionWarning = TOO_COMPLEX_WARNING;
      }
      if (correctionWarning && JSON.stringify(prepareNext().body) !== JSON.stringify(prepared.body)) {
        warnings.push(correctionWarning);
        continue;
      }
      throw withUsage(error, totalUsage([...usages, error.usage].filter(Boolean)));
    }
  }
  throw new ModelError(`was still pausing its turn after ${MAX_PAUSES} continuations.`, {
    retryable: false,
    usage: totalUsage(usages.filter(Boolean)),
  });
}

async function requestOnce(
  adapter: Adapter,
  { connection }: ModelTarget,
  { body }: PreparedRequest,
  options: ModelRequestOptions,
): Promise<WireReply> {
  try {
    const live = new LiveDeltas(options.onDelta);
    const { reply, streamed } = await exchange(adapter, connection, body, { ...options, onDelta: live.add });
    const parts = withoutRepeatedCalls(reply.parts);
    if (streamed) live.finish(parts);
    // A server may ignore `stream`, and readers of the deltas must still see the reply.
    else if (body.stream) for (const delta of deltasOf(parts)) options.onDelta(delta);
    return { ...reply, parts };
  } catch (error) {
    // In a run, the rejected reply is passed on, so that the model can be asked to correct it. A lone request
    // fails.
    if (!(error instanceof RejectedReplyError) || options.step === undefined) throw error;
    const { parts, usage } = error;
    return { parts, usage, finishReason: finishReasonOf(parts, undefined) };
  }
}

function deltasOf(parts: AssistantPart[]): ModelDelta[] {
  let index = 0;
  return parts.flatMap((part): ModelDelta[] => {
    if (part.type === 'tool-call') {
      const text = part.malformedArgs ?? JSON.stringify(part.args);
      return [{ type: part.type, text, name: part.name, index: index++ }];
    }
    return (part.type === 'text' || part.type === 'reasoning') && part.text
      ? [{ type: part.type, text: part.text }]
      : [];
  });
}

function totalUsage(usages: (RequestUsage | undefined)[]): RequestUsage | undefined {
  if (usages.length <= 1) return usages[0];
  if (!usages.every((usage) => usage !== undefined)) return undefined;
  return { inputTokens: 0, outputTokens: 0, ...usages.reduce(addUsage, {}) };
}
