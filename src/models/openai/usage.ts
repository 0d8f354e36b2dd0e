import type { RequestUsage } from '../../agent/usage.js';
import { countOf, fieldsOf } from '../fields.js';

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
    outputTokens,
    ...(cacheReadTokens && { cacheReadTokens }),
    ...(cacheWriteTokens && { cacheWriteTokens }),
    ...(cost !== undefined && upstream !== undefined && { costUsd: cost + upstream }),
  };
}
