import { countOf, type Fields, fieldsOf } from '../../agent/types/json-fields.js';
import { DEFAULT_POLICIES } from '../../agent/types/policies.js';
import type { ConnectionOptions } from '../../models/connection.js';
import { connect } from '../../models/providers/ai-sdk/connect.js';
import type { Line } from '../../models/providers/ai-sdk/exchange.js';
import { inPackage, type Source, withModel } from '../../models/providers/ai-sdk/exchange.js';
import type { AiSdkEmbeddingModel } from '../../models/providers/ai-sdk/spec.js';
import { providerName, vendorOf } from '../../models/providers/registry.js';
import { type BatchLimits, type Embedder, type Job, USUAL_LIMITS } from './embedder.js';

/** A model that an id names, whose provider package is loaded at its first request. */
export function prefixedEmbedder(provider: string, name: string, options: ConnectionOptions): Embedder {
  const open = async (line: Line) => (await connect(provider, name, options, line)).embeddingModel(name);
  return embedderOf(provider, name, { open }, { ...USUAL_LIMITS, ...knownLimits(provider, name) });
}

/** An AI SDK embedding model that its user made. */
export async function givenEmbedder(model: AiSdkEmbeddingModel): Promise<Embedder> {
  const provider = providerName(model.provider);
  const limits = {
    ...USUAL_LIMITS,
    texts: (await model.maxEmbeddingsPerCall) || USUAL_LIMITS.texts,
    ...((await model.supportsParallelCalls) === false && { concurrency: 1 }),
    ...knownLimits(provider, model.modelId),
  };
  return embedderOf(provider, model.modelId, { given: model }, limits);
}

function embedderOf(
  provider: string,
  name: string,
  source: Source<AiSdkEmbeddingModel>,
  limits: BatchLimits,
): Embedder {
  return {
    provider: vendorOf(provider),
    name,
    limits,
    request: (values, job, signal) =>
      withModel(`${provider}:${name}`, source, signal, async (model, line) => {
        const own = optionsFor(provider, name, job);
        const call = {
          values,
          abortSignal: line.watch.signal,
          providerOptions: own ?? { [vendorOf(provider)]: { dimensions: job.dimensions } },
          ...(!own && { dimensions: job.dimensions }),
        };
        line.watch.giveUpAfter(DEFAULT_POLICIES.model.idleTimeout);
        const { embeddings, usage } = fieldsOf(
          await inPackage(line, false, () => model.doEmbed(call as never)),
        );
        // Some packages write zero for a count that they were not told, and no text is free.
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

/** The contract has no word for a text's purpose or, before version 4, for a vector's length. */
function optionsFor(provider: string, name: string, { purpose, dimensions }: Job): Fields | undefined {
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
