/**
 * The bridge to the Vercel AI SDK's provider packages, and the counterpart of `pipeline/attempt.ts`. A
 * request is built in `request.ts`, adjusted by the provider's dialect, sent through the package within an
 * `exchange.ts`, and parsed in `reply.ts`.
 */

import { ModelError } from '../../../agent/types/errors.js';
import { type Fields, fieldsOf } from '../../../agent/types/json-fields.js';
import type { Message } from '../../../agent/types/messages.js';
import type { ModelReply, ModelRequest, ModelRequestOptions } from '../../../agent/types/model.js';
import { withoutProvider } from '../../pipeline/1-prepare/cross-provider.js';
import { LiveDeltas } from '../../pipeline/2-send/live-deltas.js';
import { withoutRepeatedCalls } from '../../pipeline/3-read/tool-calls.js';
import {
  isStaleSignature,
  STALE_SIGNATURE_WARNING,
  withMaxTokensRetry,
} from '../../pipeline/4-recover/corrections.js';
import { sdkDialectOf } from '../registry.js';
import type { SdkDialect, SdkTarget } from './dialect.js';
import { redactAndClip } from './errors.js';
import type { ExchangeContext } from './exchange.js';
import { callPackage, type ModelSource, withExchange } from './exchange.js';
import { assembleSdkStream, readSdkResult } from './reply.js';
import { buildCall } from './request.js';
import type { AiSdkLanguageModel, SdkCall } from './spec.js';

/** Makes one attempt at a request. It calls the package's model directly, so the AI SDK does not retry. */
export function attemptWithSdk(
  model: Omit<SdkTarget, 'version'>,
  source: ModelSource<AiSdkLanguageModel>,
  request: ModelRequest,
  options: ModelRequestOptions,
): Promise<ModelReply> {
  return withMaxTokensRetry(request, (asked) => requestWithCorrection(model, source, asked, options));
}

function requestWithCorrection(
  { provider, name, maxTokens }: Omit<SdkTarget, 'version'>,
  source: ModelSource<AiSdkLanguageModel>,
  request: ModelRequest,
  options: ModelRequestOptions,
): Promise<ModelReply> {
  return withExchange(`${provider}:${name}`, source, options.signal, async (model, exchange) => {
    const target = { provider, name, maxTokens, version: model.specificationVersion };
    const dialect = sdkDialectOf(target);
    const warnings = new Set<string>();
    const warn = (warning: string) => void warnings.add(redactAndClip(warning, exchange.secrets));
    const streams = request.settings.stream !== false;
    if (streams) exchange.chunkCheck = dialect.streamCheck;
    else exchange.patchReply = dialect.patchReply;
    const requestOnce = async (messages: readonly Message[]) => {
      const { call, restore } = buildCall({ ...request, messages }, target, dialect, warn);
      if ('open' in source) exchange.patchRequest = dialect.takeOverSchemas?.(call);
      const live = new LiveDeltas(options.onDelta);
      const result = await send(model, call, exchange, streams, dialect, { ...options, onDelta: live.add });
      options.signal.throwIfAborted();
      const reply = readSdkResult(result, dialect, warn);
      const parts = withoutRepeatedCalls(reply.parts);
      if (streams) live.finish(parts);
      return { ...reply, parts: parts.map(restore) };
    };

    const reply = await requestOnce(request.messages).catch((error) => {
      const hasOwnReplies = request.messages.some(
        (message) => message.role === 'assistant' && message.provider === provider,
      );
      if (!(error instanceof ModelError && isStaleSignature(error) && hasOwnReplies)) throw error;
      warn(STALE_SIGNATURE_WARNING);
      return requestOnce(request.messages.map(withoutProvider));
    });
    return { ...reply, warnings: [...warnings] };
  });
}

async function send(
  model: AiSdkLanguageModel,
  { system, messages, tools, ...rest }: SdkCall,
  exchange: ExchangeContext,
  streams: boolean,
  dialect: SdkDialect,
  { signal, idleTimeoutMs, onDelta }: ModelRequestOptions,
): Promise<Fields> {
  // The model's methods take `never`, so that the options of every version of the contract fit them.
  const options = {
    ...rest,
    prompt: [...system, ...messages],
    tools: tools.length ? tools : undefined,
    abortSignal: exchange.watchdog.signal,
    // Raw chunks reset the idle timer. They also carry the names of Bedrock's errors, and Gemini's version.
    includeRawChunks: streams,
  } as never;
  if (!streams) return fieldsOf(await callPackage(exchange, false, () => model.doGenerate(options)));

  exchange.watchdog.startIdleTimer(idleTimeoutMs);
  const reader = await callPackage(exchange, false, async () =>
    (await model.doStream(options)).stream.getReader(),
  );
  async function* parts(): AsyncGenerator<Fields> {
    for (;;) {
      const { done, value } = await callPackage(exchange, true, () => reader.read());
      if (done) return;
      exchange.watchdog.resetIdleTimer();
      const part = fieldsOf(value);
      const dropped = dialect.droppedTextIn?.(fieldsOf(part.rawValue));
      if (dropped) yield { type: 'text-delta', id: 'dropped', delta: dropped };
      yield part;
    }
  }
  try {
    return await assembleSdkStream(parts(), (delta) => {
      signal.throwIfAborted();
      onDelta(delta);
    });
  } finally {
    // Cancelling a failed stream rejects too, and the stream's first error is the one to report.
    reader.cancel().catch(() => {});
  }
}
