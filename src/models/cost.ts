import { z } from 'zod';
import type { Model, ModelPrice } from '../agent/types/model.js';
import type { RequestUsage } from '../agent/types/usage.js';
import type { OptionFields } from '../schema/options.js';
import { parseOrThrow } from '../schema/options.js';
import { baseUrlOf } from './connection.js';
import { PROVIDERS, vendorOf } from './providers/registry.js';

/**
 * Returns what one request cost in US dollars, or null when the cost is not known. It never throws. The cost
 * that the reply reports is preferred, then the model's own `price`, then the price list.
 */
export async function priceOf(
  model: Pick<Model, 'provider' | 'name' | 'price'>,
  usage: RequestUsage,
  answeredBy?: string,
): Promise<number | null> {
  if (usage.costUsd !== undefined) return usage.costUsd;
  // A custom model's price has not been checked.
  const price = model.price && priceSchema.safeParse(model.price).data;
  if (price) return costAt(price, usage);
  try {
    const { calcPrice } = await import('@pydantic/genai-prices');
    const providerId = PROVIDERS.get(model.provider)?.pricedAs ?? vendorOf(model.provider);
    const counts = {
      input_tokens: usage.inputTokens,
      output_tokens: usage.outputTokens,
      cache_read_tokens: usage.cacheReadTokens ?? 0,
      cache_write_tokens: usage.cacheWriteTokens ?? 0,
    };
    // The model that answered is the one that is billed, but it may be newer than the price list.
    for (const name of [answeredBy, model.name]) {
      const cost = name ? calcPrice(counts, name, { providerId })?.total_price : undefined;
      if (cost !== undefined && Number.isFinite(cost)) return cost;
    }
    return null;
  } catch {
    // The price list throws when counts contradict each other. A missing price must not lose the reply.
    return null;
  }
}

function costAt(
  { input, output, cacheRead = input, cacheWrite = input }: ModelPrice,
  { inputTokens, outputTokens, cacheReadTokens = 0, cacheWriteTokens = 0 }: RequestUsage,
): number {
  const uncached = Math.max(0, inputTokens - cacheReadTokens - cacheWriteTokens);
  const cached = cacheReadTokens * cacheRead + cacheWriteTokens * cacheWrite;
  return (uncached * input + cached + outputTokens * output) / 1e6;
}

const dollars = z.number('Must be a number of US dollars for a million tokens').nonnegative();
const priceSchema = z.strictObject({
  input: dollars,
  output: dollars,
  cacheRead: dollars.optional(),
  cacheWrite: dollars.optional(),
} satisfies OptionFields<ModelPrice>);

interface PricingOptions {
  price?: ModelPrice;
  baseUrl?: string;
  profile?: { like?: string };
}

/**
 * Marks the `request` function of Perdure's own models. The mark is on the function, because a wrapper that
 * replaces `request` may report costs of its own, and so must not inherit the mark.
 */
const REPLY_MAY_BRING_PRICE = Symbol.for('perdure.replyMayBringPrice');
type MarkedRequest = Model['request'] & { [REPLY_MAY_BRING_PRICE]?: () => boolean };

/** Checks `options.price` and gives it to one of Perdure's own models. This must be the outermost wrapper. */
export function withPrice(model: Model, { price: given, baseUrl, profile }: PricingOptions): Model {
  const owner = `Model "${model.provider}:${model.name}": price`;
  const price = parseOrThrow(priceSchema.optional(), given, owner, 'invalid_definition');
  const priced = { ...model, ...(price && { price }) };
  const isFromAiSdk = vendorOf(model.provider) !== model.provider;

  const request: MarkedRequest = async (modelRequest, options) => {
    const reply = await model.request(modelRequest, options);
    if (!reply.usage || !(price || isFromAiSdk)) return reply;
    // The cost goes into the reply, so that it survives a wrapper that passes on only `request`.
    const costUsd = await priceOf(priced, reply.usage, reply.model);
    return costUsd === null ? reply : { ...reply, usage: { ...reply.usage, costUsd } };
  };
  request[REPLY_MAY_BRING_PRICE] = () => Boolean(profile?.like) || replyMayBringPrice(model, baseUrl);
  return { ...priced, request };
}

/** These providers report what a request cost, or serve a model under a name that the user chose. */
const GATEWAYS = ['openrouter', 'vercel', 'litellm', 'azure', 'azure-responses', 'openai-compatible'];
/** Gateways imitate the APIs of these providers, so a custom base URL may be a gateway's. */
const IMITATED = ['openai', 'openai-chat', 'anthropic'];
const MAKERS_MODEL_NAME = /^(ft:)?(gpt-|o\d|claude-|gemini-)/;

/** Whether a reply may state its own cost, or name another model, which the price list may know. */
function replyMayBringPrice({ provider, name }: Model, baseUrl: string | undefined): boolean {
  const vendor = vendorOf(provider);
  if (GATEWAYS.includes(vendor) || name.endsWith('latest')) return true;
  // An AI SDK model does not expose its URL, so only its name can be checked.
  if (vendor !== provider) return !MAKERS_MODEL_NAME.test(name);
  const defaults = IMITATED.includes(provider) && PROVIDERS.get(provider);
  if (!defaults) return false;
  const url = baseUrlOf(defaults, { baseUrl }) ?? '';
  if (url === defaults.defaultUrl) return false;
  return !MAKERS_MODEL_NAME.test(name) || /\.azure\.com\b|openrouter\.ai|vercel\.sh/.test(url);
}

/**
 * Says what is known of a model's price before any request.
 *
 * - `known`: the model has a `price`, or the price list has one.
 * - `none`: the model has no price, and its replies cannot bring one.
 * - `in-reply`: the model has no price, but it is a gateway or a deployment, whose replies may bring one.
 * - `custom`: the model has no price, but it is the user's own or a test model, which may report its costs.
 */
export async function priceStatusOf(model: Model): Promise<'known' | 'none' | 'in-reply' | 'custom'> {
  if ((await priceOf(model, { inputTokens: 1, outputTokens: 1 })) !== null) return 'known';
  const mayBringPrice = (model.request as MarkedRequest)[REPLY_MAY_BRING_PRICE];
  if (!mayBringPrice) return 'custom';
  return mayBringPrice() ? 'in-reply' : 'none';
}

/** Whether it is certain, before any request, that the cost of this model's requests will not be known. */
export async function hasNoPrice(model: Model): Promise<boolean> {
  return (await priceStatusOf(model)) === 'none';
}

/** How to give a model a price, as a sentence for a message. */
export function priceAdvice({ provider, name }: Pick<Model, 'provider' | 'name'>): string {
  const definition =
    vendorOf(provider) === provider ? `defineModel('${provider}:${name}'` : 'fromAiSdk(model';
  return `Give it a price, in US dollars for a million tokens: ${definition}, { price: { input, output } }).`;
}

/** Returns a model's context window in tokens, or undefined when the price list does not have it. */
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
