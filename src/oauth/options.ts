import { invalidDefinition } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import type { OAuthSettings } from '../agent/types/oauth.js';
import { type Duration, toMillis } from '../agent/types/policies.js';
import { anyValue, booleanOption, mustBe, optionsSchema, parseOrThrow } from '../schema/options.js';
import { isSecureUrl } from './secure-url.js';

export interface OAuthServiceOptions {
  /** Names the service in waits and in stored grants. */
  name: string;
  /** Where the user's browser is sent after consent: the public URL of the server's `/oauth/callback`. */
  redirectUrl: string;
  /** The authorization server. Its endpoints are discovered. An MCP server that names another one is refused. */
  issuer?: string;
  /** With `tokenUrl`, the endpoints of a provider that publishes no metadata. */
  authorizationUrl?: string;
  tokenUrl?: string;
  /** A client that is registered already. Without it, the worker registers one. */
  clientId?: string;
  clientSecret?: string;
  /** How the secret is sent. By default the provider's metadata decides, and otherwise it is `client_secret_basic`. */
  clientAuth?: 'client_secret_basic' | 'client_secret_post';
  /** The URL of a client ID metadata document that you host. It replaces registration where a provider supports that. */
  clientMetadataUrl?: string;
  /** The scopes to ask for, separated by spaces. Scopes that a server demands are added. */
  scope?: string;
  /** More parameters for the consent link, such as `{ access_type: 'offline' }`. */
  authorizationParams?: Readonly<Record<string, string>>;
  /** How long a consent link can be used. It is 24 hours by default. */
  linkLifetime?: Duration;
  /**
   * True makes the callback refuse a browser that the server cannot authenticate as the run's user. False turns the
   * check off. By default, it refuses only a browser that is authenticated as somebody else.
   */
  verifyUser?: boolean;
  /** Accepts metadata that names another issuer of the same origin, although RFC 8414 forbids that. */
  allowIssuerMismatch?: boolean;
}

/** The parameters that make the flow safe, or that other options set. */
const RESERVED_PARAMS = /^(response_type|response_mode|client_id|redirect_uri|state|scope|code_challenge.*)$/;

const secureUrl = mustBe(
  'an https:// URL, or an http:// URL on loopback',
  (url) => typeof url === 'string' && isSecureUrl(url),
);
const text = mustBe('a string that is not empty', (value) => typeof value === 'string' && value !== '');

const schema = optionsSchema<OAuthServiceOptions>({
  name: mustBe(
    '1 to 64 letters, digits or any of "_.-"',
    (name) => typeof name === 'string' && /^[\w.-]{1,64}$/.test(name),
  ),
  redirectUrl: secureUrl,
  issuer: secureUrl,
  authorizationUrl: secureUrl,
  tokenUrl: secureUrl,
  clientId: text,
  // An error about this option must not quote it, so it is checked below.
  clientSecret: anyValue,
  clientAuth: mustBe(
    '"client_secret_basic" or "client_secret_post"',
    (method) => method === 'client_secret_basic' || method === 'client_secret_post',
  ),
  clientMetadataUrl: secureUrl,
  scope: text,
  authorizationParams: mustBe(
    'an object of strings',
    (params) => isObject(params) && Object.values(params).every((value) => typeof value === 'string'),
  ),
  linkLifetime: anyValue,
  verifyUser: booleanOption,
  allowIssuerMismatch: booleanOption,
});

export function parseServiceOptions(options: OAuthServiceOptions): OAuthSettings {
  parseOrThrow(schema, options, 'oauthService');
  const { linkLifetime = '24h', ...rest } = options;
  const { name, redirectUrl, issuer, authorizationUrl, tokenUrl, clientId, clientSecret } = rest;
  if (!name || !redirectUrl) invalidDefinition('oauthService needs a name and a redirectUrl.');
  const owner = `OAuth service "${name}"`;
  if (!authorizationUrl !== !tokenUrl)
    invalidDefinition(`${owner} needs both authorizationUrl and tokenUrl, or neither.`);
  if (tokenUrl && !clientId) invalidDefinition(`${owner} has fixed endpoints, so it needs a clientId.`);
  if (clientSecret !== undefined && (typeof clientSecret !== 'string' || !clientSecret))
    invalidDefinition(`${owner}: clientSecret must be a string that is not empty.`);
  if (rest.clientAuth && !clientSecret) invalidDefinition(`${owner} has a clientAuth, but no clientSecret.`);
  if (clientSecret && !(clientId && (issuer || tokenUrl))) {
    invalidDefinition(
      `${owner} has a clientSecret, so it needs a clientId, and an issuer or a tokenUrl that says where the secret may be sent.`,
    );
  }
  const reserved = Object.keys(rest.authorizationParams ?? {}).find((key) => RESERVED_PARAMS.test(key));
  if (reserved) invalidDefinition(`${owner}: authorizationParams may not set "${reserved}".`);
  return { ...rest, linkLifetimeMs: toMillis(linkLifetime, `${owner}: linkLifetime`) };
}
