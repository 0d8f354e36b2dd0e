import type { Adapter } from './adapter.js';
import { CLAUDE_FAMILIES, GEMINI_FAMILIES, OPENAI_FAMILIES } from './families.js';
import { TRUSTING, VENDORS, type Vendor } from './vendors.js';

/** What differs between the providers that a model id can name. */
export interface Provider extends Vendor {
  /** Loads the adapter, and its SDK with it, on first use. */
  load(): Promise<{ adapter: Adapter }>;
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

const loadChat = () => import('./openai-chat/adapter.js');

export const PROVIDERS: ReadonlyMap<string, Provider> = new Map<string, Provider>([
  [
    'openai',
    {
      ...OPENAI,
      load: () => import('./openai-responses/adapter.js'),
      families: OPENAI_FAMILIES,
      fixed: {
        thinksBesideTools: true,
        unsupportedSettings: ['stopSequences', 'seed'],
        providerTools: ['web_search', 'code_execution', 'image_generation', 'mcp'],
      },
    },
  ],
  ['openai-chat', { ...OPENAI, load: loadChat, families: [...OPENAI_FAMILIES, ...GEMINI_FAMILIES] }],
  [
    'anthropic',
    {
      load: () => import('./anthropic/adapter.js'),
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
      families: CLAUDE_FAMILIES,
      fixed: {
        jsonMode: false,
        unsupportedSettings: ['temperature', 'topP', 'seed'],
        providerTools: ['web_search', 'web_fetch', 'code_execution', 'memory', 'mcp'],
      },
    },
  ],
  ...Object.entries(VENDORS).map(([prefix, vendor]) => [prefix, { ...vendor, load: loadChat }] as const),
]);

/** The vendor whose own address this is, since `openai-chat` may be pointed at any of them. */
export function vendorAt(baseUrl: string | undefined): Vendor | undefined {
  if (!baseUrl || !URL.canParse(baseUrl)) return undefined;
  const { host } = new URL(baseUrl);
  return Object.values(VENDORS).find(
    ({ defaultUrl }) => defaultUrl?.startsWith('https:') && new URL(defaultUrl).host === host,
  );
}
