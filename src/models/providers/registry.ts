/**
 * Every provider that a model id can name, by prefix. `PROVIDERS` are served by Perdure's own adapters, and
 * include the OpenAI-compatible vendors in `vendors.ts`. `BRIDGED_PROVIDERS` are served by AI SDK packages.
 * Importing this file loads no provider's SDK.
 */

import { CLAUDE_MODELS } from '../catalog/anthropic.js';
import { GEMINI_MODELS } from '../catalog/google.js';
import { OPENAI_MODELS } from '../catalog/openai.js';
import type { FullProfile } from '../catalog/profile.js';
import type { ModelConnection, ModelConnectionOptions } from '../connection.js';
import type { Adapter } from '../pipeline/adapter.js';
import type { BridgedProvider, SdkDialect, SdkTarget } from './ai-sdk/dialect.js';
import { genericDialect } from './ai-sdk/generic.js';
import { BEDROCK } from './bedrock/provider.js';
import { COHERE } from './cohere/provider.js';
import { GOOGLE, GOOGLE_CLOUD } from './google/provider.js';
import { VERTEX_VARIABLES } from './google/vertex-settings.js';
import { AZURE, PERMISSIVE_PROFILE, VENDORS, type Vendor } from './vendors.js';

/** A provider that one of Perdure's own adapters serves. */
export interface Provider extends Vendor {
  /** Loads the adapter, and its SDK with it, on first use. */
  load(): Promise<{ adapter: Adapter }>;
  /** Finds the URL and the credentials, for a provider that needs more than `connectionFor` does. */
  connect?(id: string, options: ModelConnectionOptions): Promise<ModelConnection>;
  /** The same service's Responses API. It gets the requests with tools for a model that takes tools only there. */
  responses?: Provider;
}

const OPENAI: Vendor = {
  keyVariable: 'OPENAI_API_KEY',
  urlVariable: 'OPENAI_BASE_URL',
  headersVariable: 'OPENAI_CUSTOM_HEADERS',
  defaultUrl: 'https://api.openai.com/v1',
  isImitated: true,
  pricedAs: 'openai',
  defaults: { ...PERMISSIVE_PROFILE, strictTools: true },
};

const loadChat = () => import('./openai-chat/adapter.js');

const RESPONSES_API = {
  load: () => import('./openai-responses/adapter.js'),
  overrides: {
    thinksBesideTools: true,
    unsupportedSettings: ['stopSequences', 'seed'],
    providerTools: ['web_search', 'code_execution', 'image_generation', 'mcp'],
  } satisfies Partial<FullProfile>,
};

const AZURE_RESPONSES: Provider = { ...AZURE, ...RESPONSES_API };

const ANTHROPIC: Provider = {
  load: () => import('./anthropic/adapter.js'),
  keyVariable: 'ANTHROPIC_API_KEY',
  urlVariable: 'ANTHROPIC_BASE_URL',
  headersVariable: 'ANTHROPIC_CUSTOM_HEADERS',
  defaultUrl: 'https://api.anthropic.com',
  defaults: {
    forcedTool: 'without-budget',
    nativeOutput: false,
    strictTools: true,
    thinking: 'optional',
    thinkingBudget: true,
    files: ['image', 'pdf'],
    cacheMarkers: true,
    signsTurns: true,
  },
  models: CLAUDE_MODELS,
  overrides: {
    jsonMode: false,
    unsupportedSettings: ['temperature', 'topP', 'seed'],
    providerTools: ['web_search', 'web_fetch', 'code_execution', 'memory', 'mcp'],
  },
};

/** Serves the `google-cloud` ids that name a Claude model. The AI SDK's package serves the others. */
const VERTEX_CLAUDE: Provider = {
  ...VERTEX_VARIABLES,
  load: () => import('./anthropic/vertex.js'),
  connect: async (id, options) => (await import('./anthropic/vertex.js')).connectToVertex(id, options),
  defaults: ANTHROPIC.defaults,
  models: CLAUDE_MODELS,
  overrides: { ...ANTHROPIC.overrides, providerTools: ['web_search', 'memory'] },
};

export const PROVIDERS: ReadonlyMap<string, Provider> = new Map<string, Provider>([
  ['openai', { ...OPENAI, ...RESPONSES_API, models: OPENAI_MODELS }],
  [
    'openai-chat',
    { ...OPENAI, load: loadChat, models: [...OPENAI_MODELS, ...GEMINI_MODELS], unsupportedEfforts: ['max'] },
  ],
  ['anthropic', ANTHROPIC],
  ['azure-responses', AZURE_RESPONSES],
  ...Object.entries(VENDORS).map(
    ([prefix, vendor]) =>
      [
        prefix,
        { ...vendor, load: loadChat, responses: prefix === 'azure' ? AZURE_RESPONSES : undefined },
      ] as const,
  ),
]);

/** The provider whose adapter serves a model. It is undefined for a model that an AI SDK package serves. */
export function providerOf(prefix: string, name: string): Provider | undefined {
  return prefix === 'google-cloud' && name.startsWith('claude-') ? VERTEX_CLAUDE : PROVIDERS.get(prefix);
}

/** Finds the vendor whose default URL has this host, since `openai-chat` may be pointed at any vendor. */
export function vendorAt(baseUrl: string | undefined): Vendor | undefined {
  if (!baseUrl || !URL.canParse(baseUrl)) return undefined;
  const { host } = new URL(baseUrl);
  return Object.values(VENDORS).find(
    ({ defaultUrl }) => defaultUrl?.startsWith('https:') && new URL(defaultUrl).host === host,
  );
}

/** The providers that an AI SDK package serves, by prefix. */
export const BRIDGED_PROVIDERS: ReadonlyMap<string, BridgedProvider> = new Map([
  ['google', GOOGLE],
  ['google-cloud', GOOGLE_CLOUD],
  ['bedrock', BEDROCK],
  ['cohere', COHERE],
]);

export const BRIDGED_PREFIXES: readonly string[] = [...BRIDGED_PROVIDERS.keys()];

export function sdkDialectOf(subject: SdkTarget): SdkDialect {
  return BRIDGED_PROVIDERS.get(subject.provider)?.dialect(subject) ?? genericDialect(subject);
}

/**
 * Returns Perdure's name for an AI SDK provider. A reply's signatures are sent only to a provider of the same
 * name. So a provider with no prefix gets a name with a dot, which no built-in provider has.
 */
export function providerNameFromSdk(sdkProvider: string): string {
  const prefix = [...BRIDGED_PROVIDERS].find(([, { sdkName }]) => sdkName.test(sdkProvider))?.[0];
  return prefix ?? (sdkProvider.includes('.') ? sdkProvider : `${sdkProvider}.ai-sdk`);
}

/** The company in a provider's name, such as `mistral` in `mistral.chat`. */
export function vendorOf(provider: string): string {
  return provider.replace(/\..*/s, '');
}
