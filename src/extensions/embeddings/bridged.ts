import { countOf, type Fields, fieldsOf } from '../../agent/types/json-fields.js';
import { DEFAULT_POLICIES } from '../../agent/types/policies.js';
import type { ModelConnectionOptions } from '../../models/connection.js';
import { createSdkProvider } from '../../models/providers/ai-sdk/connect.js';
import type { ExchangeContext } from '../../models/providers/ai-sdk/exchange.js';
import { callPackage, type ModelSource, withExchange } from '../../models/providers/ai-sdk/exchange.js';
import type { AiSdkEmbeddingModel } from '../../models/providers/ai-sdk/spec.js';
import { providerNameFromSdk, vendorOf } from '../../models/providers/registry.js';
import { type BatchLimits, DEFAULT_BATCH_LIMITS, type Embedder, type EmbedTask } from './embedder.js';

/**
 * Makes an embedder for an id whose prefix an AI SDK package serves. The package is loaded at the first
 * request.
 */
export function bridgedEmbedder(provider: string, name: string, options: ModelConnectionOptions): Embedder {
  const open = async (exchange: ExchangeContext) =>
    (await createSdkProvider(provider, name, options, exchange)).embeddingModel(name);
  return embedderOf(provider, name, { open }, { ...DEFAULT_BATCH_LIMITS, ...knownLimits(provider, name) });
}

/** Makes an embedder from an AI SDK embedding model that the user made. */
export async function sdkModelEmbedder(model: AiSdkEmbeddingModel): Promise<Embedder> {
  const provider = providerNameFromSdk(model.provider);
  const limits = {
    ...DEFAULT_BATCH_LIMITS,
    texts: (await model.maxEmbeddingsPerCall) || DEFAULT_BATCH_LIMITS.texts,
    ...((await model.supportsParallelCalls) === false && { concurrency: 1 }),
    ...knownLimits(provider, model.modelId),
  };
  return embedderOf(provider, model.modelId, { given: model }, limits);
}

function embedderOf(
  provider: string,
  name: string,
  source: ModelSource<AiSdkEmbeddingModel>,
  limits: BatchLimits,
): Embedder {
  return {
    provider: vendorOf(provider),
    name,
    limits,
    request: (values, task, signal) =>
      withExchange(`${provider}:${name}`, source, signal, async (model, exchange) => {
        const own = optionsFor(provider, name, task);
        const call = {
          values,
          abortSignal: exchange.watchdog.signal,
          providerOptions: own ?? { [vendorOf(provider)]: { dimensions: task.dimensions } },
          ...(!own && { dimensions: task.dimensions }),
        };
        exchange.watchdog.startIdleTimer(DEFAULT_POLICIES.model.idleTimeout);
        const { embeddings, usage } = fieldsOf(
          await callPackage(exchange, false, () => model.doEmbed(call as never)),
        );
        // Some packages report zero when they got no count, and a real count is never zero.
        return { vectors: embeddings, tokens: countOf(fieldsOf(usage).tokens) || undefined };
      }),
  };
}

function knownLimits(provider: string, name: string): Partial<BatchLimits> {
  switch (provider) {
    case 'google':
      return { texts: 100 };
    case 'google-cloud':
      return name.includes('gemini') ? { texts: 1 } : { texts: 250, bytes: 20_000 };
    case 'bedrock':
      return { texts: name.includes('cohere.embed-') ? 96 : 1 };
    case 'openai.embedding':
      return { bytes: 300_000 };
    default:
      return {};
  }
}

/**
 * Returns a provider's own options. The AI SDK's contract has no field for a text's purpose, or, before
 * version 4, for a vector's length.
 */
function optionsFor(provider: string, name: string, { purpose, dimensions }: EmbedTask): Fields | undefined {
  const isQuery = purpose === 'query';
  const google = {
    taskType: isQuery ? 'RETRIEVAL_QUERY' : 'RETRIEVAL_DOCUMENT',
    outputDimensionality: dimensions,
  };
  const cohere = { inputType: isQuery ? 'search_query' : 'search_document', outputDimension: dimensions };
  const nova = {
    embeddingPurpose: isQuery ? 'TEXT_RETRIEVAL' : 'GENERIC_INDEX',
    embeddingDimension: dimensions,
  };
  switch (provider) {
    case 'google':
      return { google };
    case 'google-cloud':
      return { vertex: google };
    case 'cohere':
      return { cohere };
    case 'bedrock':
      return { bedrock: name.includes('cohere.') ? cohere : name.includes('nova') ? nova : { dimensions } };
    default:
      return undefined;
  }
}
