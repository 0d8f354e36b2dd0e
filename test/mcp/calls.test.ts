import { file, ModelRetry } from 'perdure';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { failureOf, host } from '../support/mcp-host.js';
import { httpFixture, MODERN_HTTP, stdioFixture, TRANSPORTS } from '../support/mcp-servers.js';

const SOON = { timeout: 15_000 };
const text = (value: string) => ({ type: 'text', text: value });

describe.each([...TRANSPORTS, MODERN_HTTP])('a call over $transport', ({ fixture }) => {
  it('carries the idempotency key, and reports progress', async () => {
    const server = await fixture();
    const progress = vi.fn();
    expect(await host(server.options, undefined, { progress }).call({ progress: 'Half' })).toBe('ran act');
    expect(progress.mock.calls).toEqual([[{ done: 1, total: 2, message: 'Half' }]]);
    expect(server.seen('call')).toMatchObject([{ meta: { 'perdure/idempotencyKey': 'key-1' } }]);
  });

  it('is cancelled on the server by its signal, and leaves the connection usable', async () => {
    const server = await fixture();
    const { call } = host(server.options);
    const run = new AbortController();
    const failure = failureOf(call({ sleepMs: 60_000 }, run.signal));
    await vi.waitUntil(() => server.seen('call').length, SOON);
    run.abort(new Error('cancelled'));
    expect(await failure).toBe(run.signal.reason);
    await vi.waitUntil(() => server.seen('cancelled').length, SOON);
    if ('openPosts' in server) await vi.waitFor(() => expect(server.openPosts()).toBe(0), SOON);
    expect(await call()).toBe('ran act');
    expect(server.seen('start')).toHaveLength(1);
  });

  it('is not sent again when the server goes away before it answers', async () => {
    const server = await fixture();
    const { call } = host({ ...server.options, once: true });
    const failure = await failureOf(call({ crash: true, sleepMs: 50 }));
    expect(failure).toMatchObject({ name: 'OutcomeUnknown' });
    expect(failure.message).toContain('may have had its effect');
    expect(server.seen('call')).toHaveLength(1);
    expect(await call()).toBe('ran act');
  });

  it('returns a 12 MB image', async () => {
    const image = await host((await fixture()).options).call({ imageBytes: 12_000_000 });
    expect(Buffer.from((image as { data: string }).data, 'base64').length).toBe(12_000_000);
  });
});

describe('a long call', () => {
  it("outlasts the SDK's timeout", async () => {
    const server = stdioFixture();
    const { call } = await host(server.options).tool();
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const result = call({ sleepMs: 500 });
    await vi.advanceTimersByTimeAsync(0);
    expect(vi.getTimerCount()).toBeGreaterThan(0);
    await vi.advanceTimersByTimeAsync(24 * 3_600_000);
    expect(await result).toBe('ran act');
  });

  it.each([{ json: true }, { json: false }])("outlasts fetch's timeouts with %j", async (mode) => {
    const { call } = await host((await httpFixture({}, mode)).options).tool();
    const key = Symbol.for('undici.globalDispatcher.1');
    const usual = Reflect.get(globalThis, key);
    Reflect.set(globalThis, key, new usual.constructor({ headersTimeout: 1, bodyTimeout: 1 }));
    onTestFinished(() => void Reflect.set(globalThis, key, usual));
    expect(await call({ sleepMs: 2200 })).toBe('ran act');
  });
});

describe('results', () => {
  const bytes = Buffer.from('some bytes');
  const image = { type: 'image', mimeType: 'image/png', data: bytes.toString('base64') };
  const png = file({ data: bytes, mediaType: 'image/png' });
  const link = { type: 'resource_link', uri: 'file:///a.txt', name: 'a' };

  it.each<[string, object, unknown]>([
    ['nothing', { content: [] }, null],
    ['texts', { content: [text('one'), text('two')] }, 'one\ntwo'],
    ['structured content', { content: [text('{"n":1}')], structuredContent: { n: 1 } }, { n: 1 }],
    ['text and an image', { content: [text('Look'), image] }, ['Look', png]],
    ['structured content and an image', { content: [image], structuredContent: { n: 1 } }, [{ n: 1 }, png]],
    [
      'an image repeated as structured content',
      { content: [image], structuredContent: { content: [image] } },
      png,
    ],
    ['a link', { content: [link] }, link],
    [
      'a text resource',
      { content: [{ type: 'resource', resource: { uri: 'file:///a.txt', text: 'A' } }] },
      { type: 'resource', uri: 'file:///a.txt', text: 'A' },
    ],
    [
      'a blob with no type',
      { content: [{ type: 'resource', resource: { uri: 'file:///x/a.bin', blob: image.data } }] },
      file({ data: bytes, mediaType: 'text/plain', name: 'a.bin' }),
    ],
  ])('reads %s', async (_, result, value) => {
    expect(await host((await httpFixture()).options).call({ result })).toEqual(value);
  });

  it.each([
    [{ result: { isError: true, content: [text('No such page')] } }, 'No such page'],
    [{ result: { isError: true, content: [] } }, 'gave no reason'],
    [{ error: { code: -32602, message: 'id is too long' } }, 'id is too long'],
  ])('asks the model to correct %j', async (orders, message) => {
    const failure = await failureOf(host((await httpFixture()).options).call(orders));
    expect(failure).toBeInstanceOf(ModelRetry);
    expect(failure.message).toContain(message);
  });

  it("leaves a server's internal error to the retry policy", async () => {
    const server = await httpFixture();
    const failure = await failureOf(
      host({ ...server.options, once: false }).call({ error: { code: -32603, message: 'Disk full' } }),
    );
    expect(failure).toMatchObject({ retryable: true, message: expect.stringContaining('-32603: Disk full') });
    expect(server.seen('call')).toHaveLength(1);
  });
});
