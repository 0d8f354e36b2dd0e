import { createGoogleGenerativeAI } from '@ai-sdk/google';
import { defineModel, fromAiSdk, type Model, requestModel } from 'perdure';
import { describe, expect, test } from 'vitest';
import { hasNoPrice } from '../../src/models/cost.js';
import { APIS } from '../support/provider.js';
import { KEY, listen } from './ai-sdk/server.js';
import { gemini } from './ai-sdk/wire-formats.js';
import { json, serve, serveId } from './serve.js';

const price = { input: 2, output: 8 };
const million = () => ({ text: 'Done.', usage: { inputTokens: 1_000_000, outputTokens: 500_000 } });
const costOf = async (model: Model | Model[]) => (await requestModel(model, { prompt: 'Hi' })).usage.costUsd;
const completion = (usage: object) =>
  json({ choices: [{ message: { content: 'Done.' }, finish_reason: 'stop' }], usage });

describe('a price given to a model', () => {
  test.each(APIS)('is used in place of the price list on %s, also when it is zero', async (api) => {
    expect(await costOf((await serve(api, million, { price })).model)).toBe(6);
    expect(await costOf((await serve(api, million, { price: { input: 0, output: 0 } })).model)).toBe(0);
  });

  test('charges cached tokens at their own prices, or else as input', async () => {
    const reply = () =>
      completion({
        prompt_tokens: 1_000_000,
        completion_tokens: 0,
        prompt_tokens_details: { cached_tokens: 500_000, cache_write_tokens: 250_000 },
      });
    const at = async (cache: object) =>
      costOf((await serveId('openai-compatible:own', reply, { price: { ...price, ...cache } })).model);
    expect(await at({ cacheRead: 0.2, cacheWrite: 4 })).toBe(0.5 + 0.1 + 1);
    expect(await at({ cacheRead: 0 })).toBe(1);
    expect(await at({})).toBe(2);
  });

  test('gives way to the cost that the provider reports', async () => {
    const reply = () => completion({ prompt_tokens: 1_000_000, completion_tokens: 0, cost: 0.25 });
    expect(await costOf((await serveId('openrouter:acme/one', reply, { price })).model)).toBe(0.25);
  });

  test('holds for a fallback, and through a wrapper that passes on only the request', async () => {
    const down = await serveId('openai:gpt-6.1-sol', () => ({ error: { status: 500 } }));
    const { model } = await serveId('openai:gpt-unlisted', million, { price });
    expect(await costOf([down.model, model])).toBe(6);
    expect(await costOf({ provider: 'own', name: 'wrapper', request: model.request })).toBe(6);
  });

  test('holds for a bridged model and for fromAiSdk', async () => {
    const { options } = await listen(() => gemini({ text: 'Done.' }));
    const perToken = { price: { input: 1e6, output: 2e6 } };
    const google = createGoogleGenerativeAI({ apiKey: KEY, baseURL: options.baseUrl });
    for (const model of [
      defineModel('google:gemini-unlisted', { ...options, ...perToken }),
      fromAiSdk(google('gemini-unlisted'), perToken),
    ]) {
      const { usage } = await requestModel(model, { prompt: 'Hi' });
      expect(usage.inputTokens).toBeGreaterThan(0);
      expect(usage.costUsd).toBe(Number(usage.inputTokens) + 2 * Number(usage.outputTokens));
    }
  });

  test.each([
    [{ input: 2 }, 'output'],
    [{ input: '2', output: 8 }, 'US dollars for a million tokens'],
    [{ input: -1, output: 8 }, 'input'],
    [{ input: Number.NaN, output: 8 }, 'input'],
    [{ input: 2, output: Number.POSITIVE_INFINITY }, 'output'],
    [{ ...price, cached: 1 }, 'cached'],
    [2, 'object'],
  ])('is refused when it is %j', (bad, named) => {
    expect(() => defineModel('openai:gpt-unlisted', { price: bad as never })).toThrow(
      new RegExp(`Model "openai:gpt-unlisted": price is not valid.*${named}`),
    );
  });
});

const baseUrl = 'http://127.0.0.1:9/v1';

test.each<[string, Parameters<typeof defineModel>[1], boolean]>([
  ['openai:gpt-unlisted', {}, true],
  ['openai:gpt-unlisted', { baseUrl }, true],
  ['anthropic:claude-unlisted', {}, true],
  ['google:gemini-unlisted', {}, true],
  ['ollama:qwen3', {}, true],
  ['openai:gpt-unlisted', { price: { input: 0, output: 0 } }, false],
  ['openai:gpt-6.1-sol', {}, false],
  ['openrouter:acme/one', {}, false],
  ['azure:prod', {}, false],
  ['openai-compatible:own', { baseUrl }, false],
  ['openai-chat:team-default', { baseUrl }, false],
  ['openai:gpt-prod', { baseUrl: 'https://acme.openai.azure.com/openai/v1' }, false],
  ['mistral:unlisted-latest', {}, false],
])('whether %s with %j is certain to have no price: %s', async (id, options, expected) => {
  const model = defineModel(id, options);
  expect(await hasNoPrice(model)).toBe(expected);
  // A wrapper may report costs of its own.
  expect(await hasNoPrice({ ...model, request: (...args) => model.request(...args) })).toBe(false);
});
