import { ModelError } from '../../../agent/types/errors.js';
import { type Fields, fieldsOf } from '../../../agent/types/json-fields.js';
import type { Message } from '../../../agent/types/messages.js';
import type { ModelReply, ModelRequest, ModelRequestOptions } from '../../../agent/types/model.js';
import { disowned } from '../../pipeline/1-prepare/cross-provider.js';
import { LiveDeltas } from '../../pipeline/2-send/live-deltas.js';
import { withoutRepeatedCalls } from '../../pipeline/3-read/tool-calls.js';
import { isStaleSignature, withinCeiling } from '../../pipeline/4-recover/corrections.js';
import { dialectOf } from '../registry.js';
import type { Dialect, Subject } from './dialect.js';
import { safe } from './errors.js';
import type { Line } from './exchange.js';
import { inPackage, type Source, withModel } from './exchange.js';
import { assemble, read } from './reply.js';
import { buildCall } from './request.js';
import type { AiSdkLanguageModel, Call } from './spec.js';

/** One attempt at a request. It calls the model directly, beneath the AI SDK's retries. */
export function attempt(
  model: Omit<Subject, 'version'>,
  source: Source<AiSdkLanguageModel>,
  request: ModelRequest,
  options: ModelRequestOptions,
): Promise<ModelReply> {
  return withinCeiling(request, (asked) => converse(model, source, asked, options));
}

function converse(
  { provider, name, maxTokens }: Omit<Subject, 'version'>,
  source: Source<AiSdkLanguageModel>,
  request: ModelRequest,
  options: ModelRequestOptions,
): Promise<ModelReply> {
  return withModel(`${provider}:${name}`, source, options.signal, async (model, line) => {
    const subject = { provider, name, maxTokens, version: model.specificationVersion };
    const dialect = dialectOf(subject);
    const warnings = new Set<string>();
    const warn = (warning: string) => void warnings.add(safe(warning, line.secrets));
    const streams = request.settings.stream !== false;
    if (!streams) line.mend = dialect.mend;
    const ask = async (messages: readonly Message[]) => {
      const { call, restore } = buildCall({ ...request, messages }, subject, dialect, warn);
      if ('open' in source) line.amend = dialect.takeOverSchemas?.(call);
      const live = new LiveDeltas(options.onDelta);
      const result = await send(model, call, line, streams, dialect, { ...options, onDelta: live.add });
      options.signal.throwIfAborted();
      const reply = read(result, dialect, warn);
      const parts = withoutRepeatedCalls(reply.parts);
      if (streams) live.finish(parts);
      return { ...reply, parts: parts.map(restore) };
    };

    const reply = await ask(request.messages).catch((error) => {
      // Signatures lapse, and are tied to an account. Without this, such a conversation could never go on.
      const hasOwn = request.messages.some(
        (message) => message.role === 'assistant' && message.provider === provider,
      );
      if (!(error instanceof ModelError && isStaleSignature(error) && hasOwn)) throw error;
      warn('The provider no longer takes its earlier reasoning, so that was left out.');
      return ask(request.messages.map(disowned));
    });
    return { ...reply, warnings: [...warnings] };
  });
}

async function send(
  model: AiSdkLanguageModel,
  { system, messages, tools, ...rest }: Call,
  line: Line,
  streams: boolean,
  dialect: Dialect,
  { signal, idleTimeoutMs, onDelta }: ModelRequestOptions,
): Promise<Fields> {
  // The model's methods take `never`, so that the options of every version of the contract fit them.
  const options = {
    ...rest,
    prompt: [...system, ...messages],
    tools: tools.length ? tools : undefined,
    abortSignal: line.watch.signal,
    // Raw chunks are signs of life, and they name Bedrock's errors and Gemini's version.
    includeRawChunks: streams,
  } as never;
  if (!streams) return fieldsOf(await inPackage(line, false, () => model.doGenerate(options)));

  line.watch.giveUpAfter(idleTimeoutMs);
  const reader = await inPackage(line, false, async () => (await model.doStream(options)).stream.getReader());
  async function* parts(): AsyncGenerator<Fields> {
    for (;;) {
      const { done, value } = await inPackage(line, true, () => reader.read());
      if (done) return;
      line.watch.heard();
      const part = fieldsOf(value);
      const dropped = dialect.textIn?.(fieldsOf(part.rawValue));
      if (dropped) yield { type: 'text-delta', id: 'dropped', delta: dropped };
      yield part;
    }
  }
  try {
    return await assemble(parts(), (delta) => {
      signal.throwIfAborted();
      onDelta(delta);
    });
  } finally {
    // A stream that has failed fails to be cancelled too, and its first error is the one to report.
    reader.cancel().catch(() => {});
  }
}
