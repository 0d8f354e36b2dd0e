import { arrayOf, type Fields, fieldsOf, stringOf } from '../../agent/types/json-fields.js';

/** Codes of OpenAI, Anthropic, Moonshot and LiteLLM. Gateways may quote them in a message of their own. */
const CODES =
  /insufficient_quota|spend_limit|usage_limit_(exceeded|reached)|credit_balance|billing_(error|hard_limit|not_active)|exceeded_current_quota|budget_exceeded/;

/** Z.ai sends these with status 429, as it does its rate limits. */
const ZAI_CODES = /^(1113|130[89]|131[013-9]|132[01])$/;

/** What Anthropic, xAI and LiteLLM say with no code of their own. Gemini speaks of "quota" and "billing" for a limit per minute too. */
const MESSAGES =
  /credit balance is too low|reached your specified .{0,20}usage limits|used all available credits|budget has been exceeded/i;

/**
 * Whether an error says that money or an allowance has run out. Unlike a rate limit, that does not pass soon.
 *
 * @param text The error's codes and message.
 */
export function isQuotaExhausted(error: Fields, text: string): boolean {
  const isDailyGoogleQuota = arrayOf(error.details)
    .flatMap(({ violations }) => arrayOf(violations))
    .some(({ quotaId }) => stringOf(quotaId).includes('PerDay'));
  const codes = [error.code, error.type, fieldsOf(error.details).error_code].map(String);
  return (
    isDailyGoogleQuota ||
    codes.some((code) => code.includes('billing') || ZAI_CODES.test(code)) ||
    CODES.test(text) ||
    MESSAGES.test(text)
  );
}
