import { createGoogleGenerativeAI } from '@ai-sdk/google';
import { fromAiSdk, type Message, requestModel } from 'perdure';
import { afterEach, expect, test, vi } from 'vitest';
import { failureOf, KEY, listen } from './server.js';
import { gemini } from './wire-formats.js';

const prompt = 'Hi';
const hi: Message = { role: 'user', parts: [{ type: 'text', text: prompt }] };
const finish = {
  type: 'finish',
  finishReason: { unified: 'stop', raw: 'stop' },
  usage: { inputTokens: { total: 10, cacheWrite: 3 }, outputTokens: { total: 5 } },
};

/** A provider that streams these parts and then goes silent, whatever its signal says. */
function streaming(specificationVersion: string, parts: object[], provider = 'acme.chat', modelId = 'one') {
  const calls: object[] = [];
  const languageModel = {
    specificationVersion,
    provider,
    modelId,
    doGenerate: () => Promise.reject(new Error('Only streams.')),
    async doStream(options: object) {
      calls.push(options);
      return {
        stream: new ReadableStream({
          start: (controller) => void parts.map((part) => controller.enqueue(part)),
        }),
      };
    },
  };
  return { languageModel, model: fromAiSdk(languageModel), calls };
}

afterEach(() => vi.unstubAllEnvs());

test("a package that has a prefix keeps that prefix's name and rules", async () => {
  const { options, requests } = await listen(() => gemini({ text: 'Done.' }));
  const model = fromAiSdk(
    createGoogleGenerativeAI({ apiKey: KEY, baseURL: options.baseUrl })('gemini-2.5-flash'),
  );
  const { text, message } = await requestModel(model, { prompt, settings: { thinking: false } });
  expect([text, message.provider]).toEqual(['Done.', 'google']);
  expect(requests[0]?.raw).toContain('"thinkingBudget":0');
});

test('version 4 has tagged files, a reasoning effort, citations and parts of its own', async () => {
  const source = { type: 'source', sourceType: 'url', id: '1', url: 'https://a.example' };
  const { model, calls } = streaming('v4', [
    { type: 'stream-start', warnings: [{ type: 'unsupported', feature: 'seed' }] },
    { type: 'custom', kind: 'acme.note', providerMetadata: { acme: { id: 'n1', unset: undefined } } },
    { type: 'text-delta', id: '0', delta: 'Here.' },
    { type: 'text-end', id: '0', citations: [{ source, startIndex: 0, endIndex: 4 }] },
    source,
    {
      type: 'file',
      mediaType: 'image/png',
      data: { type: 'data', data: Buffer.from('png') },
      providerMetadata: { acme: { id: 'f1' } },
    },
    finish,
  ]);
  const { message, warnings, usage } = await requestModel(model, { prompt });
  expect(message.parts.slice(1)).toEqual([
    { type: 'text', text: 'Here.', citations: [{ url: 'https://a.example', start: 0, end: 4 }] },
    { type: 'file', mediaType: 'image/png', data: 'cG5n', native: expect.anything() },
  ]);
  expect(warnings).toEqual([expect.stringContaining('seed')]);
  expect(usage).toMatchObject({ inputTokens: 10, cacheWriteTokens: 3, costUsd: null });

  const providerOptions = { acme: { mode: 'fast' } };
  await requestModel(model, {
    history: [hi, message],
    prompt,
    settings: { thinking: 'high', providerOptions },
  });
  const content = [
    { type: 'custom', kind: 'acme.note', providerOptions: { acme: { id: 'n1' } } },
    { type: 'text' },
    { type: 'file', data: { type: 'data', data: 'cG5n' } },
  ];
  expect(calls[1]).toMatchObject({ reasoning: 'high', providerOptions, prompt: [{}, { content }, {}] });
});

test('version 2 has plain counts and finish reasons', async () => {
  const end = {
    type: 'finish',
    finishReason: 'length',
    usage: { inputTokens: 9, outputTokens: 2, cachedInputTokens: 4 },
  };
  const { model } = streaming('v2', [{ type: 'text-delta', id: '0', delta: 'Hi' }, end]);
  expect(await requestModel(model, { prompt, settings: { thinking: true } })).toMatchObject({
    finishReason: 'length',
    usage: { inputTokens: 9, outputTokens: 2, cacheReadTokens: 4 },
    warnings: [expect.stringContaining('thinking')],
  });
  const unclosed = streaming('v2', [{ ...end, finishReason: 'unknown' }]).model;
  expect(await failureOf(requestModel(unclosed, { prompt }))).toMatchObject({ retryable: true });
});

test("a provider is priced as its company, and is never taken for a built-in adapter's", async () => {
  const { model } = streaming('v3', [finish], 'anthropic', 'claude-sonnet-4-5');
  expect(model.provider).toBe('anthropic.ai-sdk');
  expect((await requestModel(model, { prompt })).usage.costUsd).toBeGreaterThan(0);
});

test('a provider that ignores its signal still meets the idle timeout', async () => {
  const model = fromAiSdk(streaming('v3', []).languageModel, { policy: { idleTimeout: 30 } });
  expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
    retryable: true,
    message: expect.stringContaining('silent'),
  });
});

test('a request that the package refuses is not retried, and keys in the environment are redacted', async () => {
  vi.stubEnv('ACME_API_KEY', KEY);
  const model = fromAiSdk({
    ...streaming('v3', []).languageModel,
    doStream: () => Promise.reject(new Error(`Bad ${KEY}`)),
  });
  expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
    retryable: false,
    message: 'Model "acme.chat:one" could not be asked: Bad [redacted]',
  });
});

test('PERDURE_FORBID_MODEL_REQUESTS stops a request', async () => {
  vi.stubEnv('PERDURE_FORBID_MODEL_REQUESTS', '1');
  const { model, calls } = streaming('v3', [finish]);
  await expect(requestModel(model, { prompt })).rejects.toMatchObject({ code: 'model_requests_forbidden' });
  expect(calls).toEqual([]);
});

test('what is not a language model, or not an option, is refused', () => {
  const { languageModel } = streaming('v3', []);
  expect(() => fromAiSdk('google:gemini' as never)).toThrow(/language model/);
  expect(() => fromAiSdk({ ...languageModel, specificationVersion: 'v1' })).toThrow(/v2, v3 or v4/);
  expect(() => fromAiSdk(languageModel, { apiKey: 'a' } as never)).toThrow(/no option "apiKey"/);
});
