import { CLAUDE_MODELS } from './catalog/anthropic.js';
import { GEMINI_MODELS } from './catalog/google.js';
import { OPENAI_MODELS } from './catalog/openai.js';
import type { Connection, ConnectionOptions } from './connection.js';
import type { Adapter } from './pipeline/adapter.js';
import type { Profile } from './profile.js';
import { AZURE, TRUSTING, VENDORS, type Vendor } from './vendors.js';
import { VERTEX_VARIABLES } from './vertex-settings.js';

/** What differs between the providers that a model id can name. */
export interface Provider extends Vendor {
  /** Loads the adapter, and its SDK with it, on first use. */
  load(): Promise<{ adapter: Adapter }>;
  /** Finds the address and the credentials, where a key and a URL are not all that it takes. */
  connect?(id: string, options: ConnectionOptions): Promise<Connection>;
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
  usual: { ...TRUSTING, strictTools: true },
};

const loadChat = () => import('./providers/openai-chat/adapter.js');

const RESPONSES_API = {
  load: () => import('./providers/openai-responses/adapter.js'),
  fixed: {
    thinksBesideTools: true,
    unsupportedSettings: ['stopSequences', 'seed'],
    providerTools: ['web_search', 'code_execution', 'image_generation', 'mcp'],
  } satisfies Partial<Profile>,
};

const AZURE_RESPONSES: Provider = { ...AZURE, ...RESPONSES_API };

const ANTHROPIC: Provider = {
  load: () => import('./providers/anthropic/adapter.js'),
  keyVariable: 'ANTHROPIC_API_KEY',
  urlVariable: 'ANTHROPIC_BASE_URL',
  headersVariable: 'ANTHROPIC_CUSTOM_HEADERS',
  defaultUrl: 'https://api.anthropic.com',
  usual: {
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
  fixed: {
    jsonMode: false,
    unsupportedSettings: ['temperature', 'topP', 'seed'],
    providerTools: ['web_search', 'web_fetch', 'code_execution', 'memory', 'mcp'],
  },
};

/** Serves the `google-cloud` ids that name a Claude model. The AI SDK's package serves the others. */
const VERTEX_CLAUDE: Provider = {
  ...VERTEX_VARIABLES,
  load: () => import('./providers/anthropic/vertex.js'),
  connect: async (id, options) => (await import('./providers/anthropic/vertex.js')).connect(id, options),
  usual: ANTHROPIC.usual,
  models: CLAUDE_MODELS,
  fixed: { ...ANTHROPIC.fixed, providerTools: ['web_search', 'memory'] },
};

export const PROVIDERS: ReadonlyMap<string, Provider> = new Map<string, Provider>([
  ['openai', { ...OPENAI, ...RESPONSES_API, models: OPENAI_MODELS }],
  [
    'openai-chat',
    { ...OPENAI, load: loadChat, models: [...OPENAI_MODELS, ...GEMINI_MODELS], refusedEfforts: ['max'] },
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

/** The vendor whose own address this is, since `openai-chat` may be pointed at any of them. */
export function vendorAt(baseUrl: string | undefined): Vendor | undefined {
  if (!baseUrl || !URL.canParse(baseUrl)) return undefined;
  const { host } = new URL(baseUrl);
  return Object.values(VENDORS).find(
    ({ defaultUrl }) => defaultUrl?.startsWith('https:') && new URL(defaultUrl).host === host,
  );
}
