import { requestModel } from 'perdure';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { APIS } from '../support/provider.js';
import { events, failureOf, json, serve, serveId } from './serve.js';

const prompt = 'Hi';
afterEach(() => void vi.unstubAllEnvs());

describe('a prompt that is too long', () => {
  const tooLong = { code: 'context_too_long', retryable: false };

  test.each([
    'prompt is too long: 213462 tokens > 200000 maximum',
    'input length and `max_tokens` exceed context limit: 198000 + 8192 > 200000',
    'Your input exceeds the context window of this model.',
    "This model's maximum context length is 8192 tokens.",
    "This model's maximum prompt length is 131072 but the request contains 537812 tokens.",
    'Please reduce the length of the messages or completion.',
    'Prompt contains 40000 tokens, too large for model with 32768 maximum context length',
    "The input (9000 tokens) is longer than the model's context length (8192 tokens).",
    'The input token count (1196265) exceeds the maximum number of tokens allowed (1048575).',
  ])('is known by the words "%s"', async (message) => {
    const { model } = await serve('openai-chat', () => ({ error: { status: 400, message } }));
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({ ...tooLong, status: 400 });
  });

  test.each(APIS)('%s knows it in a 500 and inside a stream', async (api) => {
    const error = { code: 500, type: 'exceed_context_size_error', message: 'No room' };
    for (const reply of [json({ error }, 500), events({ error })]) {
      expect(await failureOf(requestModel((await serve(api, () => reply)).model, { prompt }))).toMatchObject(
        tooLong,
      );
    }
  });

  test.each([
    [429, 'Rate limit reached. Reduce the length of the messages, or wait.', true],
    [504, 'context deadline exceeded', true],
    [400, 'Invalid tools[0].name: string too long', false],
  ])('is not the cause of a %i that says "%s"', async (status, message, retryable) => {
    const { model } = await serve('openai-chat', () => ({ error: { status, message } }));
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
      code: 'model_failed',
      retryable,
    });
  });
});

describe('usage', () => {
  const usage = { input_tokens: 7, output_tokens: 3 };
  const error = { code: 'server_error', message: 'Oops' };

  test.each([
    ['openai', events({ type: 'response.failed', response: { error, usage } })],
    ['openai-chat', events({ error, usage })],
    ['openai-chat', json({ choices: [{ finish_reason: 'error' }], usage })],
  ] as const)('%s reports what a failed reply cost (%#)', async (api, reply) => {
    const failure = await failureOf(requestModel((await serve(api, () => reply)).model, { prompt }));
    expect(failure).toMatchObject({ retryable: true, usage: { inputTokens: 7, outputTokens: 3 } });
  });

  test('a paused turn is paid for when its continuation fails', async () => {
    const paused = json({ content: [{ type: 'text', text: 'So far' }], stop_reason: 'pause_turn', usage });
    const { model } = await serve('anthropic', ({ index }) => (index ? { error: { status: 529 } } : paused));
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
      status: 529,
      usage: { inputTokens: 7 },
    });
  });

  test("Anthropic's compaction and advisor are added to its totals", async () => {
    const iterations = ['message', 'compaction', 'advisor_message'].map((type) => ({ type, ...usage }));
    const { model } = await serve('anthropic', () => json({ content: [], usage: { ...usage, iterations } }));
    expect((await requestModel(model, { prompt })).usage).toMatchObject({ inputTokens: 21, outputTokens: 9 });
  });
});

describe('requestModel with several models', () => {
  test('asks those of an alias in turn, and counts each request', async () => {
    const { provider } = await serveId('openai:m', ({ api }) =>
      api === 'openai' ? { error: { status: 500 } } : 'Hi',
    );
    for (const [name, value] of Object.entries(provider.env)) vi.stubEnv(name, value);
    vi.stubEnv('PERDURE_MODEL_FAST', 'openai:gpt-5, anthropic:claude-haiku-4-5');
    expect(await requestModel('fast', { prompt })).toMatchObject({
      message: { provider: 'anthropic' },
      usage: { requests: 2, inputTokens: 10 },
    });
  });

  test('names each failure when none answers', async () => {
    const { model } = await serveId('groq:m', ({ index }) => ({ error: { status: index ? 401 : 503 } }));
    expect(await failureOf(requestModel([model, model], { prompt }))).toMatchObject({
      retryable: true,
      message: expect.stringMatching(/503.*401/),
    });
    await expect(requestModel([], { prompt })).rejects.toMatchObject({ code: 'unknown_model' });
  });
});
