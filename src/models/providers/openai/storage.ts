import type { ModelSettings } from '../../../agent/types/model.js';

/** The fields of each API that work only when OpenAI stores the request. */
const NEED_STORAGE = {
  responses: ['previous_response_id', 'conversation', 'background'],
  chat: ['metadata'],
};

/**
 * The value of `store`. OpenAI keeps every transcript unless it is told not to, and Perdure sends the whole
 * transcript at each step, so it needs none kept.
 */
export function storeField(
  api: keyof typeof NEED_STORAGE,
  { providerOptions }: ModelSettings,
  provider: string,
): boolean {
  const own = providerOptions?.[provider] ?? {};
  return own.store === undefined ? NEED_STORAGE[api].some((field) => own[field]) : own.store !== false;
}
