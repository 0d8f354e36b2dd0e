import { defineModel, requestModel } from 'perdure';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { priceOf } from '../../src/models/cost.js';
import { APIS } from '../support/provider.js';
import { failureOf, serve } from './serve.js';

const prompt = 'Hi';
afterEach(() => void vi.unstubAllEnvs());

test('a name may hold colons', () => {
  expect(defineModel('openai-chat:qwen3:0.6b')).toMatchObject({
    provider: 'openai-chat',
    name: 'qwen3:0.6b',
  });
});

test.each(['openai:', ':gpt-5', 'openia:gpt-5', 'constructor:x', 'openai: gpt-5', null, {}])(
  '%j is an unknown model',
  async (ref) => {
    await expect(requestModel(ref as string, { prompt })).rejects.toMatchObject({
      code: 'unknown_model',
      message: expect.stringContaining('openai, openai-chat, anthropic'),
    });
  },
);

test.each([
  { baseURL: 'x' },
  { apiKey: 5 },
  { headers: { a: 1 } },
  { headers: new Map() },
  { policy: { attempts: 0 } },
])('defineModel refuses %j', (options) => {
  expect(() => defineModel('openai:gpt-5', options as object)).toThrow(
    expect.objectContaining({ code: 'invalid_definition' }),
  );
});

describe.each(APIS)('%s', (api) => {
  const prefix = api === 'anthropic' ? 'ANTHROPIC' : 'OPENAI';

  test('reads its key and URL at each request', async () => {
    const model = defineModel(`${api}:m`);
    const { provider } = await serve(api, () => 'Hello');
    vi.stubEnv(`${prefix}_BASE_URL`, provider.options.baseUrl);
    vi.stubEnv(`${prefix}_API_KEY`, '');
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
      retryable: false,
      message: expect.stringContaining(`${prefix}_API_KEY`),
    });
    vi.stubEnv(`${prefix}_API_KEY`, 'sk-later\n');
    await requestModel(model, { prompt });
    expect(provider.requests).toMatchObject([{ api, headers: { authorization: 'Bearer sk-later' } }]);
  });

  test('obeys PERDURE_FORBID_MODEL_REQUESTS', async () => {
    const { model, requests } = await serve(api, () => 'Hello');
    vi.stubEnv('PERDURE_FORBID_MODEL_REQUESTS', '1');
    await expect(requestModel(model, { prompt })).rejects.toMatchObject({ code: 'model_requests_forbidden' });
    expect(requests).toEqual([]);
    vi.stubEnv('PERDURE_FORBID_MODEL_REQUESTS', '0');
    expect((await requestModel(model, { prompt })).text).toBe('Hello');
  });
});

test.each([{ apiKey: 'hidden\nvalue' }, { headers: { a: 'hidden\nvalue' } }, { baseUrl: 'hidden' }])(
  'the unusable %j fails without being quoted',
  async (options) => {
    const error = await failureOf(
      requestModel((await serve('openai', () => 'Hi', options)).model, { prompt }),
    );
    expect(error.retryable).toBe(false);
    expect(error.message).not.toContain('hidden');
  },
);

const tool = { name: 'a', parameters: {} };
test.each([
  undefined,
  {},
  { prompt: ' ' },
  { prompt: 5 },
  { prompt, promt: 'x' },
  { prompt, history: [{ role: 'robot' }] },
  { prompt, settings: { temprature: 1 } },
  { prompt, tools: [tool, tool] },
  { prompt, tools: [{ ...tool, name: 'a b' }] },
  { prompt, toolChoice: 'required' },
  { prompt, signal: 'soon' },
])('requestModel refuses the input %j', async (options) => {
  const { model, requests } = await serve('openai', () => 'Hi');
  await expect(requestModel(model, options as object)).rejects.toMatchObject({ code: 'invalid_input' });
  expect(requests).toEqual([]);
});

test('a price comes from the model, else from the price list, else is unknown', async () => {
  const usage = { inputTokens: 100_000, outputTokens: 0 };
  const model = { provider: 'openai-chat', name: 'gpt-4o' };
  expect(await priceOf(model, { ...usage, costUsd: 0 })).toBe(0);
  expect(await priceOf(model, usage)).toBeCloseTo(0.25);
  expect(await priceOf(model, { ...usage, cacheReadTokens: 100_000 })).toBeCloseTo(0.125);
  expect(await priceOf(model, usage, 'gpt-4o-mini')).toBeCloseTo(0.015, 4);
  expect(await priceOf(model, usage, 'unheard-of')).toBeCloseTo(0.25);
  expect(await priceOf({ ...model, name: 'unheard-of' }, usage)).toBeNull();
  expect(await priceOf({ provider: 'mine', name: 'unheard-of' }, usage)).toBeNull();
  expect(await priceOf(model, { ...usage, cacheReadTokens: 1e9 })).toBeNull();
});
