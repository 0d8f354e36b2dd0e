/**
 * Recognises the rejections that a changed request can avoid: a `maxTokens` that is too high, a signature
 * that is no longer valid, and a strict schema that is too complex. Providers have no codes for these, so
 * their messages are matched.
 */

import { ModelError } from '../../../agent/types/errors.js';
import type { ModelReply, ModelRequest } from '../../../agent/types/model.js';
import { loweredTo } from '../1-prepare/settings.js';

/** The messages in which providers reject `maxTokens` and name the model's maximum. */
const MAX_TOKENS_ERRORS = [
  /max[_ ](?:completion_|output_)?tokens`? must be less than or equal to `?(\d+)/i,
  /maximum tokens you requested exceeds the model limit of (\d+)/i,
  /supports at most (\d+) completion tokens/i,
  /max_tokens: \d+ > (\d+), which is the maximum/i,
  /valid range of max_tokens is \[1, (\d+)\]/i,
  /maxOutputTokens value of \d+ but the supported range is from 1 \(inclusive\) to (\d+) \(exclusive\)/i,
];

/**
 * The catalog cannot know every model's maximum. If a provider rejects `maxTokens` and names the maximum, the
 * request is sent once more with that value.
 */
export async function withMaxTokensRetry(
  request: ModelRequest,
  send: (request: ModelRequest) => Promise<ModelReply>,
): Promise<ModelReply> {
  try {
    return await send(request);
  } catch (error) {
    const maxTokens = maxTokensNamedIn(error);
    if (!maxTokens || maxTokens >= (request.settings.maxTokens ?? Number.POSITIVE_INFINITY)) throw error;
    const reply = await send({ ...request, settings: { ...request.settings, maxTokens } });
    return { ...reply, warnings: [loweredTo('maxTokens', maxTokens), ...(reply.warnings ?? [])] };
  }
}

function maxTokensNamedIn(error: unknown): number | undefined {
  if (!(error instanceof ModelError) || (error.status !== 400 && error.status !== 422)) return undefined;
  const match = MAX_TOKENS_ERRORS.map((pattern) => pattern.exec(error.message)).find(Boolean);
  return match ? Number(match[1]) - (match[0].endsWith('(exclusive)') ? 1 : 0) : undefined;
}

const STALE_SIGNATURE =
  /invalid `?signature`? in `?thinking|thought.signature|encrypted content .{0,80}could not be|item with id .{0,120}not found|container .{0,80}(expired|not found)/i;

/**
 * Whether the provider rejected something that it had signed or stored itself. Signatures expire, and are
 * tied to an account. The request is then repeated without them, or the conversation could never continue.
 */
export function isStaleSignature({ status, message }: ModelError): boolean {
  return (status === 400 || status === 404) && STALE_SIGNATURE.test(message);
}

export const STALE_SIGNATURE_WARNING =
  'The provider no longer takes its earlier reasoning, so that was left out.';

/**
 * Anthropic has limits on a compiled schema, which cannot be checked beforehand. These messages say that one
 * was exceeded.
 */
const TOO_COMPLEX = /schema is too complex|compiled grammar is too large/i;

export function isTooComplex({ status, message }: ModelError): boolean {
  return status === 400 && TOO_COMPLEX.test(message);
}

export const TOO_COMPLEX_WARNING =
  'The strict schemas were too complex for the provider, so none was sent as strict.';
