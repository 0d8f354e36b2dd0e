import { PROVIDERS } from './provider-list.js';

/** How many tokens a model can take in, by the price list, or undefined when that does not say. */
export async function contextWindowOf({
  provider,
  name,
}: {
  provider: string;
  name: string;
}): Promise<number | undefined> {
  const { calcPrice } = await import('@pydantic/genai-prices');
  const providerId = PROVIDERS.get(provider)?.pricedAs ?? provider;
  return (calcPrice({}, name, { providerId }) ?? calcPrice({}, name))?.model.context_window;
}
