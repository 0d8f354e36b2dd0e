/** Calls Slack's Web API through its SDK, with one attempt for each call and with errors that hold no secret. */
import type * as Sdk from '@slack/web-api';
import { withoutTimeouts } from '../../proxy/scope.js';
import { errorCodeOf, REQUEST_TIMEOUT_MS } from '../deliveries.js';
import { loadPeer } from '../load-peer.js';

/** Slack has answered that it did not do what was asked. After any other error, it may have. */
export class SlackRefusal extends Error {
  /** Slack's name for the error, such as `channel_not_found`. */
  readonly reason: string;

  constructor(method: string, reason: string) {
    super(`Slack refused ${method} (${reason}).`);
    this.reason = reason;
  }
}

export const RATE_LIMITED = 'ratelimited';
/** Slack's documentation warns that some of the work may have been done before these errors. */
const ERRORS_IN_DOUBT = ['fatal_error', 'internal_error'];

/** `method` names the rate limit that the call counts toward. */
export type SlackApi = <Result>(
  method: string,
  call: (client: Sdk.WebClient) => Promise<Result>,
) => Promise<Result>;

export function createSlackApi(owner: string, token: string, slackApiUrl: string | undefined): SlackApi {
  const sdk = loadPeer<typeof Sdk>(owner, '@slack/web-api');
  const client = new sdk.WebClient(token, {
    slackApiUrl,
    retryConfig: { retries: 0 },
    rejectRateLimitedCalls: true,
    timeout: REQUEST_TIMEOUT_MS,
    logLevel: sdk.LogLevel.ERROR,
    fetch: (url, init) => fetch(url, { ...init, ...withoutTimeouts() }),
  });
  const limitedUntil = new Map<string, number>();

  return async (method, call) => {
    // A retry that comes sooner than Slack's Retry-After allows is not sent.
    if (Date.now() < (limitedUntil.get(method) ?? 0)) throw new SlackRefusal(method, RATE_LIMITED);
    try {
      return await call(client);
    } catch (error) {
      if (error instanceof sdk.WebAPIRateLimitedError) {
        limitedUntil.set(method, Date.now() + error.retryAfter * 1000);
        throw new SlackRefusal(method, RATE_LIMITED);
      }
      // The SDK gives the whole body as the error's name if the body is not JSON.
      const reason =
        error instanceof sdk.WebAPIPlatformError ? /^\w{1,64}$/.exec(error.data.error)?.[0] : undefined;
      if (reason && !ERRORS_IN_DOUBT.includes(reason)) throw new SlackRefusal(method, reason);
      const cause = error instanceof sdk.WebAPIHTTPError ? `status ${error.statusCode}` : errorCodeOf(error);
      throw new Error(`Slack did not confirm ${method} (${reason ?? cause}).`);
    }
  };
}
