import { createAnthropic } from '@ai-sdk/anthropic';
import { createOpenAI } from '@ai-sdk/openai';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { compaction, defineAgent, defineTool, fromAiSdk, requestModel } from 'perdure';
import { runDirect } from 'perdure/testing';
import { describe, expect, test } from 'vitest';
import type { MockReply } from '../support/provider.js';
import { events, failureOf, json, serve } from './serve.js';

const prompt = 'Hi';
type Api = Parameters<typeof serve>[0];

const fail = async (reply: MockReply, api: Api = 'openai-chat') =>
  failureOf(requestModel((await serve(api, () => reply)).model, { prompt }));
const named = (name: string, data: string): MockReply => ({
  raw: { contentType: 'text/event-stream', chunks: [`event: ${name}\ndata: ${data}\n\n`] },
});

describe('a prompt that is too long', () => {
  test.each([
    [400, '<400> InternalError.Algo.InvalidParameter: Range of input length should be [1, 30720]'],
    [400, 'Input length 9100 exceeds the maximum allowed input length of 9000 tokens.'],
    [400, 'Invalid request: Your request exceeded model token limit: 9000'],
    [400, 'invalid params, context window exceeds limit'],
    [400, 'Prompt exceeds max length'],
    [400, 'prompt token count of 9100 exceeds the limit of 9000'],
    [400, 'Input tokens exceed the configured limit of 9000 tokens.'],
    [400, 'The decoder prompt (length 9100) is longer than the maximum model length of 9000.'],
    [400, 'Prompt has 9,100 tokens, but the configured context size is 9,000 tokens'],
    [400, 'Trying to keep the first 9100 tokens when context the overflows.'],
    [400, 'tokens in request more than max tokens allowed'],
    [400, 'too many tokens: the prompt cannot exceed 9000'],
    [
      400,
      "'max_tokens' is too large: 900. This model's maximum context length is 9000 tokens and your request has 8500 input tokens.",
    ],
    [413, 'Request Entity Too Large'],
    [422, 'Input validation error: `inputs` must have less than 9000 tokens. Given: 9100'],
    [500, 'Context size has been exceeded.'],
  ])('is known by a %i, or a stream, that says "%s"', async (status, message) => {
    for (const reply of [json({ error: { message } }, status), events({ error: { message, code: status } })])
      expect(await fail(reply)).toMatchObject({ code: 'context_too_long', retryable: false });
  });

  test.each([
    [413, 'Request too large for model `m` on tokens per minute (TPM): Limit 6000, Requested 9100'],
    [400, 'Too many tokens, please wait before trying again.'],
    [403, 'Daily token limit exceeded'],
    [
      400,
      'too many tokens: max tokens must be less than or equal to 4096, the maximum output for this model',
    ],
    [400, "max_tokens (50000) exceeds the model's context length"],
    [400, 'Range of max_tokens should be [1, 8192]'],
    [
      400,
      "This model's maximum context length is 9000 tokens. However, you requested 16020 tokens (20 in the messages, 16000 in the completion).",
    ],
    [
      422,
      '`inputs` tokens + `max_new_tokens` must be <= 9000. Given: 20 `inputs` tokens and 16000 `max_new_tokens`',
    ],
  ])('is not the cause of a %i that says "%s"', async (status, message) => {
    expect(await fail(json({ error: { message } }, status))).toMatchObject({ code: 'model_failed' });
  });

  test.each([
    ['an event named error', named('error', '{"message":"Prompt is too long"}')],
    ['such an event in plain text', named('error', 'Prompt is too long')],
    ['a finish reason', events({ choices: [{ finish_reason: 'model_context_window_exceeded' }] }, '[DONE]')],
    ['a code alone', json({ message: 'No.', type: 'invalid_request_prompt_too_long' }, 400)],
  ])('is known in %s', async (_, reply) => {
    expect(await fail(reply)).toMatchObject({ code: 'context_too_long' });
  });

  test('is compacted when a stream reports it', async () => {
    const script = [
      { toolCalls: [{ name: 'read' }] },
      events({ error: { message: 'Range of input length should be [1, 30720]' } }),
      'The ledger was asked for.',
      'Done.',
    ];
    const { model, requests } = await serve('openai-chat', ({ index }) => script[index] ?? '');
    const tools = [defineTool({ name: 'read', execute: () => 'A ledger' })];
    const agent = defineAgent({ name: 'reader', model, tools, capabilities: [compaction()] });
    expect((await runDirect(agent, { prompt })).output).toBe('Done.');
    expect(requests[3]?.raw).toContain('The ledger was asked for.');
  });
});

describe('an exhausted quota', () => {
  const message = 'No more.';
  const places = (error: object): [Api, MockReply][] => [
    ['openai-chat', json({ error }, 429)],
    ['openai-chat', events({ error })],
    ['openai-chat', events({ choices: [{ error, finish_reason: 'error' }] })],
    ['openai', events({ type: 'error', ...error })],
    ['openai', events({ type: 'response.failed', response: { error } })],
    ['anthropic', events({ type: 'error', error })],
  ];

  test.each([
    { code: 'credit_balance_exhausted' },
    { code: 'billing_hard_limit_reached' },
    { code: 'project_spend_limit_exceeded' },
    { code: 'organization_usage_limit_exceeded' },
    { code: 'usage_limit_reached' },
    { code: '1113' },
  ])('is not retried, wherever %j arrives', async (codes) => {
    for (const [api, reply] of places({ ...codes, message }))
      expect(await fail(reply, api)).toMatchObject({ code: 'model_failed', retryable: false });
  });

  test.each([
    { type: 'exceeded_current_quota_error' },
    { type: 'budget_exceeded' },
    { type: 'rate_limit_error', details: { error_code: 'enforced_spend_limit_reached' } },
    { code: 429, details: [{ violations: [{ quotaId: 'GenerateRequestsPerDayPerProject' }] }] },
    { code: 502, metadata: { raw: '{"error":{"code":"insufficient_quota"}}' } },
    { type: 'api_error', message: 'Your credit balance is too low to access the API.' },
    { code: 429, message: 'Your team has used all available credits or reached its monthly spending limit.' },
    { code: 429, message: 'Budget has been exceeded! Current cost: 10.2, Max budget: 10.0' },
  ])('is known by %j', async (fields) => {
    expect(await fail(events({ error: { message, ...fields } }))).toMatchObject({ retryable: false });
  });

  test.each([
    { code: 'rate_limit_exceeded', message: 'Rate limit reached. See https://example.com/account/billing.' },
    { code: 429, message: 'You exceeded your current quota, please check your plan and billing details.' },
    {
      code: 'token_quota_exceeded',
      message: 'Tokens per minute limit exceeded - too many tokens processed.',
    },
    { code: '1302', message },
  ])('is not the cause of %j, which is retried', async (error) => {
    for (const [api, reply] of places(error))
      expect(await fail(reply, api)).toMatchObject({ retryable: true });
  });

  test('makes way for the next model', async () => {
    const spent = await serve('openai', () =>
      events({ type: 'error', code: 'project_spend_limit_exceeded', message }),
    );
    const { model } = await serve('anthropic', () => 'Done.');
    const { output } = await runDirect(defineAgent({ name: 'clerk', model: [spent.model, model] }), {
      prompt,
    });
    expect([output, spent.requests.length]).toEqual(['Done.', 1]);
  });
});

describe.each([
  [{ code: 'project_spend_limit_exceeded', type: 'billing_error', message: 'No.' }, { retryable: false }],
  [
    { code: 'bad', type: 'invalid_request_error', message: 'Prompt is too long' },
    { code: 'context_too_long' },
  ],
  [{ code: 'rate_limit_exceeded', type: 'rate_limit_error', message: 'No.' }, { retryable: true }],
])('the error %j in a stream', (error, expected) => {
  const apiKey = 'test-key';
  const text = { choices: [{ index: 0, delta: { content: 'So' } }] };
  const start = { type: 'message_start', message: { usage: { input_tokens: 1 } } };

  test.each([
    ['openai', (baseURL: string) => createOpenAI({ baseURL, apiKey }).chat('m'), [{ error }]],
    [
      'openai, after text',
      (baseURL: string) => createOpenAI({ baseURL, apiKey }).chat('m'),
      [text, { error }],
    ],
    [
      'openai, on Responses',
      (baseURL: string) => createOpenAI({ baseURL, apiKey }).responses('m'),
      [{ type: 'error', sequence_number: 0, error }],
    ],
    [
      'openai-compatible',
      (baseURL: string) => createOpenAICompatible({ baseURL, name: 'a' })('m'),
      [text, { error }],
    ],
    [
      'anthropic',
      (baseURL: string) => createAnthropic({ baseURL, apiKey })('m'),
      [start, { type: 'error', error }],
    ],
  ])('is classified through the AI SDK package for %s', async (_, create, chunks) => {
    const { provider } = await serve('openai-chat', () => events(...chunks));
    const model = fromAiSdk(create(provider.options.baseUrl));
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject(expected);
  });
});

test.each([
  ['thinking that is only in the total', { total_tokens: 90 }, 70],
  [
    'that thinking beside cached input',
    { total_tokens: 90, prompt_tokens_details: { cached_tokens: 8 } },
    70,
  ],
  [
    'thinking that is already counted',
    { total_tokens: 26, completion_tokens_details: { reasoning_tokens: 4 } },
    6,
  ],
  ['cached input that is only in the total', { total_tokens: 90, cache_read_input_tokens: 64 }, 6],
  ['a total that is too low', { total_tokens: 0 }, 6],
])('output tokens are right with %s', async (_, counts, outputTokens) => {
  const usage = { prompt_tokens: 20, completion_tokens: 6, ...counts };
  const { model } = await serve('openai-chat', () =>
    json({ choices: [{ message: { content: 'Hi' } }], usage }),
  );
  expect((await requestModel(model, { prompt })).usage).toMatchObject({ outputTokens });
});
