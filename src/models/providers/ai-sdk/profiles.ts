import { CLAUDE_MODELS } from '../../catalog/anthropic.js';
import { bedrockTraitsOf } from '../../catalog/bedrock.js';
import { GEMINI_MODELS } from '../../catalog/google.js';
import { OPENAI_MODELS } from '../../catalog/openai.js';
import { COHERE_MODELS } from '../../catalog/other-makers.js';
import { type Profile, type ProviderModels, profileOf } from '../../profile.js';
import type { Subject } from './dialect.js';

const BY_PROVIDER: Readonly<Record<string, ProviderModels>> = {
  google: { models: GEMINI_MODELS },
  'google-cloud': { models: GEMINI_MODELS },
  bedrock: { models: [...CLAUDE_MODELS, ...OPENAI_MODELS] },
  cohere: { usual: { files: [] }, models: COHERE_MODELS },
};

/** What the catalog says of a bridged model. The `maxTokens` of one that is not listed is infinite. */
export function bridgedProfile({ provider, name, maxTokens }: Subject): Profile {
  const models = BY_PROVIDER[provider] ?? {};
  if (provider !== 'bedrock') return profileOf(models, name, { maxTokens });
  // Bedrock puts a region and the maker before the name.
  const like = name.replace(/^.*openai\./, '');
  return profileOf(models, name, { like, maxTokens: maxTokens ?? bedrockTraitsOf(name).maxTokens });
}
