import { inspect } from 'node:util';
import { requestModel } from 'perdure';
import { describe, expect, onTestFinished, test } from 'vitest';
import { APIS, type MockReply } from '../support/provider.js';
import { events, failureOf, json, serve } from './serve.js';

const prompt = 'Hi';

describe.each(APIS)('%s', (api) => {
  const fail = async (reply: MockReply, stream = true) =>
    failureOf(requestModel((await serve(api, () => reply)).model, { prompt, stream }));

  test.each([400, 401, 403, 404, 408, 409, 413, 422, 429, 500, 503, 529])(
    'makes one request for a %i',
    async (status) => {
      const { model, requests } = await serve(api, () => ({
        error: { status, message: 'In our own words' },
      }));
      const error = await failureOf(requestModel(model, { prompt }));
      expect(error).toMatchObject({
        status,
        retryable: [408, 409, 429, 500, 503, 529].includes(status),
        retryAfterMs: undefined,
      });
      expect(error.message).toBe(
        `Model "${api}:${model.name}" failed with status ${status}: In our own words`,
      );
      expect(requests).toHaveLength(1);
    },
  );

  test('does not retry an exhausted quota', async () => {
    const spent = {
      error: { type: 'rate_limit_error', details: { error_code: 'enforced_spend_limit_reached' } },
    };
    expect(await fail({ error: { status: 429, code: 'insufficient_quota' } })).toMatchObject({
      retryable: false,
    });
    expect(await fail(json(spent, 429))).toMatchObject({ retryable: false });
  });

  test('reads Retry-After in each of its forms', async () => {
    const pauseFor = async (headers: Record<string, string>) =>
      (await fail({ error: { status: 429, headers } })).retryAfterMs;
    expect(await pauseFor({ 'retry-after': '1.5' })).toBe(1500);
    expect(await pauseFor({ 'retry-after': '2', 'retry-after-ms': '250' })).toBe(250);
    expect(await pauseFor({ 'retry-after': new Date(Date.now() + 600_000).toUTCString() })).toBeGreaterThan(
      500_000,
    );
    expect(await pauseFor({ 'retry-after': new Date(0).toUTCString() })).toBe(0);
    expect(await pauseFor({ 'retry-after': '-1' })).toBeUndefined();
  });

  test('quotes an error body of any shape', async () => {
    expect((await fail(json({ detail: [{ msg: 'Extra inputs' }] }, 422))).message).toContain('Extra inputs');
    expect((await fail(json({ error: 'No such model' }, 404))).message).toMatch(/404: No such model$/);
    const page = await fail({
      raw: { status: 502, contentType: 'text/html', chunks: ['<h1>Bad Gateway', 'x'.repeat(1e5)] },
    });
    expect(page.message).toContain('Bad Gateway');
    expect(page.message.length).toBeLessThan(2100);
  });

  test.each([true, false])(
    'retries a reply that is cut, unclosed or not a reply (stream: %s)',
    async (stream) => {
      const text = 'word '.repeat(30);
      for (const reply of [
        { text, cutAfter: 20 },
        { text, toolCalls: [{ name: 'pay' }], unclosed: true },
        json({}),
        events('{"a'),
        events(),
      ]) {
        expect(await fail(reply, stream)).toMatchObject({ retryable: true, status: undefined });
      }
    },
  );

  test('classifies an error inside a stream', async () => {
    const inside = (error: object) => fail(events({ type: 'error', error: { message: 'Sorry', ...error } }));
    expect(await inside({ type: 'overloaded_error' })).toMatchObject({
      retryable: true,
      status: 529,
      message: expect.stringContaining('Sorry'),
    });
    expect(await inside({ code: 400 })).toMatchObject({ retryable: false, status: 400 });
    expect(await inside({ code: 'context_length_exceeded' })).toMatchObject({ retryable: false });
    expect(await inside({ code: 'insufficient_quota' })).toMatchObject({ retryable: false });
    expect(await inside({})).toMatchObject({ retryable: true, status: undefined });
  });

  test('retries a refused connection', async () => {
    const { model, provider } = await serve(api, () => 'Hi');
    await provider.close();
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
      retryable: true,
      message: expect.stringContaining('ECONNREFUSED'),
    });
  });

  test('does not follow a redirect with its headers', async () => {
    const elsewhere = await serve(api, () => 'Hi');
    const error = await fail({
      error: { status: 307, headers: { location: elsewhere.provider.options.baseUrl } },
    });
    expect(error).toMatchObject({ status: 307, retryable: false });
    expect(elsewhere.requests).toEqual([]);
  });

  test.each([0, 2])('hangs up on a stream that is silent after %i tokens', async (silentAfter) => {
    const { model, requests } = await serve(api, () => ({ text: 'a b c', silentAfter }), {
      policy: { idleTimeout: 400 },
    });
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
      retryable: true,
      message: expect.stringContaining('silent for 400 ms'),
    });
    await expect.poll(() => requests[0]?.aborted).toBe(true);
  });

  test('aborts the socket and throws the reason of the signal', async () => {
    const { model, requests } = await serve(api, () => ({ text: 'word '.repeat(3000), tokenDelayMs: 10 }));
    const controller = new AbortController();
    const reason = new Error('Cancelled by the user');
    await expect(
      requestModel(model, { prompt, signal: controller.signal, onDelta: () => controller.abort(reason) }),
    ).rejects.toBe(reason);
    await expect.poll(() => requests[0]?.aborted).toBe(true);
  });

  test('passes on what onDelta throws, and hangs up', async () => {
    const { model, requests } = await serve(api, () => ({ text: 'a b c', silentAfter: 2 }));
    const bug = new TypeError('A bug in the reader');
    const onDelta = () => {
      throw bug;
    };
    await expect(requestModel(model, { prompt, onDelta })).rejects.toBe(bug);
    await expect.poll(() => requests[0]?.aborted).toBe(true);
  });

  test('bounds an unstreamed request by its timeout, not its idle timeout', async () => {
    const { model } = await serve(api, () => ({ silentAfter: 0 }), {
      policy: { idleTimeout: 10, timeout: 300 },
    });
    const error = await failureOf(
      requestModel(model, { prompt, stream: false, settings: { maxTokens: 128_000 } }),
    );
    expect(error).toMatchObject({ retryable: true, message: expect.stringContaining('within 300 ms') });
  });

  test('keeps keys and header values out of errors and out of the model', async () => {
    const options = { apiKey: 'sk-very-secret', headers: { 'x-gateway': 'Bearer gateway-secret' } };
    const { model, requests } = await serve(
      api,
      ({ headers, index }) => {
        const message = `Bad ${headers.authorization} and ${String(headers['x-gateway']).slice(7)}`;
        return index ? events({ error: { message } }) : { error: { status: 401, message } };
      },
      options,
    );
    const errors = [
      await failureOf(requestModel(model, { prompt })),
      await failureOf(requestModel(model, { prompt })),
    ];
    expect(requests[0]?.headers['x-gateway']).toBe('Bearer gateway-secret');
    for (const { message } of errors) expect(message).toContain('Bad Bearer [redacted] and [redacted]');
    expect(inspect([errors, model], { depth: null, showHidden: true })).not.toContain('-secret');
  });
});

test('keep-alive comments count as life', async () => {
  const reply = events({ choices: [{ delta: { content: 'Hi' }, finish_reason: 'stop' }] }, '[DONE]');
  reply.raw?.chunks.unshift(...Array(25).fill(': waiting\n\n'));
  const { model } = await serve('openai-chat', () => ({ ...reply, tokenDelayMs: 50 }), {
    policy: { idleTimeout: 800 },
  });
  expect((await requestModel(model, { prompt })).text).toBe('Hi');
});

test('a reply is complete at its closing event, even when the server keeps the body open', async () => {
  const reply = events(
    { choices: [{ delta: { content: 'Hi' }, finish_reason: 'stop' }] },
    '[DONE]',
    ...Array(3000).fill('{}'),
  );
  const { model, requests } = await serve('openai-chat', () => ({ ...reply, tokenDelayMs: 30 }));
  expect((await requestModel(model, { prompt })).text).toBe('Hi');
  await expect.poll(() => requests[0]?.aborted).toBe(true);
});

test("the timeouts of Node's fetch do not apply", async () => {
  const { model, provider } = await serve('anthropic', () => ({ text: 'Late', tokenDelayMs: 2500 }));
  new Headers(); // Node loads its fetch, and makes the dispatcher, on first use.
  const keys = [1, 2].map((version) => Symbol.for(`undici.globalDispatcher.${version}`));
  const key = keys[Number.parseInt(process.versions.undici ?? '', 10) >= 8 ? 1 : 0] as symbol;
  const original = Reflect.get(globalThis, key);
  Reflect.set(globalThis, key, new original.constructor({ headersTimeout: 1, bodyTimeout: 1 }));
  onTestFinished(() => void Reflect.set(globalThis, key, original));

  const [plain, ours] = await Promise.allSettled([
    fetch(provider.options.baseUrl, { method: 'POST', body: '{}' }),
    requestModel(model, { prompt, stream: false }),
  ]);
  expect(plain).toMatchObject({ reason: { cause: { code: 'UND_ERR_HEADERS_TIMEOUT' } } });
  expect(ours).toMatchObject({ value: { text: 'Late' } });
});
