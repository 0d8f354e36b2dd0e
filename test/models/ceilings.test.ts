import { type ModelSettings, requestModel } from 'perdure';
import { expect, test } from 'vitest';
import { serve as serveBridged } from './ai-sdk/server.js';
import type { Prefix } from './ai-sdk/wire-formats.js';
import { failureOf, sentTo, serveId } from './serve.js';

const lavish = { prompt: 'Hi', settings: { maxTokens: 500_000 } };
const lowered = (most: number) => [expect.stringContaining(`maxTokens was lowered to ${most},`)];
const limitIn = ({ raw }: { raw: string }) => Number(/"max\w*tokens":(\d+)/i.exec(raw)?.[1]);

test.each([
  ['groq:llama-3.3-70b-versatile', 32_768],
  ['groq:openai/gpt-oss-120b', 65_536],
  ['groq:qwen/qwen3-32b', 40_960],
])('%s is asked for at most %i tokens', async (id, most) => {
  const sent = await sentTo(id, lavish);
  expect([limitIn(sent), sent.warnings]).toEqual([most, lowered(most)]);
});

test.each<[Prefix, Parameters<typeof serveBridged>[2], number]>([
  ['google', {}, 65_536],
  ['google-cloud', { name: 'gemini-2.0-flash' }, 8192],
  ['bedrock', {}, 64_000],
  ['bedrock', { name: 'us.amazon.nova-pro-v1:0' }, 10_000],
  ['bedrock', { profile: { maxTokens: 100_000 } }, 100_000],
  ['cohere', { name: 'command-r7b-12-2024' }, 4096],
])('%s with %j is asked for at most %i tokens', async (prefix, options, most) => {
  const { model, requests } = await serveBridged(prefix, undefined, options);
  const { warnings } = await requestModel(model, lavish);
  expect([requests.map(limitIn), warnings]).toEqual([[most], lowered(most)]);
});

test('a thinking budget does not lift the limit over the ceiling on Bedrock', async () => {
  const { model, requests } = await serveBridged('bedrock');
  await requestModel(model, { prompt: 'Hi', settings: { thinking: { budgetTokens: 63_000 } } });
  expect(requests.map(limitIn)).toEqual([64_000]);
});

test.each([
  ['groq', '`max_completion_tokens` must be less than or equal to `3000`, the maximum value'],
  ['openai', 'max_tokens is too large: 500000. This model supports at most 3000 completion tokens'],
  ['anthropic', 'max_tokens: 500000 > 3000, which is the maximum allowed number of output tokens'],
  ['deepseek', 'Invalid max_tokens value, the valid range of max_tokens is [1, 3000]'],
])('an unlisted model on %s that names its ceiling is asked again with it', async (prefix, message) => {
  const { model, requests } = await serveId(`${prefix}:unlisted`, ({ index }) =>
    index ? 'Done.' : { error: { status: 400, message } },
  );
  expect(await requestModel(model, lavish)).toMatchObject({ text: 'Done.', warnings: lowered(3000) });
  expect(requests.map(limitIn).slice(1)).toEqual([3000]);
});

const refusing = (message: string) => ({ answer: { status: 400, body: { message } } });
const COHERE = 'too many tokens: max tokens must be less than or equal to 3000, the maximum output';

test.each<[Prefix, string]>([
  ['bedrock', 'The maximum tokens you requested exceeds the model limit of 3000.'],
  [
    'google',
    'maxOutputTokens value of 500000 but the supported range is from 1 (inclusive) to 3001 (exclusive)',
  ],
  ['cohere', COHERE],
])('so is one on %s', async (prefix, message) => {
  const { model, requests } = await serveBridged(prefix, [refusing(message), { text: 'Done.' }], {
    name: 'unlisted',
  });
  expect(await requestModel(model, lavish)).toMatchObject({ text: 'Done.', warnings: lowered(3000) });
  expect(requests.map(limitIn)).toEqual([500_000, 3000]);
});

test.each<[ModelSettings, number]>([
  [{ maxTokens: 4000 }, 2],
  [{ maxTokens: 3000 }, 1],
])(
  'with %j, a refusal that stands is reported after %i requests, and not as a long prompt',
  async (settings, count) => {
    const { model, requests } = await serveBridged('cohere', [refusing(COHERE)]);
    expect(await failureOf(requestModel(model, { prompt: 'Hi', settings }))).toMatchObject({
      status: 400,
      code: 'model_failed',
    });
    expect(requests).toHaveLength(count);
  },
);
