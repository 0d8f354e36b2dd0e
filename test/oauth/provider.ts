import { createHash, randomBytes } from 'node:crypto';
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { json, text } from 'node:stream/consumers';
import { serve } from '../support/mcp-servers.js';

export const CLIENT = { clientId: 'app', clientSecret: 'hush-client-secret' };

interface Consent {
  account: string;
  scope: string;
  clientId: string;
  resource: string | null;
  isRevoked?: true;
}

export type Provider = Awaited<ReturnType<typeof startProvider>>;

/**
 * An authorization server with an API at `/api`. It checks PKCE, the client and the redirect URL, and rotates refresh
 * tokens. The second use of a refresh token revokes the consent. Every code and token begins with "hush".
 */
export async function startProvider({ metadata = true } = {}) {
  const clients = new Map<string, string | undefined>([[CLIENT.clientId, CLIENT.clientSecret]]);
  const codes = new Map<string, { consent: Consent; query: URLSearchParams }>();
  const accessTokens = new Map<string, Consent>();
  const refreshTokens = new Map<string, { consent: Consent; isUsed?: true }>();
  const state = {
    /** Each token request's grant type. */
    grants: [] as string[],
    /** The account behind each API request that was carried out. */
    served: [] as string[],
    /** Every code, verifier and token so far. */
    secrets: [] as string[],
    /** The scope that the API and the MCP servers demand. */
    demands: '',
    /** A scope that users never agree to. */
    withheld: '',
    acceptsTokens: true,
    expiresIn: 3600,
    /** How many requests have been answered with a 401. */
    refusals: 0,
    /** A token request is answered only once this has resolved. */
    gate: Promise.resolve(),
    /** How many of the next token requests get a 503. */
    outages: 0,
  };
  const reply = (response: ServerResponse, status: number, body: object) =>
    void response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  function mint(): string {
    state.secrets.push(`hush/${randomBytes(16).toString('hex')}`);
    return state.secrets.at(-1) as string;
  }

  function authorize(query: URLSearchParams, response: ServerResponse): void {
    const back = new URL(String(query.get('redirect_uri')));
    const scopes = (query.get('scope') ?? '').split(' ').filter((scope) => scope !== state.withheld);
    const consent = {
      account: String(query.get('account')),
      scope: scopes.join(' '),
      clientId: String(query.get('client_id')),
      resource: query.get('resource'),
    };
    const code = mint();
    codes.set(code, { consent, query });
    back.search = String(new URLSearchParams({ code, state: String(query.get('state')), iss: issuer }));
    response.writeHead(302, { location: back.href }).end();
  }

  function consentFor(form: URLSearchParams): Consent | undefined {
    if (form.get('grant_type') === 'refresh_token') {
      const found = refreshTokens.get(String(form.get('refresh_token')));
      if (found?.isUsed) found.consent.isRevoked = true;
      return found && Object.assign(found, { isUsed: true }).consent;
    }
    const [code, verifier] = [String(form.get('code')), String(form.get('code_verifier'))];
    const found = codes.get(code);
    codes.delete(code);
    state.secrets.push(verifier);
    const isProven =
      found?.query.get('code_challenge') === createHash('sha256').update(verifier).digest('base64url');
    return isProven && found?.query.get('redirect_uri') === form.get('redirect_uri')
      ? found.consent
      : undefined;
  }

  async function token(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const form = new URLSearchParams(await text(request));
    if (state.outages-- > 0) return reply(response, 503, {});
    state.grants.push(String(form.get('grant_type')));
    const basic = request.headers.authorization?.slice('Basic '.length);
    const [id, secret] = basic
      ? atob(basic).split(':')
      : [form.get('client_id'), form.get('client_secret') ?? undefined];
    const error_description = `This was sent: ${form} ${secret}`;
    if (!clients.has(String(id)) || clients.get(String(id)) !== secret)
      return reply(response, 401, { error: 'invalid_client', error_description });
    const consent = consentFor(form);
    await state.gate;
    if (!consent || consent.isRevoked || consent.clientId !== id || consent.resource !== form.get('resource'))
      return reply(response, 400, { error: 'invalid_grant', error_description });
    const [access_token, refresh_token] = [mint(), mint()];
    accessTokens.set(access_token, consent);
    refreshTokens.set(refresh_token, { consent });
    const rest = { token_type: 'Bearer', expires_in: state.expiresIn, scope: consent.scope };
    reply(response, 200, { access_token, refresh_token, ...rest });
  }

  /** Returns the account that a request acts for, or answers it with a challenge. */
  function check({ headers }: IncomingMessage, response: ServerResponse): string | undefined {
    const consent = accessTokens.get(String(headers.authorization?.slice('Bearer '.length)));
    if (!consent || consent.isRevoked || !state.acceptsTokens) {
      state.refusals++;
      return void response.writeHead(401, { 'www-authenticate': 'Bearer error="invalid_token"' }).end();
    }
    if (!state.demands || consent.scope.split(' ').includes(state.demands)) return consent.account;
    const challenge = `Bearer error="insufficient_scope", scope="${state.demands}"`;
    return void response.writeHead(403, { 'www-authenticate': challenge }).end();
  }

  const server = await serve(async (request, response) => {
    const { pathname, searchParams } = new URL(String(request.url), issuer);
    if (pathname === '/login') return authorize(searchParams, response);
    if (pathname === '/tokens') return token(request, response);
    if (pathname === '/api') {
      const account = check(request, response);
      if (account === undefined) return;
      state.served.push(account);
      return reply(response, 200, { account, echo: request.headers.authorization });
    }
    if (metadata && pathname === '/clients') {
      const client_id = `client-${clients.size}`;
      clients.set(client_id, undefined);
      return reply(response, 201, { ...((await json(request)) as object), client_id });
    }
    if (!metadata || pathname !== '/.well-known/oauth-authorization-server') return reply(response, 404, {});
    reply(response, 200, {
      issuer,
      authorization_endpoint: `${issuer}/login`,
      token_endpoint: `${issuer}/tokens`,
      registration_endpoint: `${issuer}/clients`,
      response_types_supported: ['code'],
      authorization_response_iss_parameter_supported: true,
    });
  });
  const issuer: string = new URL(server.url).origin;

  /** Protects an MCP server. */
  const guard: RequestListener = (request, response) => {
    if (!request.url?.startsWith('/.well-known')) return void check(request, response);
    reply(response, 200, { resource: `http://${request.headers.host}/mcp`, authorization_servers: [issuer] });
  };

  return Object.assign(state, {
    issuer,
    api: `${issuer}/api`,
    endpoints: { authorizationUrl: `${issuer}/login`, tokenUrl: `${issuer}/tokens` },
    guard,
    accountOf: (header = '') => accessTokens.get(header.slice('Bearer '.length))?.account,
    expireAccessTokens: () => accessTokens.clear(),
    revoke() {
      for (const { consent } of refreshTokens.values()) consent.isRevoked = true;
    },
  });
}

/** Signs in at a consent link, and returns the URL to which the provider sends the browser. */
export async function signIn(link: string | undefined, account = 'rita@work'): Promise<URL> {
  const response = await fetch(`${link}&account=${account}`, { redirect: 'manual' });
  return new URL(String(response.headers.get('location')));
}

/** Opens a URL as a browser does, and returns the status. */
export async function visit(url: URL, headers: Record<string, string> = {}): Promise<number> {
  const response = await fetch(url, { headers });
  await response.text();
  return response.status;
}

export async function consent(wait: { url?: string }, account?: string): Promise<number> {
  return visit(await signIn(wait.url, account));
}
