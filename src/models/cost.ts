import type { RequestUsage } from '../agent/usage.js';
import { PROVIDERS } from './providers.js';

/** What one request cost in US dollars, or null when that is not known. It never throws. */
export async function priceOf(
  model: { provider: string; name: string },
  usage: RequestUsage,
  answeredBy?: string,
): Promise<number | null> {
  if (usage.costUsd !== undefined) return usage.costUsd;
  try {
    const { calcPrice } = await import('@pydantic/genai-prices');
    const providerId = PROVIDERS.get(model.provider)?.pricedAs ?? model.provider;
    const counts = {
      input_tokens: usage.inputTokens,
      output_tokens: usage.outputTokens,
      cache_read_tokens: usage.cacheReadTokens ?? 0,
      cache_write_tokens: usage.cacheWriteTokens ?? 0,
    };
    // The model that answered is the one that is billed, but it may be newer than the price list.
    for (const name of [answeredBy, model.name]) {
      const price = name ? calcPrice(counts, name, { providerId })?.total_price : undefined;
      if (price !== undefined && Number.isFinite(price)) return price;
    }
    return null;
  } catch {
    // The price list refuses counts that contradict each other, and a reply is worth more than its price.
    return null;
  }
}
