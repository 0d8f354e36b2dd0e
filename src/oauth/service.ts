import { type OAuthService, userTokensOf } from '../agent/define/oauth-service.js';
import { invalidDefinition, PerdureError } from '../agent/types/errors.js';
import type { OAuthServiceOptions } from '../agent/types/oauth.js';
import { challengeOf, type OAuthSettings } from '../agent/types/oauth.js';
import { withoutTimeouts } from '../proxy/scope.js';
import { parseServiceOptions } from './options.js';
import { redactResponse } from './redact-response.js';
import { isSecureUrl } from './secure-url.js';

/**
 * Defines a service at which agents act for the user of each run. A run whose user has not consented waits until they have.
 *
 * @example
 * const crm = oauthService({ name: 'crm', redirectUrl: 'https://agents.example.com/oauth/callback' });
 * const tools = [mcpServer({ url: 'https://crm.example.com/mcp', auth: crm })];
 */
export function oauthService(options: OAuthServiceOptions): OAuthService {
  const settings = parseServiceOptions(options);
  const service: OAuthService = {
    kind: 'oauth',
    name: settings.name,
    settings,

    async token(ctx, { rejected, restartable } = {}) {
      checkHasProvider(settings);
      const isRestartable = restartable === undefined ? undefined : () => restartable === true;
      const { accessToken } = await userTokensOf(ctx).get({ service: settings, isRestartable }, rejected);
      return accessToken as string;
    },

    async fetch(ctx, url, { restartable, ...init } = {}) {
      checkHasProvider(settings);
      if (!isSecureUrl(url)) {
        throw new PerdureError(
          'invalid_input',
          `A token for ${settings.name} is sent only to an https:// URL, or to an http:// URL on loopback.`,
        );
      }
      const request = { service: settings, isRestartable: () => restartable === true };
      return userTokensOf(ctx).use<Response>(request, async ({ accessToken, secrets }) => {
        const headers = new Headers(init.headers);
        headers.set('authorization', `Bearer ${accessToken}`);
        const signal = init.signal ? AbortSignal.any([init.signal, ctx.signal]) : ctx.signal;
        const response = await fetch(url, { ...withoutTimeouts(), ...init, headers, signal });
        // A service that has redirected a request may have acted on it, so that request is not sent again.
        const challenge = response.redirected ? undefined : challengeOf(response);
        if (!challenge) return { value: redactResponse(response, secrets) };
        await response.body?.cancel();
        return { challenge };
      });
    },
  };
  // This keeps the client secret out of a service that is printed or serialized.
  return Object.defineProperty(service, 'settings', { enumerable: false });
}

/** An MCP server names its authorization server. A plain API does not. */
function checkHasProvider({ name, issuer, tokenUrl }: OAuthSettings): void {
  if (issuer || tokenUrl) return;
  invalidDefinition(
    `OAuth service "${name}" is used outside mcpServer, so it needs an issuer, or an authorizationUrl and a tokenUrl.`,
  );
}
