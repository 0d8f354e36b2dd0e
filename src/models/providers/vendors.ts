import { CLAUDE_MODELS } from '../catalog/anthropic.js';
import { GEMINI_MODELS } from '../catalog/google.js';
import {
  CEREBRAS_MODELS,
  GROQ_MODELS,
  NOT_WITH_TOOLS,
  OLLAMA_MODELS,
  THINKS_BY_DEFAULT,
} from '../catalog/hosts.js';
import { OPENAI_MODELS } from '../catalog/openai.js';
import { DEEPSEEK_MODELS, GROK_MODELS, MISTRAL_MODELS, OPEN_MODELS } from '../catalog/other-makers.js';
import type { FullProfile } from '../catalog/profile.js';
import { LOW_TO_HIGH } from '../catalog/rows.js';
import type { ConnectionDefaults } from '../connection.js';
import type { ProviderModels } from '../resolve-profile.js';
import { type ChatDialect, MISTRAL_MESSAGE_RULES } from './openai-chat/dialects.js';

/** A service that speaks Chat Completions. */
export interface Vendor extends ConnectionDefaults, ProviderModels {
  /** The vendor's id in the price list, if that differs from its prefix. */
  pricedAs?: string;
  dialect?: Partial<ChatDialect>;
}

function variables(stem: string, otherKeyVariables: string[] = [], otherUrlVariables: string[] = []) {
  return {
    keyVariable: `${stem}_API_KEY`,
    urlVariable: `${stem}_BASE_URL`,
    otherKeyVariables,
    otherUrlVariables,
  };
}

const EVERY_MODEL = [...OPENAI_MODELS, ...CLAUDE_MODELS, ...GEMINI_MODELS, ...GROK_MODELS, ...OPEN_MODELS];

/** For a model that the catalog does not know, whatever the caller asks for is sent. */
export const PERMISSIVE_PROFILE: Partial<FullProfile> = {
  thinking: 'optional',
  thinkingEfforts: LOW_TO_HIGH,
  files: ['image', 'pdf', 'audio'],
};

const USES_MAX_TOKENS = { maxTokensField: 'max_tokens' } as const;
const OPEN_MODEL_HOST = { models: OPEN_MODELS, dialect: USES_MAX_TOKENS };

export const AZURE: Vendor = {
  ...variables(
    'AZURE',
    ['AZURE_OPENAI_API_KEY', 'AZURE_OPENAI_AUTH_TOKEN', 'AZURE_OPENAI_AD_TOKEN'],
    ['AZURE_OPENAI_ENDPOINT'],
  ),
  rootPath: '/openai/v1',
  pricedAs: 'azure',
  defaults: PERMISSIVE_PROFILE,
  models: [...OPENAI_MODELS, ...GROK_MODELS, ...OPEN_MODELS],
};

/** The OpenAI-compatible vendors, by prefix. One entry here is all that a new vendor needs. */
export const VENDORS: Readonly<Record<string, Vendor>> = {
  'openai-compatible': {
    ...variables('OPENAI_COMPATIBLE'),
    keyIsOptional: true,
    pricedAs: 'none',
    dialect: USES_MAX_TOKENS,
    defaults: PERMISSIVE_PROFILE,
    models: GEMINI_MODELS,
  },
  azure: { ...AZURE, unsupportedEfforts: ['max'] },
  ollama: {
    ...variables('OLLAMA'),
    defaultUrl: 'http://localhost:11434/v1',
    rootPath: '/v1',
    keyIsOptional: true,
    dialect: USES_MAX_TOKENS,
    models: OLLAMA_MODELS,
    // Ollama ignores `tool_choice`, and a format keeps its models from calling tools.
    overrides: { forcedTool: false, ...NOT_WITH_TOOLS },
  },
  openrouter: {
    ...variables('OPENROUTER'),
    defaultUrl: 'https://openrouter.ai/api/v1',
    dialect: { thinking: 'object', providerTools: 'openrouter', isGateway: true },
    defaults: { ...PERMISSIVE_PROFILE, thinking: 'default', thinkingBudget: true },
    models: EVERY_MODEL,
    overrides: { providerTools: ['web_search', 'web_fetch'], thinksBesideTools: true },
  },
  groq: {
    ...variables('GROQ'),
    defaultUrl: 'https://api.groq.com/openai/v1',
    rootPath: '/openai/v1',
    dialect: { reasoningReplay: 'tags', providerTools: 'groq' },
    defaults: { ...NOT_WITH_TOOLS, nativeOutput: false, files: [] },
    models: GROQ_MODELS,
  },
  deepseek: {
    ...variables('DEEPSEEK'),
    defaultUrl: 'https://api.deepseek.com',
    dialect: { ...USES_MAX_TOKENS, thinking: 'switch', reasoningReplay: 'required' },
    defaults: { ...THINKS_BY_DEFAULT, thinkingEfforts: ['high', 'max'] },
    models: DEEPSEEK_MODELS,
    overrides: {
      forcedTool: 'without-thinking',
      nativeOutput: false,
      unsupportedSettings: ['seed', 'parallelToolCalls'],
    },
  },
  mistral: {
    ...variables('MISTRAL'),
    defaultUrl: 'https://api.mistral.ai/v1',
    dialect: {
      ...USES_MAX_TOKENS,
      ...MISTRAL_MESSAGE_RULES,
      seedField: 'random_seed',
      forcedChoice: 'any',
      asksForUsage: false,
      reasoningReplay: 'chunk',
      fileParts: 'mistral',
    },
    defaults: { ...NOT_WITH_TOOLS, files: ['image', 'pdf'], maxTemperature: 1.5 },
    models: MISTRAL_MODELS,
  },
  xai: {
    ...variables('XAI', ['GROK_API_KEY']),
    defaultUrl: 'https://api.x.ai/v1',
    pricedAs: 'x-ai',
    models: GROK_MODELS,
  },
  cerebras: {
    ...variables('CEREBRAS'),
    defaultUrl: 'https://api.cerebras.ai/v1',
    rootPath: '/v1',
    defaults: { ...NOT_WITH_TOOLS, files: [], maxTemperature: 1.5 },
    models: CEREBRAS_MODELS,
    overrides: { unsupportedSettings: ['parallelToolCalls'] },
  },
  together: { ...variables('TOGETHER'), defaultUrl: 'https://api.together.xyz/v1', ...OPEN_MODEL_HOST },
  fireworks: {
    ...variables('FIREWORKS'),
    defaultUrl: 'https://api.fireworks.ai/inference/v1',
    ...OPEN_MODEL_HOST,
    defaults: NOT_WITH_TOOLS,
  },
  litellm: {
    ...variables('LITELLM', ['LITELLM_PROXY_API_KEY'], ['LITELLM_PROXY_API_BASE']),
    defaultUrl: 'http://localhost:4000',
    keyIsOptional: true,
    dialect: { isGateway: true },
    defaults: PERMISSIVE_PROFILE,
    models: EVERY_MODEL,
    // LiteLLM signs Gemini's calls by itself.
    overrides: { signsCalls: false },
  },
  huggingface: {
    ...variables('HUGGINGFACE', ['HF_TOKEN']),
    defaultUrl: 'https://router.huggingface.co/v1',
    ...OPEN_MODEL_HOST,
  },
  github: {
    ...variables('GITHUB', ['GITHUB_TOKEN']),
    defaultUrl: 'https://models.github.ai/inference',
    models: EVERY_MODEL,
  },
  vercel: {
    ...variables('VERCEL', ['AI_GATEWAY_API_KEY', 'VERCEL_AI_GATEWAY_API_KEY', 'VERCEL_OIDC_TOKEN']),
    defaultUrl: 'https://ai-gateway.vercel.sh/v1',
    dialect: { ...USES_MAX_TOKENS, thinking: 'object', isGateway: true },
    defaults: PERMISSIVE_PROFILE,
    models: EVERY_MODEL,
    overrides: { thinksBesideTools: true, cacheMarkers: false, signsCalls: false },
  },
  heroku: {
    ...variables('HEROKU', ['HEROKU_INFERENCE_KEY'], ['HEROKU_INFERENCE_URL']),
    defaultUrl: 'https://us.inference.heroku.com/v1',
    rootPath: '/v1',
    dialect: { asksForUsage: false },
    models: CLAUDE_MODELS,
    // Heroku rejects any field that it does not know.
    overrides: {
      nativeOutput: false,
      jsonMode: false,
      thinking: 'never',
      cacheMarkers: false,
      files: ['image'],
      maxTemperature: 1,
      unsupportedSettings: ['seed', 'parallelToolCalls'],
    },
  },
  nebius: {
    ...variables('NEBIUS'),
    defaultUrl: 'https://api.tokenfactory.nebius.com/v1',
    ...OPEN_MODEL_HOST,
  },
  ovhcloud: {
    ...variables('OVHCLOUD', ['OVH_AI_ENDPOINTS_ACCESS_TOKEN']),
    defaultUrl: 'https://oai.endpoints.kepler.ai.cloud.ovh.net/v1',
    ...OPEN_MODEL_HOST,
  },
};
