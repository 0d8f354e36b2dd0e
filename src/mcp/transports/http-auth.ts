import { ClientCredentialsProvider, PrivateKeyJwtProvider } from '@modelcontextprotocol/client';
import { challengeOf } from '../../agent/types/oauth.js';
import { withoutTimeouts } from '../../proxy/scope.js';
import type { Credentials, HttpEndpoint } from '../endpoint.js';
import { McpFailure } from '../failure.js';
import { basicCredentials } from '../secrets.js';

/** Fetches the OAuth access token, and stores it in memory only. */
export type TokenProvider = ClientCredentialsProvider | PrivateKeyJwtProvider;

export function createTokenProvider({ issuer, ...client }: Credentials): TokenProvider {
  // The SDK's warnings quote the authorization server, which may quote the secret.
  const shared = { expectedIssuer: issuer, logger: { warn: () => {} } };
  return client.privateKey === undefined
    ? new ClientCredentialsProvider({ ...client, ...shared })
    : new PrivateKeyJwtProvider({ ...client, ...shared });
}

export type Fetch = (input: string | URL, init?: RequestInit) => Promise<Response>;

/** Returns the URL to give a transport, and a fetch that adds the endpoint's headers. */
export function authenticatedFetch(endpoint: HttpEndpoint): { url: URL; fetch: Fetch } {
  const endpointHeaders = new Headers(endpoint.headers);
  const credentials = basicCredentials(endpoint.url);
  if (credentials && !endpointHeaders.has('authorization'))
    endpointHeaders.set('authorization', `Basic ${credentials}`);
  const { user } = endpoint;
  if (user?.accessToken) endpointHeaders.set('authorization', `Bearer ${user.accessToken}`);
  // fetch rejects a URL that contains credentials.
  const url = Object.assign(new URL(endpoint.url), { username: '', password: '' });
  // Only a tool's policy may time out its call. The options are made here, outside the fetch, so that the
  // request that ends a session still goes through the worker's proxy.
  const noTimeouts = withoutTimeouts();
  return {
    url,
    async fetch(input, init) {
      const headers = new Headers(init?.headers);
      // The SDK uses this fetch for the authorization server too, which must not be sent these headers.
      if (new URL(input).host === url.host) {
        for (const [name, value] of endpointHeaders) if (!headers.has(name)) headers.set(name, value);
      }
      const response = await fetch(input, { ...init, ...noTimeouts, headers });
      const challenge = user && challengeOf(response);
      if (!challenge) return response;
      await response.body?.cancel();
      const { status } = challenge;
      throw new McpFailure(`refused access (HTTP ${status})`, {
        retryable: false,
        unsent: true,
        status,
        challenge,
      });
    },
  };
}

/** Whether a request opens a stream of server-sent events. */
export function opensStream(init: RequestInit | undefined): boolean {
  const accepted = new Headers(init?.headers).get('accept') ?? '';
  return (init?.method ?? 'GET') === 'GET' && accepted.includes('text/event-stream');
}
