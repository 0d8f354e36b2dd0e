import { PerdureError } from '../types/errors.js';
import type { OAuthSettings, UserTokens } from '../types/oauth.js';
import type { RunContext, ToolContext } from './context.js';

/** A service at which an agent acts for its run's user. Give it to `mcpServer` as `auth`, or use it in a tool. */
export interface OAuthService {
  readonly kind: 'oauth';
  readonly name: string;
  /**
   * Sends a request with the user's access token. If the service refuses the token, the request is sent again with a
   * refreshed one. If the user has to consent, it throws to end the attempt, and the tool runs again from the start
   * afterwards. A `once` tool waits for consent here only with `restartable`.
   *
   * @example
   * const response = await calendar.fetch(ctx, 'https://calendar.example.com/events');
   */
  fetch(ctx: RunContext, url: string | URL, init?: RequestInit & RestartOption): Promise<Response>;
  /**
   * Returns the user's access token, for a library that sends its own requests. If the user has to consent, it throws to
   * end the attempt, and the tool runs again from the start afterwards. Call it before any side effect.
   *
   * @param options `rejected` is a token that the service has refused. Another one is returned.
   */
  token(ctx: ToolContext, options?: { rejected?: string } & RestartOption): Promise<string>;
  /** @internal */
  readonly settings: OAuthSettings;
}

export interface RestartOption {
  /** Says that a `once` tool has had no side effect so far, so that it may be started again after a consent wait. */
  restartable?: boolean;
}

/** @internal */
export function userTokensOf(ctx: RunContext): UserTokens {
  if (ctx?.userTokens) return ctx.userTokens;
  throw new PerdureError(
    'invalid_input',
    'An OAuth service needs the ctx that a run has given to your code.',
  );
}
