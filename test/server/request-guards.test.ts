/** What the server refuses before it looks at any run. */
import { once } from 'node:events';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { type Client, connect } from 'perdure/client';
import { createHandler, type HandlerOptions } from 'perdure/server';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { openSite, type Site, tokenOf } from './site.js';

let client: Client;
beforeAll(async () => {
  client = await connect({ store: ':memory:' });
});
afterAll(() => client.close());

const PUT = 'PUT /v1/memory/namespace/n/k';

/** `fetch` would not send these headers, or an unfinished body. */
async function raw({ url }: Site, line: string, headers: Record<string, string>, body?: Buffer, end = true) {
  const [method, path] = line.split(' ');
  const request = httpRequest(url + path, { method, headers }).on('error', () => {});
  request.flushHeaders();
  if (body) request.write(body);
  if (end) request.end();
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const text = (await response.toArray()).join('');
  request.destroy();
  return { status: response.statusCode, headers: response.headers, text };
}

test.each<[Partial<HandlerOptions>, RegExp]>([
  [{}, /needs tokens or authenticate/],
  [{ tokens: [] }, /needs tokens or authenticate/],
  [{ local: true, authenticate: () => null }, /takes no tokens/],
  [{ tokens: [{ name: 'a', roles: [], token: 'short' }] }, /16 characters/],
  [{ tokens: [{ name: 'a', roles: ['admin' as never], token: tokenOf('acme') }] }, /roles/],
  [{ tokens: [{ name: 'a', roles: [], token: tokenOf('acme'), tennant: 'x' } as never] }, /tennant/],
  [{ tokens: ['a', 'b'].map((name) => ({ name, roles: [], token: tokenOf('acme') })) }, /same token/],
  [{ local: true, authorise: () => true } as never, /no option "authorise"/],
  [{ local: true, origins: ['*'] }, /must be an http/],
  [{ local: true, basePath: 'agents' }, /basePath/],
])('refuses the options %j', (options, message) => {
  expect(() => createHandler({ client, ...options })).toThrow(message);
  expect(() => createHandler({ client, ...options })).not.toThrow(tokenOf('acme'));
});

test('with no credentials, it answers only under the names of this machine, and not through a proxy', async () => {
  const site = await openSite({ client, local: true });
  const statusAs = async (host: string, more = {}) =>
    (await raw(site, 'GET /v1/me', { host, ...more })).status;
  for (const host of ['localhost:1', '127.0.0.1', '[::1]:8420']) expect(await statusAs(host), host).toBe(200);
  for (const host of ['rebound.example', 'localhost.rebound.example', '127.0.0.1.rebound.example:80'])
    expect(await statusAs(host, { 'sec-fetch-site': 'same-origin' }), host).toBe(403);
  expect(await statusAs('localhost', { 'x-forwarded-for': '192.0.2.1' })).toBe(403);
});

test("refuses other sites' pages, and lets those that it lists read its replies", async () => {
  const listed = 'https://app.example';
  const site = await openSite({ client, local: true, origins: [`${listed}/`] });
  const from = (headers: Record<string, string>, line = 'GET /v1/me') => raw(site, line, headers);
  const foreign: Record<string, string>[] = [
    { origin: 'https://other.example' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site', origin: 'http://localhost:3000' },
  ];
  for (const headers of foreign) {
    for (const line of ['GET /v1/me', 'POST /v1/runs/x/cancel', 'OPTIONS /v1/runs']) {
      const reply = await from(headers, line);
      expect([reply.status, reply.headers['access-control-allow-origin']]).toEqual([403, undefined]);
    }
  }
  expect((await from({ origin: site.url })).status).toBe(200);
  const preflight = await from(
    { origin: listed, 'access-control-request-headers': 'authorization' },
    'OPTIONS /v1/runs',
  );
  expect(preflight).toMatchObject({
    status: 204,
    headers: { 'access-control-allow-headers': 'authorization' },
  });
  expect(
    (await from({ origin: listed, 'sec-fetch-site': 'cross-site' })).headers['access-control-allow-origin'],
  ).toBe(listed);
});

test('refuses a body that is too large, or from a stranger, without waiting for its end', async () => {
  const site = await openSite({ client, limits: { bodyBytes: 1000 } });
  const headers = { authorization: `Bearer ${tokenOf('operator')}`, 'content-type': 'application/json' };
  const unfinished = (more: object, body?: Buffer) => raw(site, PUT, { ...headers, ...more }, body, false);
  expect(await unfinished({ 'content-length': '1001' })).toMatchObject({
    status: 413,
    text: expect.stringContaining('1000 bytes'),
  });
  expect((await unfinished({}, Buffer.alloc(1001, ' '))).status).toBe(413);
  expect((await unfinished({ authorization: '', 'content-length': '500' })).status).toBe(401);
});

test.each<[string, string | Buffer, number, RegExp]>([
  ['text/plain', '{"value":1}', 415, /must be JSON/],
  ['application/json', '{"value":', 400, /not JSON/],
  ['application/json', '{"value":12345678901234567890}', 400, /too large to keep/],
  ['application/json', `{"value":${'['.repeat(300)}${']'.repeat(300)}}`, 400, /nest/],
  ['application/json', `{"value":${'['.repeat(1e5)}${']'.repeat(1e5)}}`, 400, /nested too deeply/],
  ['application/json', Buffer.from('{"value":"\xe9"}', 'latin1'), 400, /not UTF-8/],
  ['application/json; charset=utf-8', '\ufeff{"value":"é"}', 200, /"é"/],
])('a body of %s, case %#', async (type, body, status, text) => {
  const site = await openSite({ client, local: true });
  expect(await raw(site, PUT, { 'content-type': type }, Buffer.from(body))).toMatchObject({
    status,
    text: expect.stringMatching(text),
  });
});

test('serves under a base path, and says what is wrong with a path or a method', async () => {
  const site = await openSite({ client, basePath: '/my/agents', console: false });
  expect((await site.ask('GET /healthz', { as: null })).status).toBe(200);
  expect((await site.ask('GET /v1/agents')).body).toEqual({ items: [] });
  expect((await site.ask('GET /')).status).toBe(404);
  expect((await site.ask('GET /v1/memory/namespace/%E0%A4%A/%00')).status).toBe(400);
  const wrong = await site.ask('DELETE /v1/runs');
  expect([wrong.status, wrong.headers.get('allow')]).toEqual([405, 'GET, POST']);
});

test('a store that is away gives 503, and its place goes to the log alone', async () => {
  const closed = await connect({ store: ':memory:' });
  await closed.close();
  const errors: unknown[] = [];
  const site = await openSite({ client: closed, onError: (error) => errors.push(error) });
  expect(await site.ask('GET /v1/runs')).toMatchObject({
    status: 503,
    text: expect.not.stringContaining(':memory:'),
  });
  expect(String(errors)).toContain(':memory:');
});
