import { PerdureError } from '../../agent/types/errors.js';
import type { ModelConnectionOptions } from '../../models/connection.js';
import { type AiSdkEmbeddingModel, isSdkModel } from '../../models/providers/ai-sdk/spec.js';
import { BRIDGED_PREFIXES, PROVIDERS } from '../../models/providers/registry.js';
import { bridgedEmbedder, sdkModelEmbedder } from './bridged.js';
import { compatibleEmbedder } from './compatible.js';
import type { Embedder } from './embedder.js';

export async function resolveEmbedder(
  model: string | AiSdkEmbeddingModel,
  options: ModelConnectionOptions,
): Promise<Embedder> {
  if (typeof model !== 'string') {
    if (!isSdkModel(model, 'doEmbed'))
      throw unknownModelError('An embedding model must be an id, or come from an AI SDK provider');
    if (Object.values(options).every((value) => value === undefined)) return sdkModelEmbedder(model);
    throw new PerdureError(
      'invalid_input',
      'An AI SDK embedding model has its own apiKey, baseUrl and headers. Give them to its provider, and not to embed.',
    );
  }
  const [, prefix = '', name = ''] = /^([^:]+):(\S+)$/.exec(model) ?? [];
  if (BRIDGED_PREFIXES.includes(prefix)) return bridgedEmbedder(prefix, name, options);
  if (prefix === 'anthropic') throw unknownModelError('Anthropic has no embedding models');
  const provider = PROVIDERS.get(prefix);
  if (!provider) throw unknownModelError(`Unknown embedding model ${JSON.stringify(model)}`);
  return compatibleEmbedder(prefix, name, provider, options);
}

function unknownModelError(what: string): PerdureError {
  return new PerdureError(
    'unknown_model',
    `${what}. An id is "provider:name", such as "openai:text-embedding-3-small".`,
  );
}
