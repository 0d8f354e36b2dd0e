import { ClientCredentialsProvider, PrivateKeyJwtProvider } from '@modelcontextprotocol/client';
import { withoutTimeouts } from '../../proxy/scope.js';
import { basicCredentials } from '../secrets.js';
import type { Credentials, HttpEndpoint } from '../target.js';

/** Gets and holds the access token, in memory only. */
export type TokenProvider = ClientCredentialsProvider | PrivateKeyJwtProvider;

export function createTokenProvider({ issuer, ...client }: Credentials): TokenProvider {
  // The SDK's warnings quote the authorization server, which may quote the secret.
  const shared = { expectedIssuer: issuer, logger: { warn: () => {} } };
  return client.privateKey === undefined
    ? new ClientCredentialsProvider({ ...client, ...shared })
    : new PrivateKeyJwtProvider({ ...client, ...shared });
}

export type Fetch = (input: string | URL, init?: RequestInit) => Promise<Response>;

/** The URL to give a transport, and a fetch that adds the target's headers. */
export function authenticatedFetch(target: HttpEndpoint): { url: URL; fetch: Fetch } {
  const own = new Headers(target.headers);
  const credentials = basicCredentials(target.url);
  if (credentials && !own.has('authorization')) own.set('authorization', `Basic ${credentials}`);
  // fetch refuses a URL that holds credentials.
  const url = Object.assign(new URL(target.url), { username: '', password: '' });
  // Only a tool's policy may end its call. Made here, it keeps the worker's proxy for the request that ends a session.
  const patience = withoutTimeouts();
  return {
    url,
    fetch(input, init) {
      const headers = new Headers(init?.headers);
      // The same fetch talks to the authorization server, which has no business with these headers.
      if (new URL(input).host === url.host) {
        for (const [name, value] of own) if (!headers.has(name)) headers.set(name, value);
      }
      return fetch(input, { ...init, ...patience, headers });
    },
  };
}

export function opensStream(init: RequestInit | undefined): boolean {
  const accepted = new Headers(init?.headers).get('accept') ?? '';
  return (init?.method ?? 'GET') === 'GET' && accepted.includes('text/event-stream');
}
