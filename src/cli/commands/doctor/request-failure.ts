import { ModelError, messageOf } from '../../../agent/types/errors.js';
import type { Model } from '../../../agent/types/model.js';
import { PROVIDERS } from '../../../models/providers/registry.js';
import { type CheckResult, errorSentence } from './finding.js';
import { CheckTimeoutError, TotalTimeoutError } from './time-limit.js';

/** The time ran out while the reply was arriving. */
export class ReplyUnfinishedError extends Error {}

/**
 * Says why a request failed, and what to do. `rejectionFix` is the advice for a server that rejects its content.
 */
export function describeFailure(error: unknown, model: Model, rejectionFix?: string): CheckResult {
  if (error instanceof TotalTimeoutError)
    return { status: 'warn', message: `It was not checked. ${error.message}` };
  if (error instanceof ReplyUnfinishedError) {
    const message = `The server accepted the request, but the model was still writing when the time ran out, so the result is not known. Raise --timeout to wait for it.`;
    return { status: 'warn', message };
  }
  const vendor = PROVIDERS.get(model.provider);
  const key = vendor ? `${vendor.keyVariable} or the model's apiKey` : "the model's credentials";
  const url = vendor ? `${vendor.urlVariable} or the model's baseUrl` : "the model's base URL";
  const fail = (cause: unknown, fix?: string): CheckResult => ({
    status: 'fail',
    message: errorSentence(cause, fix),
  });
  if (error instanceof CheckTimeoutError)
    return fail(`The server sent no reply. ${error.message}`, `Otherwise check ${url}.`);

  // The report's line names the model already.
  const detail = messageOf(error).replace(`Model "${model.provider}:${model.name}" `, 'It ');
  if (!(error instanceof ModelError)) return fail(detail);
  const { status, transportFault } = error;
  if (status === undefined) {
    const isUnreachable = transportFault === 'connection' || transportFault === 'unreadable_reply';
    return fail(detail, isUnreachable ? `Check that the server runs, any proxy, and ${url}.` : undefined);
  }
  const refused = `The server refused the request. ${detail}`;
  // Google answers a wrong key with status 400.
  if (status === 401 || status === 403 || /API key not valid/.test(detail))
    return fail(refused, `Check ${key}, and that it may use this model.`);
  if (status === 402 || (status === 429 && !error.retryable))
    return fail(refused, "Check the account's credit and spending limit.");
  if (status === 429) return fail(refused, "Wait and try again, or raise the account's rate limit.");
  if (status >= 500)
    return fail(`The server failed. ${detail}`, "Try again, and see the server's log or status page.");
  if (error.code === 'context_too_long')
    return fail(
      refused,
      'Give the model a larger context window, or the agent fewer tools and instructions.',
    );
  if (status === 404 || status < 400)
    return fail(refused, rejectionFix ?? `Check the model's name, and ${url}.`);
  return fail(refused, rejectionFix ?? "Check the model's name and options.");
}

/** Whether a request that failed with this error might succeed without streaming. */
export function isAboutStreaming(error: unknown): boolean {
  if (!(error instanceof ModelError)) return false;
  // A server that cannot stream says so in words of its own, which the message quotes.
  return error.transportFault === 'unclosed_stream' || /\bstream/i.test(error.message);
}
