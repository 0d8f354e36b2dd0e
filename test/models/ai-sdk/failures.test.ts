import { inspect } from 'node:util';
import { createCohere } from '@ai-sdk/cohere';
import { fromAiSdk, requestModel } from 'perdure';
import { describe, expect, test } from 'vitest';
import { type Answer, failureOf, KEY, listen, PREFIXES, serve } from './server.js';
import { awsFrame, gemini, type Prefix, RENDERERS, sse } from './wire-formats.js';

const prompt = 'Hi';

async function failureFrom(prefix: Prefix, answer: Answer) {
  const { model, requests } = await serve(prefix, [{ answer }]);
  const error = await failureOf(requestModel(model, { prompt }));
  expect(requests).toHaveLength(1);
  return error;
}

describe.each(PREFIXES)('%s', (prefix) => {
  const frames = RENDERERS[prefix]({ text: 'One two three.' }).frames.slice(0, -1);

  test.each([
    [401, false],
    [307, false],
    [429, true],
    [503, true],
  ])('status %i is one request, retryable: %s, with no key in the error', async (status, retryable) => {
    const body = { message: `No luck with ${KEY}` };
    const error = await failureFrom(prefix, {
      status,
      body,
      headers: { 'retry-after': '7', location: '/other' },
    });
    expect(error).toMatchObject({ status, retryable, retryAfterMs: 7000 });
    expect(error.message).toMatch(new RegExp(`^Model "${prefix}:.*No luck with \\[redacted\\]`));
    expect(inspect(error, { depth: null })).not.toContain(KEY);
    expect(error).not.toHaveProperty('cause');
  });

  test.each([
    [undefined, 'without a closing event'],
    ['cut', 'on its connection'],
  ] as const)('a stream with no closing event and the ending %s is retryable', async (ending, words) => {
    expect(await failureFrom(prefix, { frames, ending })).toMatchObject({
      retryable: true,
      message: expect.stringContaining(words),
    });
  });

  test('silence is retryable, and hangs up', async () => {
    const { model, requests } = await serve(prefix, [{ answer: { frames, ending: 'silence' } }], {
      policy: { idleTimeout: 200 },
    });
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
      retryable: true,
      message: expect.stringContaining('silent for 200 ms'),
    });
    await expect.poll(() => requests.every(({ aborted }) => aborted)).toBe(true);
  });

  test("an abort throws the caller's reason, and hangs up", async () => {
    const { model, requests } = await serve(prefix, [{ answer: { frames, ending: 'silence' } }]);
    const controller = new AbortController();
    const reason = new Error('Enough.');
    const asked = requestModel(model, {
      prompt,
      signal: controller.signal,
      onDelta: () => controller.abort(reason),
    });
    await expect(asked).rejects.toBe(reason);
    await expect.poll(() => requests[0]?.aborted).toBe(true);
  });

  test('a whole reply that cannot be read is retryable', async () => {
    const { model } = await serve(prefix, [{ answer: { frames: ['<html>'] } }]);
    expect(await failureOf(requestModel(model, { prompt, stream: false }))).toMatchObject({
      retryable: true,
    });
  });
});

const googleError = (code: number, message: string, ...details: object[]) => ({
  error: { code, message, status: 'FAILED', details },
});
const exception = (name: string) => ({ frames: [awsFrame(name, { message: 'No.' }, 'exception')] });
const tooLong = { code: 'context_too_long', retryable: false };

test.each<[string, Prefix, Answer, object]>([
  [
    'a long prompt',
    'google',
    { status: 400, body: googleError(400, 'The input token count (9) exceeds the maximum.') },
    tooLong,
  ],
  [
    'a long prompt',
    'bedrock',
    { status: 400, body: { message: 'Input is too long for requested model.' } },
    tooLong,
  ],
  [
    'a long prompt',
    'cohere',
    { status: 400, body: { message: 'too many tokens: the prompt cannot exceed 4081' } },
    tooLong,
  ],
  [
    'throttling',
    'bedrock',
    { status: 429, body: { message: 'Too many tokens, please wait.' } },
    { code: 'model_failed', retryable: true },
  ],
  [
    'a delay in the body',
    'google',
    { status: 429, body: googleError(429, 'Quota.', { retryDelay: '2.5s' }) },
    { retryable: true, retryAfterMs: 2500 },
  ],
  [
    'a daily quota',
    'google',
    { status: 429, body: googleError(429, 'Quota.', { violations: [{ quotaId: 'RequestsPerDay' }] }) },
    { retryable: false },
  ],
  [
    'an error in the stream',
    'google',
    { frames: [sse(googleError(503, 'Overloaded.'))] },
    { status: 503, retryable: true },
  ],
  ['throttling in the stream', 'bedrock', exception('throttlingException'), { status: 429, retryable: true }],
  ['a refusal in the stream', 'bedrock', exception('validationException'), { status: 400, retryable: false }],
  [
    'a botched call',
    'google',
    gemini({}, { finishReason: 'MALFORMED_FUNCTION_CALL' }),
    { retryable: true, usage: { inputTokens: 10 } },
  ],
])('%s from %s is classified', async (_, prefix, answer, expected) => {
  expect(await failureFrom(prefix, answer)).toMatchObject(expected);
});

test("a user's own provider is asked once, and its errors are classified and redacted too", async () => {
  const { options, requests } = await listen((_, index) =>
    index
      ? { frames: [], ending: 'cut' }
      : { status: 429, body: { message: `Slow down, ${KEY}` }, headers: { 'retry-after': '3' } },
  );
  const model = fromAiSdk(createCohere({ apiKey: KEY, baseURL: options.baseUrl })('command-a-03-2025'));
  const error = await failureOf(requestModel(model, { prompt }));
  expect(error).toMatchObject({ status: 429, retryable: true, retryAfterMs: 3000 });
  expect(inspect([error, model], { depth: null })).not.toContain(KEY);
  expect(requests).toHaveLength(1);
  expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
    retryable: true,
    status: undefined,
  });
});

test("an error that onDelta throws is the caller's own", async () => {
  const { model } = await serve('google');
  const mine = new Error('Mine.');
  const onDelta = () => {
    throw mine;
  };
  await expect(requestModel(model, { prompt, onDelta })).rejects.toBe(mine);
});
