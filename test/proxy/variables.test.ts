import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { defineModel, embed, requestModel } from 'perdure';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createProxies } from '../../src/proxy/dispatcher.js';
import { proxiesFromEnvironment } from '../../src/proxy/environment.js';
import { isExempt } from '../../src/proxy/no-proxy.js';
import { withoutTimeouts, withProxies } from '../../src/proxy/scope.js';
import { freePort } from '../../src/temporal/embedded/server.js';
import { failureOf, host } from '../support/mcp-host.js';
import { httpFixture, serve, sseFixture, stdioFixture } from '../support/mcp-servers.js';
import { startProvider } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';

afterEach(() => void vi.unstubAllEnvs());

async function under<T>(variables: Record<string, string>, work: () => Promise<T>): Promise<T> {
  for (const name of ['http_proxy', 'https_proxy', 'no_proxy'])
    for (const each of [name, name.toUpperCase()]) vi.stubEnv(each, variables[each]);
  const proxies = await proxiesFromEnvironment();
  if (!proxies) return work();
  onTestFinished(proxies.close);
  return withProxies(proxies, work);
}

async function asker(id = 'anthropic:claude-sonnet-5-5') {
  const provider = await startProvider(() => 'Hello.');
  onTestFinished(provider.close);
  return async (baseUrl = provider.options.baseUrl) =>
    (await requestModel(defineModel(id, { ...provider.options, baseUrl }), { prompt: 'Hi' })).text;
}

describe('a model request', () => {
  test.each(['openai:gpt-6.1-sol', 'openai-compatible:small', 'anthropic:claude-sonnet-5-5'])(
    'to %s goes through the proxy',
    async (id) => {
      const [proxy, ask] = [await startProxy(), await asker(id)];
      expect(await under({ HTTP_PROXY: proxy.url }, ask)).toBe('Hello.');
      expect(proxy.seen).toEqual([expect.stringMatching(/^POST http:\/\/127/)]);
    },
  );

  test.each([
    [{ http_proxy: 'http://PROXY/' }, undefined],
    [{ HTTP_PROXY: ' PROXY ' }, undefined],
    [{ http_proxy: '', HTTP_PROXY: 'PROXY', NO_PROXY: 'other.test' }, undefined],
    [{ HTTP_PROXY: 'http://corp%5Cann:p%40ss%2F@PROXY' }, 'corp\\ann:p@ss/'],
    [{ HTTP_PROXY: 'ann:100%@sure@PROXY' }, 'ann:100%@sure'],
    [{ HTTP_PROXY: 'http://token@PROXY' }, 'token:'],
  ])('follows %j', async (variables, login) => {
    const [proxy, ask] = [await startProxy(login), await asker()];
    expect(await under(JSON.parse(JSON.stringify(variables).replace(/(?<!_)PROXY/, proxy.host)), ask)).toBe(
      'Hello.',
    );
    expect(proxy.seen).toHaveLength(1);
  });

  test('goes directly to a host in NO_PROXY, and outside the scope of the proxies', async () => {
    const [proxy, ask] = [await startProxy(), await asker()];
    expect(await under({ HTTP_PROXY: proxy.url, no_proxy: 'a.test, 127.0.0.0/8' }, ask)).toBe('Hello.');
    await under({ HTTP_PROXY: proxy.url }, async () => undefined);
    expect(await ask()).toBe('Hello.');
    expect(proxy.seen).toEqual([]);
  });

  test.each(['http', 'https'])('over %s names a proxy that fails, and not its password', async (scheme) => {
    const [proxy, ask] = [await startProxy('ann:right'), await asker()];
    const [down, target] = [`127.0.0.1:${await freePort()}`, `${scheme}://127.0.0.1:${await freePort()}`];
    for (const [address, cause] of [
      [down, 'ECONNREFUSED'],
      [proxy.host, 'HTTP 407'],
    ]) {
      const { message } = await failureOf(under({ HTTP_PROXY: `ann:hush@${address}` }, () => ask(target)));
      expect(message).toMatch(new RegExp(`the proxy ${address} \\(HTTP_PROXY\\).*${cause}`));
      expect(message).not.toContain('hush');
    }
  });
});

test('the AI SDK bridge and embeddings go through the proxy', async () => {
  const proxy = await startProxy();
  const { url: baseUrl } = await serve((_, response) => {
    const body = {
      candidates: [{ content: { parts: [{ text: 'Hello.' }] }, finishReason: 'STOP' }],
      data: [{ index: 0, embedding: [1, 2] }],
    };
    response.writeHead(200, { 'content-type': 'application/json', 'content-encoding': 'gzip' });
    response.end(gzipSync(JSON.stringify(body)));
  });
  const options = { baseUrl, apiKey: 'test-key' };
  await under({ HTTP_PROXY: proxy.url }, async () => {
    const model = defineModel('google:gemini-3.7-flash', options);
    expect((await requestModel(model, { prompt: 'Hi', stream: false })).text).toBe('Hello.');
    expect(await embed('openai:text-embedding-3-small', { documents: ['Hi'], ...options })).toMatchObject({
      vectors: [[1, 2]],
    });
  });
  expect(proxy.seen).toEqual([expect.stringMatching(/generateContent$/), `POST ${baseUrl}/embeddings`]);
});

test('a SOCKS5 proxy is given its credentials, and carries the request', async () => {
  const logins: string[] = [];
  const socks = createServer(async (socket) => {
    const exchange = async (reply: number[]): Promise<Buffer> => {
      const [message] = await once(socket, 'data');
      socket.write(Buffer.from(reply));
      return message;
    };
    await exchange([5, 2]);
    logins.push(String(await exchange([1, 0])));
    const request = await exchange([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]);
    pipeline(socket, connect(request.readUInt16BE(request.length - 2), '127.0.0.1'), socket, () => undefined);
  });
  const [port, ask] = [await freePort(), await asker()];
  await once(socks.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => void socks.close());
  expect(await under({ http_proxy: `socks5h://ann:p%40ss@127.0.0.1:${port}` }, ask)).toBe('Hello.');
  expect(logins).toEqual(['\x01\x03ann\x04p@ss']);
});

test('a proxied request has no timeout of its own', async () => {
  const [proxy, provider] = [await startProxy(), await startProvider(() => 'Hello.')];
  onTestFinished(provider.close);
  const proxies = createProxies({ HTTP_PROXY: proxy.url });
  onTestFinished(proxies.close);
  const requests: unknown[] = [];
  const note = (message: unknown) => void requests.push(message);
  subscribe('undici:request:create', note);
  onTestFinished(() => void unsubscribe('undici:request:create', note));
  const send = () => fetch(provider.options.baseUrl, { method: 'POST', body: '{}', ...withoutTimeouts() });
  await (await withProxies(proxies, send)).text();
  expect(requests).toMatchObject([{ request: { origin: proxy.url, headersTimeout: 0, bodyTimeout: 0 } }]);
});

test.each([
  ['http://ann:hu/sh@127.0.0.1:3128', 'HTTPS_PROXY must look like'],
  ['http://ann:12#hush@127.0.0.1:3128', 'HTTPS_PROXY must look like'],
  ['ftp://ann:hush@127.0.0.1', 'HTTPS_PROXY starts with ftp://'],
])('%s is refused without being quoted', async (value, cause) => {
  const { message } = await failureOf(under({ HTTPS_PROXY: value }, async () => undefined));
  expect(message).toContain(cause);
  expect(message).not.toContain('ann');
});

describe('an MCP server', () => {
  test.each([
    ['Streamable HTTP', httpFixture],
    ['SSE', sseFixture],
  ])('over %s is reached through the proxy', async (_, fixture) => {
    const [proxy, { options }] = [await startProxy(), await fixture()];
    expect(await under({ HTTP_PROXY: proxy.url }, () => host(options).call())).toBe('ran act');
    expect(proxy.seen).toContainEqual(expect.stringMatching(/^POST http:/));
  });

  test('has its session ended through the proxy too', async () => {
    const [proxy, { options }] = [await startProxy(), await httpFixture()];
    const server = host(options);
    await under({ HTTP_PROXY: proxy.url }, () => server.call());
    await server.close();
    expect(proxy.seen).toContain(`DELETE ${options.url}`);
  });

  test('behind a proxy that is down fails with the name of the proxy', async () => {
    const [down, { options }] = [`127.0.0.1:${await freePort()}`, await httpFixture()];
    const { message } = await failureOf(under({ HTTP_PROXY: down }, () => host(options).call()));
    expect(message).toContain(`could not be reached: the proxy ${down}`);
  });

  test('over stdio inherits the variables, but for those that its env sets', async () => {
    const { url } = await startProxy();
    const server = host({ ...stdioFixture().options, env: { NO_PROXY: 'own.test' } });
    const read = (env: string) => under({ HTTPS_PROXY: url, no_proxy: 'a.test' }, () => server.call({ env }));
    expect(await read('HTTPS_PROXY')).toBe(url);
    expect(await read('NO_PROXY')).toBe('own.test');
    expect(await read('no_proxy')).not.toBe('a.test');
  });
});

test.each([
  ['*', 'https://api.example.test', true],
  ['localhost, *', 'http://192.0.2.1', true],
  ['Example.Test', 'https://api.example.test', true],
  ['.example.test', 'https://example.test', true],
  ['*.example.test', 'https://a.b.example.test', true],
  ['example.test', 'https://notexample.test', false],
  ['example.test:443', 'https://example.test', true],
  ['example.test:8443', 'https://example.test', false],
  ['localhost;192.0.2.1', 'http://192.0.2.1:11434', true],
  ['192.0.2.0/24', 'http://192.0.2.77', true],
  ['192.0.2.0/24,::1', 'http://198.51.100.1', false],
  ['::1', 'http://[::1]:8080', true],
  ['[::1]:8080', 'http://[::1]:8080', true],
  ['2001:db8::/32', 'http://[2001:db8::5]', true],
  [',', 'https://example.test', false],
  ['', 'http://127.0.0.1', false],
])('NO_PROXY=%s exempts %s: %s', (noProxy, url, exempt) => {
  expect(isExempt(new URL(url), noProxy)).toBe(exempt);
});
