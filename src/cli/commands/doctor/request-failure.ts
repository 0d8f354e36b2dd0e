import { ModelError, messageOf } from '../../../agent/types/errors.js';
import type { Model } from '../../../agent/types/model.js';
import { PROVIDERS } from '../../../models/providers/registry.js';
import { explain, type Outcome } from './finding.js';
import { OutOfTime, TimedOut } from './time-limit.js';

/** The time ran out while the reply was arriving. */
export class StillWriting extends Error {}

/** Says why a request failed, and what to do. `refusalFix` is for a server that refuses what the request holds. */
export function describeFailure(error: unknown, model: Model, refusalFix?: string): Outcome {
  if (error instanceof OutOfTime) return { status: 'warn', message: `It was not checked. ${error.message}` };
  if (error instanceof StillWriting) {
    const message = `The server accepted the request, but the model was still writing when the time ran out, so the result is not known. Raise --timeout to wait for it.`;
    return { status: 'warn', message };
  }
  const vendor = PROVIDERS.get(model.provider);
  const key = vendor ? `${vendor.keyVariable} or the model's apiKey` : "the model's credentials";
  const url = vendor ? `${vendor.urlVariable} or the model's baseUrl` : "the model's base URL";
  const fail = (cause: unknown, fix?: string): Outcome => ({ status: 'fail', message: explain(cause, fix) });
  if (error instanceof TimedOut)
    return fail(`The server sent no reply. ${error.message}`, `Otherwise check ${url}.`);

  // The line names the model already.
  const said = messageOf(error).replace(`Model "${model.provider}:${model.name}" `, 'It ');
  if (!(error instanceof ModelError)) return fail(said);
  const { status } = error;
  if (status === undefined) {
    const isUnreachable = /failed on its connection|cannot be read/.test(said) && error.retryable;
    return fail(said, isUnreachable ? `Check that the server runs, any proxy, and ${url}.` : undefined);
  }
  const refused = `The server refused the request. ${said}`;
  // Google answers a wrong key with status 400.
  if (status === 401 || status === 403 || /API key not valid/.test(said))
    return fail(refused, `Check ${key}, and that it may use this model.`);
  if (status === 402 || (status === 429 && !error.retryable))
    return fail(refused, "Check the account's credit and spending limit.");
  if (status === 429) return fail(refused, "Wait and try again, or raise the account's rate limit.");
  if (status >= 500)
    return fail(`The server failed. ${said}`, "Try again, and see the server's log or status page.");
  if (error.code === 'context_too_long')
    return fail(
      refused,
      'Give the model a larger context window, or the agent fewer tools and instructions.',
    );
  if (status === 404 || status < 400)
    return fail(refused, refusalFix ?? `Check the model's name, and ${url}.`);
  return fail(refused, refusalFix ?? "Check the model's name and options.");
}
