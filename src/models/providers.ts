/** What differs between the providers that a model id can name. */
export interface Provider {
  api: 'openai-responses' | 'openai-chat' | 'anthropic';
  keyVariable: string;
  urlVariable: string;
  defaultUrl: string;
  /** The provider's id in the price list. */
  pricedAs: string;
}

const OPENAI = {
  keyVariable: 'OPENAI_API_KEY',
  urlVariable: 'OPENAI_BASE_URL',
  defaultUrl: 'https://api.openai.com/v1',
  pricedAs: 'openai',
};

export const PROVIDERS: ReadonlyMap<string, Provider> = new Map([
  ['openai', { ...OPENAI, api: 'openai-responses' }],
  ['openai-chat', { ...OPENAI, api: 'openai-chat' }],
  [
    'anthropic',
    {
      api: 'anthropic',
      keyVariable: 'ANTHROPIC_API_KEY',
      urlVariable: 'ANTHROPIC_BASE_URL',
      defaultUrl: 'https://api.anthropic.com',
      pricedAs: 'anthropic',
    },
  ],
]);
