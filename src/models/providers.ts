import type { Adapter } from './adapter.js';
import type { ConnectionDefaults } from './connection.js';

/** What differs between the providers that a model id can name. */
export interface Provider extends ConnectionDefaults {
  /** Loads the adapter, and its SDK with it, on first use. */
  load(): Promise<{ adapter: Adapter }>;
  /** The provider's id in the price list. */
  pricedAs: string;
}

const OPENAI = {
  keyVariable: 'OPENAI_API_KEY',
  urlVariable: 'OPENAI_BASE_URL',
  headersVariable: 'OPENAI_CUSTOM_HEADERS',
  defaultUrl: 'https://api.openai.com/v1',
  pricedAs: 'openai',
};

export const PROVIDERS: ReadonlyMap<string, Provider> = new Map<string, Provider>([
  ['openai', { ...OPENAI, load: () => import('./openai-responses/adapter.js') }],
  ['openai-chat', { ...OPENAI, load: () => import('./openai-chat/adapter.js') }],
  [
    'anthropic',
    {
      load: () => import('./anthropic/adapter.js'),
      keyVariable: 'ANTHROPIC_API_KEY',
      urlVariable: 'ANTHROPIC_BASE_URL',
      headersVariable: 'ANTHROPIC_CUSTOM_HEADERS',
      defaultUrl: 'https://api.anthropic.com',
      pricedAs: 'anthropic',
    },
  ],
]);
