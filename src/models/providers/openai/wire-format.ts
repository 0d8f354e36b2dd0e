/**
 * What the Chat Completions and Responses APIs have in common: the rules for strict schemas, `store`, and
 * usage.
 */

import type { Fields } from '../../../agent/types/json-fields.js';
import { countOf, fieldsOf } from '../../../agent/types/json-fields.js';
import type { ModelSettings } from '../../../agent/types/model.js';
import type { RequestUsage } from '../../../agent/types/usage.js';
import type { StrictRules } from '../../../schema/providers/strict.js';

export const OPENAI_SCHEMAS: { strict: StrictRules } = {
  strict: {
    byDefault: true,
    requiresEveryProperty: true,
    allowsRecursion: true,
    allowsWordBoundaries: true,
    constraints: [
      'pattern',
      'multipleOf',
      'minimum',
      'maximum',
      'exclusiveMinimum',
      'exclusiveMaximum',
      'minItems',
      'maxItems',
    ],
    formats: ['date-time', 'time', 'date', 'duration', 'email', 'hostname', 'ipv4', 'ipv6', 'uuid'],
  },
};

/** The fields of each API that work only when OpenAI stores the request. */
const NEED_STORAGE = {
  responses: ['previous_response_id', 'conversation', 'background'],
  chat: ['metadata'],
};

/**
 * Returns the value of `store`. OpenAI stores every transcript unless it is told not to. Perdure sends the
 * whole transcript at each step, so it needs nothing stored.
 */
export function storeField(
  api: keyof typeof NEED_STORAGE,
  { providerOptions }: ModelSettings,
  provider: string,
): boolean {
  const own = providerOptions?.[provider] ?? {};
  return own.store === undefined ? NEED_STORAGE[api].some((field) => own[field]) : own.store !== false;
}

/** Reads the usage of either API, under the names that compatible servers give it. */
export function readUsage(value: unknown): RequestUsage | undefined {
  const usage = fieldsOf(value);
  const inputTokens = countOf(usage.prompt_tokens ?? usage.input_tokens);
  const outputTokens = countOf(usage.completion_tokens ?? usage.output_tokens);
  if (inputTokens === undefined || outputTokens === undefined) return undefined;
  const details = fieldsOf(usage.prompt_tokens_details ?? usage.input_tokens_details);
  const cacheReadTokens = countOf(
    details.cached_tokens ?? usage.prompt_cache_hit_tokens ?? usage.num_cached_tokens,
  );
  const cacheWriteTokens = countOf(details.cache_write_tokens);
  // With the caller's own key, OpenRouter's figure is only its fee.
  const upstream = usage.is_byok ? countOf(fieldsOf(usage.cost_details).upstream_inference_cost) : 0;
  const cost = countOf(usage.cost);
  return {
    inputTokens,
    outputTokens: outputTokens + uncountedThinking(usage, inputTokens + outputTokens, details),
    ...(cacheReadTokens && { cacheReadTokens }),
    ...(cacheWriteTokens && { cacheWriteTokens }),
    ...(cost !== undefined && upstream !== undefined && { costUsd: cost + upstream }),
  };
}

/** Gemini and xAI bill thinking as output, and count it only in the total. */
function uncountedThinking(usage: Fields, counted: number, details: Fields): number {
  const missing = (countOf(usage.total_tokens) ?? 0) - counted;
  // With a gateway for Claude, the difference may be cached input, which must not be counted as output.
  const read = countOf(usage.cache_read_input_tokens ?? details.cached_tokens) ?? 0;
  const written = countOf(usage.cache_creation_input_tokens ?? details.cache_write_tokens) ?? 0;
  return missing > 0 && ![read, written, read + written].includes(missing) ? missing : 0;
}
