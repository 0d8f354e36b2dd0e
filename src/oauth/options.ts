import { invalidDefinition } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import type { OAuthServiceOptions, OAuthSettings } from '../agent/types/oauth.js';
import { toMillis } from '../agent/types/policies.js';
import { anyValue, booleanOption, mustBe, optionsSchema, parseOrThrow } from '../schema/options.js';
import { isSecureUrl } from './secure-url.js';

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
