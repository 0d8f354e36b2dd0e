import type { IncomingHttpHeaders } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, it, onTestFinished, vi } from 'vitest';
import { failureOf, host } from '../support/mcp-host.js';
import { httpFixture, serve } from '../support/mcp-servers.js';

const JSON_TYPE = { 'content-type': 'application/json' };

/** An MCP server behind a check for the latest token, and the authorization server that issues those. */
async function guarded() {
  const state = { issued: 0, valid: 'none', seenByIssuer: [] as IncomingHttpHeaders[] };
  const authority = await serve(async (request, response) => {
    const reply = (status: number, body: object) =>
      response.writeHead(status, JSON_TYPE).end(JSON.stringify(body));
    state.seenByIssuer.push(request.headers);
    if (request.method === 'GET') {
      const endpoints = { token_endpoint: `${issuer}/token`, authorization_endpoint: `${issuer}/authorize` };
      return reply(200, { issuer, ...endpoints, response_types_supported: ['code'] });
    }
    const known = request.headers.authorization === `Basic ${btoa('app:hush-secret')}`;
    if (!known || !(await text(request)).includes('grant_type=client_credentials')) {
      return reply(401, { error: 'invalid_client', error_description: 'hush-wrong is not the secret' });
    }
    state.valid = `hush-token-${++state.issued}`;
    return reply(200, { access_token: state.valid, token_type: 'Bearer' });
  });
  const issuer: string = new URL(authority.url).origin;
  const server = await httpFixture(
    {},
    {
      guard({ url, headers }, response) {
        if (url?.startsWith('/.well-known')) {
          const metadata = { resource: `http://${headers.host}/mcp`, authorization_servers: [issuer] };
          response.writeHead(200, JSON_TYPE).end(JSON.stringify(metadata));
        } else if (headers.authorization !== `Bearer ${state.valid}`) response.writeHead(401).end();
      },
    },
  );
  return { server, state, auth: { issuer, clientId: 'app', clientSecret: 'hush-secret' } };
}

it('gets a token, gets another when that expires, and shows neither', async () => {
  const { server, state, auth } = await guarded();
  const { call } = host({ url: server.url, auth, headers: { 'x-tenant': 'acme' } });
  expect(await call()).toBe('ran act');
  state.valid = 'none';
  const failure = await failureOf(call({ error: { code: -32602, message: 'Bad hush-token-2' } }));
  expect(failure.message).toMatch(/Bad \[redacted]$/);
  expect([state.issued, server.seen('call').length]).toEqual([2, 2]);
  expect(state.seenByIssuer.filter((headers) => 'x-tenant' in headers)).toEqual([]);
});

it('fails at once on a wrong secret, without quoting it', async () => {
  const { server, auth } = await guarded();
  const warn = vi.spyOn(console, 'warn');
  onTestFinished(() => warn.mockRestore());
  const failure = await failureOf(
    host({ url: server.url, auth: { ...auth, clientSecret: 'hush-wrong' } }).list(),
  );
  expect(failure).toMatchObject({
    retryable: false,
    message: expect.stringMatching(/answered invalid_client$/),
  });
  expect(warn).not.toHaveBeenCalled();
});

it('keeps the secret from an authorization server that is not the issuer', async () => {
  const { server, state, auth } = await guarded();
  const issuer = new URL(server.url).origin;
  const failure = await failureOf(host({ url: server.url, auth: { ...auth, issuer } }).list());
  expect(failure).toMatchObject({ retryable: false, message: expect.stringContaining('not auth.issuer') });
  expect(state.seenByIssuer.filter(({ authorization }) => authorization)).toEqual([]);
});
