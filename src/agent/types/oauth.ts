import type { Duration } from './policies.js';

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

/** The options of an OAuth service, after validation. */
export interface OAuthSettings extends Omit<OAuthServiceOptions, 'linkLifetime'> {
  linkLifetimeMs: number;
}

/** A reply with which a server has refused a token, or the lack of one, without acting on the request. */
export interface Challenge {
  status: 401 | 403;
  /** The `WWW-Authenticate` header. */
  header: string;
}

export interface TokenRequest {
  service: OAuthSettings;
  /** The URL of the MCP server that the token is for. */
  server?: string;
  /** Whether a `once` tool that is under way may be started again, because it has had no effect so far. */
  isRestartable?(): boolean;
  /** The run goes on without the server if the user declines. */
  isOptional?: boolean;
}

export interface UserToken {
  /** Identifies the tenant, the user, the service and the server together. */
  grantId: string;
  /** It is undefined for an MCP server that has not asked for a token yet. */
  accessToken: string | undefined;
  /** The tokens that a server might quote, in each encoding that it might use. */
  secrets: string[];
}

/**
 * Gives one attempt the tokens of its run's user. Each method may open a consent wait, and then throws to end the
 * attempt. If there is no way to a token, it throws a `PerdureError` with the code `tool_failed`.
 */
export interface UserTokens {
  /** @param rejected An access token that the service has refused. */
  get(request: TokenRequest, rejected?: string): Promise<UserToken>;
  /** Calls `send` with a token, and again with a better one for as long as it returns a challenge and there is one. */
  use<T>(
    request: TokenRequest,
    send: (token: UserToken) => Promise<{ value: T } | { challenge: Challenge }>,
  ): Promise<T>;
}

/** Returns the reply's challenge, if another token might get a different reply. */
export function challengeOf(reply: {
  status: number;
  headers: { get(name: string): string | null };
}): Challenge | undefined {
  const { status } = reply;
  const header = reply.headers.get('www-authenticate') ?? '';
  if (status === 401) return { status, header };
  return status === 403 && /\berror="?insufficient_scope\b/.test(header) ? { status, header } : undefined;
}
