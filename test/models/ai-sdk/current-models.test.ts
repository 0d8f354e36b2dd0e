import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { defineModel, type ModelSettings, requestModel } from 'perdure';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { fieldsOf } from '../../../src/agent/types/json-fields.js';
import { RENDERERS, toSse } from '../../support/provider-wire.js';
import { scratch } from '../../support/scratch.js';
import { failureOf, listen, serve } from './server.js';

const prompt = 'Hi';
const tools = [{ name: 'look', parameters: { type: 'object' } }];
afterEach(() => void vi.unstubAllEnvs());

test.each<[string, ModelSettings['thinking'], string]>([
  ['gemini-3.5-flash-lite', false, 'minimal'],
  ['gemini-3.7-flash', false, 'low'],
  ['gemini-3.8-flash', 'minimal', 'low'],
  ['gemini-3.8-flash', { budgetTokens: 500 }, 'low'],
  ['gemini-4-argon', 'max', 'high'],
  ['gemini-4-neon', 'max', 'xhigh'],
  ['gemini-5-flash', 'minimal', 'low'],
  ['gemini-flash-latest', false, 'low'],
  ['gemini-3.1-flash-image', 'low', 'high'],
])('%s with thinking %j is sent the level %s', async (name, thinking, thinkingLevel) => {
  const { model, requests } = await serve('google', undefined, { name });
  await requestModel(model, { prompt, settings: { thinking } });
  expect(requests[0]?.body.generationConfig).toMatchObject({ thinkingConfig: { thinkingLevel } });
});

describe('Bedrock', () => {
  const sent = async (name: string, settings: ModelSettings) => {
    const { model, requests } = await serve('bedrock', undefined, { name });
    await requestModel(model, { prompt, settings });
    return { model, ...requests[0]?.body } as Record<string, unknown> & { model: typeof model };
  };

  test.each<[string, ModelSettings, number | undefined]>([
    ['global.anthropic.claude-opus-5-5', {}, 16_384],
    ['global.anthropic.claude-opus-5-5', { thinking: 'max' }, 65_536],
    ['global.anthropic.claude-opus-5-5', { maxTokens: 300 }, 300],
    ['global.anthropic.claude-haiku-4-5-20251001-v1:0', { thinking: 'high' }, 20_480],
    ['anthropic.claude-3-haiku-20240307-v1:0', {}, 4096],
    ['us.amazon.nova-pro-v1:0', {}, undefined],
  ])('%s with %j is sent the limit %s', async (name, settings, maxTokens) => {
    expect(fieldsOf((await sent(name, settings)).inferenceConfig).maxTokens).toBe(maxTokens);
  });

  test("keeps the thinking switch beside the caller's own fields", async () => {
    const providerOptions = { bedrock: { additionalModelRequestFields: { top_k: 5 } } };
    const body = await sent('us.anthropic.claude-opus-5', { thinking: false, providerOptions });
    expect(body.additionalModelRequestFields).toEqual({ thinking: { type: 'disabled' }, top_k: 5 });
  });

  test('does not force an output tool on a Claude that thinks by default', () => {
    const { supports } = defineModel('bedrock:us.anthropic.claude-opus-5');
    expect([supports?.({}).forcedTool, supports?.({ thinking: false }).forcedTool]).toEqual([false, true]);
  });

  test.each([
    ['global.openai.gpt-6.1-sol', 'low'],
    ['global.openai.gpt-6.1-terra', 'none'],
  ])('%s with thinking off is sent the effort %s', async (name, effort) => {
    expect((await sent(name, { thinking: false })).additionalModelRequestFields).toEqual({
      reasoning: { effort },
    });
  });
});

describe('Claude on Vertex', () => {
  const calls = [{ id: 'toolu_1', name: 'look', args: '{}' }];
  const usage = { inputTokens: 10, outputTokens: 5 };
  const { body, frames } = RENDERERS.anthropic({
    serial: 0,
    model: 'claude-sonnet-5-5',
    reasoning: [],
    text: [],
    calls,
    usage,
    finish: 'stop',
  });
  const vertex = () => listen(() => ({ body: fieldsOf(body), frames: frames.map(toSse) }));
  const PLACE = '/v1/projects/shop/locations/global/publishers';

  test.each([
    [true, 'streamRawPredict'],
    [false, 'rawPredict'],
  ])('with stream: %s is asked at %s, in the form of the Messages API', async (stream, method) => {
    vi.stubEnv('ANTHROPIC_API_KEY', 'not-for-google');
    vi.stubEnv('ANTHROPIC_CUSTOM_HEADERS', 'x-team-key: not-for-google');
    const { requests, options } = await vertex();
    const baseUrl = `${options.baseUrl}${PLACE}/google`;
    const model = defineModel('google-cloud:claude-sonnet-5-5', { baseUrl, apiKey: 'access-token' });

    const result = await requestModel(model, { prompt, tools, stream, settings: { thinking: 'high' } });
    expect(result).toMatchObject({ toolCalls: [{ name: 'look' }], usage, warnings: [] });
    expect(result.usage.costUsd).toBeGreaterThan(0);
    expect(requests).toMatchObject([
      {
        path: `${PLACE}/anthropic/models/claude-sonnet-5-5:${method}`,
        headers: { authorization: 'Bearer access-token' },
        body: { anthropic_version: 'vertex-2023-10-16', max_tokens: 16_384, thinking: { type: 'adaptive' } },
      },
    ]);
    expect(requests[0]?.body).not.toHaveProperty('model');
    expect(JSON.stringify(requests[0]?.headers)).not.toMatch(/not-for-google|x-api-key|anthropic-version/);
  });

  test("gets its token from Google's default credentials", async () => {
    const tokens = createServer((_, response) => {
      response.writeHead(200, { 'content-type': 'application/json' });
      response.end(JSON.stringify({ access_token: 'from-the-token-service', expires_in: 3600 }));
    });
    await new Promise<void>((resolve) => tokens.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void tokens.close());
    const folder = await scratch();
    writeFileSync(join(folder, 'identity'), 'identity-token');
    const credentials = {
      type: 'external_account',
      audience: 'shop',
      subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
      token_url: `http://127.0.0.1:${(tokens.address() as AddressInfo).port}/token`,
      credential_source: { file: join(folder, 'identity') },
    };
    writeFileSync(join(folder, 'credentials.json'), JSON.stringify(credentials));
    const { requests, options } = await vertex();
    vi.stubEnv('GOOGLE_APPLICATION_CREDENTIALS', join(folder, 'credentials.json'));
    vi.stubEnv('GOOGLE_CLOUD_PROJECT', 'shop');
    vi.stubEnv('GOOGLE_CLOUD_API_KEY', 'only-for-gemini');
    vi.stubEnv('GOOGLE_CLOUD_BASE_URL', options.baseUrl);

    await requestModel('google-cloud:claude-haiku-4-5@20251001', { prompt });
    expect(requests).toMatchObject([
      {
        path: '/models/claude-haiku-4-5@20251001:streamRawPredict',
        headers: { authorization: 'Bearer from-the-token-service' },
      },
    ]);
  });

  test('says so when it has no project', async () => {
    for (const name of ['CLOUD_PROJECT', 'VERTEX_PROJECT', 'CLOUD_BASE_URL', 'VERTEX_BASE_URL'])
      vi.stubEnv(`GOOGLE_${name}`, '');
    expect(await failureOf(requestModel('google-cloud:claude-sonnet-5-5', { prompt }))).toMatchObject({
      retryable: false,
      message: expect.stringContaining('Set GOOGLE_CLOUD_PROJECT'),
    });
  });
});
