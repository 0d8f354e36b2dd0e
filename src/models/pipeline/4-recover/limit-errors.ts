import type { Fields } from '../../../agent/types/json-fields.js';
import { arrayOf, fieldsOf, stringOf } from '../../../agent/types/json-fields.js';

/**
 * The messages in which servers say that a prompt does not fit the context window. Few servers have a code
 * for this.
 */
const TOO_LONG = [
  // Codes of OpenAI, llama.cpp, LiteLLM, Azure, Mistral and Anthropic
  /context_length_exceeded|exceed_context_size|ContextWindowExceeded|tokens_limit_reached|prompt_too_long|request_too_large/,
  // Anthropic, Bedrock, Ollama, Fireworks, Z.ai
  /\b(prompt|input|conversation)( length)? (is )?too (long|large)|prompt exceeds max length|prompt ?超长/i,
  // OpenAI, OpenRouter, vLLM, Mistral, xAI
  /max(imum)? (allowed )?(context|prompt|input|model|sequence) (length|limit)/i,
  // OpenAI, Together, SGLang, llama.cpp, LM Studio
  /(exceed\w*|(longer|greater|larger) than) .{0,40}context([ _](window|length|size|limit)| \()/i,
  // MiniMax, Z.ai, llama.cpp
  /context[ _](window|length|size|limit)[ _].{0,20}exceed/i,
  // LM Studio, vLLM, ds4
  /context (the )?overflow|context length (of|is) only|configured context size/i,
  // Groq, Cerebras, vLLM
  /reduce the length of (the|your) (messages|input|prompt)/i,
  // Gemini, GitHub Copilot, OpenAI, Bedrock, SGLang, mistral.rs
  /(input|prompt|requested|total|message) (tokens?|length|sequence length)\b.{0,40}(exceed|is greater than)/i,
  /exceeds the maximum number of tokens allowed/i,
  // Kimi, Volcengine and other hosts
  /exceed\w* (the )?(model|max(imum)? message) token|token limit exceeded|tokens in request more than max tokens/i,
  // Cohere, Bedrock
  /too many (input |total )?(tokens|text bytes)/i,
  // DashScope
  /range of input length should be/i,
  // Text Generation Inference, Together
  /`inputs` (tokens \+ `max_new_tokens` must be|must have less than)/,
];

/** A rate limit on tokens is described in many of the same words, and does not always come with status 429. */
const RATE_LIMIT =
  /rate[ _-]?limit|too[ _]many[ _]requests|throttl|per[ -](min|hour|day)|\bTP[MD]\b|(daily|monthly|weekly) |please wait/i;

const OUTPUT_SETTING = /max[_ ](completion_|output_|new_)?tokens/i;
const PROMPT = /prompt|input|message|request( has|ed)|in request|context_length_exceeded/i;
const OUTPUT_TOKENS =
  /is too large: (\d+)|\b(\d+) (?:in the (?:completion|output)|output tokens|tokens for the completion|`max_new_tokens`)|\+ (\d+) >/;
const WINDOW_TOKENS = /context length (?:is|of) (?:only )?(\d+)|must be <= (\d+)|\+ \d+ > (\d+)/;

/**
 * Whether an error says that the prompt is too long, so that a shorter one could succeed.
 *
 * @param text The error's codes and message.
 */
export function isContextOverflow(status: number | undefined, text: string): boolean {
  if (status === 429 || status === 402 || RATE_LIMIT.test(text) || isAboutMaxTokens(text)) return false;
  return status === 413 || TOO_LONG.some((pattern) => pattern.test(text));
}

/** Whether the error is about a `maxTokens` that is too high even for an empty prompt. */
function isAboutMaxTokens(text: string): boolean {
  const numberAt = (pattern: RegExp) => Number(pattern.exec(text)?.slice(1).find(Boolean));
  return (
    (OUTPUT_SETTING.test(text) && !PROMPT.test(text)) || numberAt(OUTPUT_TOKENS) >= numberAt(WINDOW_TOKENS)
  );
}

/** Codes of OpenAI, Anthropic, Moonshot and LiteLLM. Gateways may quote them in a message of their own. */
const QUOTA_CODES =
  /insufficient_quota|spend_limit|usage_limit_(exceeded|reached)|credit_balance|billing_(error|hard_limit|not_active)|exceeded_current_quota|budget_exceeded/;

/** Z.ai sends these with status 429, as it does its rate limits. */
const ZAI_QUOTA_CODES = /^(1113|130[89]|131[013-9]|132[01])$/;

/**
 * Messages of Anthropic, xAI and LiteLLM, which have no code for this. The words "quota" and "billing" are
 * not matched, since Gemini also uses them for a limit per minute.
 */
const QUOTA_MESSAGES =
  /credit balance is too low|reached your specified .{0,20}usage limits|used all available credits|budget has been exceeded/i;

/**
 * Whether an error says that credit or a quota has run out. Unlike a rate limit, this does not clear soon.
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
    codes.some((code) => code.includes('billing') || ZAI_QUOTA_CODES.test(code)) ||
    QUOTA_CODES.test(text) ||
    QUOTA_MESSAGES.test(text)
  );
}
