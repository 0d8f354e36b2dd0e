/** The three exchanges with an authorization server, through the MCP SDK's OAuth client. Nothing here is stored. */
import {
  type AuthorizationServerMetadata,
  auth,
  exchangeAuthorization,
  type OAuthClientProvider,
  type OAuthDiscoveryState,
  OAuthError,
  type OAuthTokens,
  refreshAuthorization,
} from '@modelcontextprotocol/client';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import type { OAuthSettings, TokenRequest } from '../agent/types/oauth.js';
import { clip, redact } from '../agent/types/text.js';
import { withoutTimeouts } from '../proxy/scope.js';
import type { Authority, AuthorizationRequest, GrantRecord } from '../store/records/grants.js';
import { isSecureUrl } from './secure-url.js';

/** How long all the requests of one exchange may take together. */
export const PROVIDER_TIMEOUT_MS = 20_000;
/** A link is part of a wait, which enters Temporal's history. */
const MAX_LINK_LENGTH = 8192;
const TEMPORARY_ERRORS = ['server_error', 'temporarily_unavailable', 'too_many_requests'];
const CLIENT_ERRORS = ['invalid_client', 'unauthorized_client'];

/** Either new tokens, or the OAuth error with which the provider has refused the code or the refresh token for good. */
export type TokenReply = { tokens: OAuthTokens } | { refusal: string };

/** Discovers the authorization server, registers a client if there is none, and makes a consent link with PKCE. */
export async function requestAuthorization(
  { service, server }: TokenRequest,
  { state, scope, resourceMetadataUrl }: { state: string; scope?: string; resourceMetadataUrl?: URL },
): Promise<{ url: string; request: AuthorizationRequest }> {
  const { redirectUrl, clientId } = service;
  const found: { client?: Authority['client']; resource?: string; verifier?: string; url?: URL } = {};
  let discovered = configuredDiscovery(service, server);
  const provider: OAuthClientProvider = {
    redirectUrl,
    clientMetadataUrl: service.clientMetadataUrl,
    clientMetadata: {
      client_name: 'Perdure',
      redirect_uris: [redirectUrl],
      grant_types: ['authorization_code', 'refresh_token'],
      response_types: ['code'],
    },
    // The SDK's warnings quote the authorization server.
    sdkLogger: { warn: () => {} },
    state: () => state,
    tokens: () => undefined,
    saveTokens: () => {},
    codeVerifier: () => found.verifier ?? '',
    discoveryState: () => discovered,
    saveDiscoveryState(next) {
      checkDiscovery(service, next);
      discovered = next;
    },
    clientInformation: (ctx) => (clientId ? { client_id: clientId, issuer: ctx?.issuer } : undefined),
    saveClientInformation({ client_id, client_secret, ...rest }) {
      const method = 'token_endpoint_auth_method' in rest ? rest.token_endpoint_auth_method : undefined;
      found.client = { client_id, client_secret, token_endpoint_auth_method: method };
    },
    saveResourceUrl: (resource) => void Object.assign(found, { resource }),
    saveCodeVerifier: (verifier) => void Object.assign(found, { verifier }),
    redirectToAuthorization: (url) => void Object.assign(found, { url }),
    // A plain API has no resource metadata, so no resource indicator is sent for it.
    ...(server === undefined && { validateResourceURL: async () => undefined }),
  };

  const http = new ProviderHttp();
  await auth(provider, {
    serverUrl: server ?? String(discovered?.authorizationServerUrl),
    scope,
    resourceMetadataUrl,
    fetchFn: http.fetch,
    skipIssuerMetadataValidation: service.allowIssuerMismatch,
  }).catch((error: unknown) => {
    const message = `No consent link could be made for ${service.name}: ${http.transientFailure ?? clip(messageOf(error), 500)}`;
    throw new PerdureError('tool_failed', message, { retryable: http.transientFailure !== undefined });
  });

  const { url, verifier, resource, client = { client_id: String(clientId) } } = found;
  const metadata = discovered?.authorizationServerMetadata;
  const tokenUrl = metadata?.token_endpoint ?? new URL('/token', discovered?.authorizationServerUrl).href;
  if (!url || !verifier || !isSecureUrl(url) || !isSecureUrl(tokenUrl))
    throw new PerdureError('tool_failed', `The authorization server of ${service.name} does not use HTTPS.`);
  for (const [name, value] of Object.entries(service.authorizationParams ?? {}))
    url.searchParams.set(name, value);
  if (url.href.length > MAX_LINK_LENGTH)
    throw new PerdureError('tool_failed', `The consent link of ${service.name} is too long.`);
  const authority: Authority = {
    issuer: service.tokenUrl ? service.issuer : (metadata?.issuer ?? service.issuer),
    sendsIssuer: metadata?.authorization_response_iss_parameter_supported === true,
    tokenUrl,
    authMethods: metadata?.token_endpoint_auth_methods_supported,
    client,
    resource,
  };
  const requestedScope = url.searchParams.get('scope') ?? undefined;
  return { url: url.href, request: { authority, redirectUrl, verifier, scope: requestedScope } };
}

/** What the options say of the authorization server, in the form in which the SDK caches what it has discovered. */
function configuredDiscovery(
  { issuer, authorizationUrl, tokenUrl }: OAuthSettings,
  server: string | undefined,
): OAuthDiscoveryState | undefined {
  if (server !== undefined && !tokenUrl) return undefined;
  const authorizationServerUrl = issuer ?? new URL(String(tokenUrl)).origin;
  return {
    authorizationServerUrl,
    // This stops the SDK from looking for the resource metadata of a plain API.
    resourceMetadata: server === undefined ? { resource: authorizationServerUrl } : undefined,
    authorizationServerMetadata: tokenUrl
      ? metadataOf(authorizationServerUrl, String(authorizationUrl), tokenUrl)
      : undefined,
  };
}

function metadataOf(issuer: string, authorizationUrl: string, tokenUrl: string): AuthorizationServerMetadata {
  return {
    issuer,
    authorization_endpoint: authorizationUrl,
    token_endpoint: tokenUrl,
    response_types_supported: ['code'],
  };
}

/** The SDK calls this before it registers a client, and before the client's id is used. */
function checkDiscovery(
  { issuer }: OAuthSettings,
  { authorizationServerUrl: url, authorizationServerMetadata: metadata }: OAuthDiscoveryState,
): void {
  if (!isSecureUrl(url)) throw new Error('Its authorization server does not use HTTPS.');
  if (issuer !== undefined && url.replace(/\/$/, '') !== issuer.replace(/\/$/, ''))
    throw new Error(`The MCP server names the authorization server ${url}, which is not the issuer option.`);
  if (metadata && new URL(metadata.issuer).origin !== new URL(url).origin)
    throw new Error(`The metadata of ${url} names an issuer of another origin.`);
}

export function exchangeCode(
  service: OAuthSettings,
  { code, iss, request: { authority, verifier, redirectUrl } }: NonNullable<GrantRecord['answer']>,
): Promise<TokenReply> {
  return requestTokens(service, authority, [code, verifier], (options) =>
    exchangeAuthorization(authority.tokenUrl, {
      ...options,
      authorizationCode: code,
      iss,
      codeVerifier: verifier,
      redirectUri: redirectUrl,
    }),
  );
}

export function refreshTokens(
  service: OAuthSettings,
  authority: Authority,
  refreshToken: string,
): Promise<TokenReply> {
  return requestTokens(service, authority, [refreshToken], (options) =>
    refreshAuthorization(authority.tokenUrl, { ...options, refreshToken }),
  );
}

/** Of the provider's reply, an error quotes only the OAuth error code, because the rest may repeat a secret. */
async function requestTokens(
  { name, clientId, clientSecret, clientAuth }: OAuthSettings,
  { issuer, tokenUrl, authMethods, client, resource }: Authority,
  secrets: string[],
  send: (options: Omit<Parameters<typeof refreshAuthorization>[1], 'refreshToken'>) => Promise<OAuthTokens>,
): Promise<TokenReply> {
  const http = new ProviderHttp();
  const metadata = {
    ...metadataOf(issuer ?? tokenUrl, tokenUrl, tokenUrl),
    token_endpoint_auth_methods_supported: clientAuth ? [clientAuth] : authMethods,
  };
  const clientInformation = { ...client, client_secret: clientSecret ?? client.client_secret };
  const failure = (why: string, retryable: boolean) =>
    new PerdureError('tool_failed', `No token could be fetched for ${name}: ${why}`, { retryable });

  let tokens: OAuthTokens;
  try {
    tokens = await send({ metadata, clientInformation, resource, fetchFn: http.fetch });
  } catch (error) {
    if (http.transientFailure || !(error instanceof OAuthError))
      throw failure(http.transientFailure ?? 'Its authorization server gave no usable answer.', true);
    const isPlain = /^[a-z_]{1,40}$/.test(error.code);
    const code = isPlain ? redact(error.code, [...secrets, clientInformation.client_secret]) : 'an error';
    const answered = `Its authorization server answered ${code}.`;
    if (TEMPORARY_ERRORS.includes(code)) throw failure(answered, true);
    // A wrong secret is no fault of the user's, so their grant is kept for when the secret has been corrected.
    if (clientId && CLIENT_ERRORS.includes(code))
      throw failure(`${answered} Check clientId, clientSecret and clientAuth.`, false);
    return { refusal: code };
  }
  // An error about a header that HTTP does not allow would quote the token.
  return /^[!-~]+$/.test(tokens.access_token) ? { tokens } : { refusal: 'an unusable token' };
}

/**
 * Sends one exchange's requests through the worker's proxies. An attempt's signal does not abort them, because a reply
 * that is dropped may hold the only copy of a rotated refresh token.
 */
class ProviderHttp {
  /** Set if a request has failed in a way that a retry may fix. */
  transientFailure: string | undefined;
  readonly #signal = AbortSignal.timeout(PROVIDER_TIMEOUT_MS);

  readonly fetch = async (url: string | URL, init?: RequestInit): Promise<Response> => {
    const { host } = new URL(url);
    try {
      const response = await fetch(url, { ...init, ...withoutTimeouts(), signal: this.#signal });
      if (response.status >= 500 || response.status === 429)
        this.transientFailure = `${host} answered HTTP ${response.status}.`;
      // The SDK would take a failure to read the resource metadata to mean that there is none.
      if (this.transientFailure) await response.body?.cancel();
      else return response;
    } catch (error) {
      const { cause, name } = error as Error & { cause?: { code?: string } };
      this.transientFailure = `${host} could not be reached (${cause?.code ?? name}).`;
    }
    throw new TypeError(this.transientFailure);
  };
}
