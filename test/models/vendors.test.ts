import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { defineModel, file, type Message, requestModel } from 'perdure';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { priceOf } from '../../src/models/cost.js';
import { PROVIDERS, vendorAt } from '../../src/models/providers/registry.js';
import { VENDORS } from '../../src/models/providers/vendors.js';
import { checkRequests, MODEL_IDS } from './hopping.js';
import { failureOf, json, sentTo, serveId, user } from './serve.js';

const prompt = 'Hi';
afterEach(() => void vi.unstubAllEnvs());

function stubOpenAi() {
  for (const name of ['API_KEY', 'ORG_ID', 'PROJECT_ID', 'ADMIN_KEY'])
    vi.stubEnv(`OPENAI_${name}`, 'openai-only');
  vi.stubEnv('OPENAI_CUSTOM_HEADERS', 'x-team: openai-only');
}

test('every prefix has a model among the generated requests', () => {
  expect(new Set(MODEL_IDS.map((id) => id.split(':')[0]))).toEqual(new Set(PROVIDERS.keys()));
});

test.each(MODEL_IDS)('%s is sent nothing that it refuses, whoever wrote the transcript', async (id) => {
  await checkRequests(id, (await serveId(id)).provider, 10);
});

describe('connections', () => {
  test.each(Object.keys(VENDORS))(
    "%s reads its own variables, and is sent nothing of OpenAI's",
    async (prefix) => {
      const { provider, requests } = await serveId(`${prefix}:m`);
      const stem = prefix.toUpperCase().replace('-', '_');
      stubOpenAi();
      vi.stubEnv(`${stem}_BASE_URL`, `${provider.options.baseUrl}/base`);
      vi.stubEnv(`${stem}_API_KEY`, 'its-own-key');
      expect((await requestModel(`${prefix}:m`, { prompt })).message.provider).toBe(prefix);
      expect(requests).toMatchObject([
        { path: '/base/chat/completions', headers: { authorization: 'Bearer its-own-key' } },
      ]);
      expect(JSON.stringify(requests)).not.toContain('openai-only');
    },
  );

  test("OpenAI's key and account go to its configured URL, and to no other", async () => {
    const [own, other] = [await serveId('openai-chat:m'), await serveId('openai-chat:m')];
    stubOpenAi();
    vi.stubEnv('OPENAI_BASE_URL', own.provider.options.baseUrl);
    await requestModel('openai-chat:m', { prompt });
    expect(own.requests[0]?.headers).toMatchObject({
      'openai-organization': 'openai-only',
      'x-team': 'openai-only',
    });

    const keyless = defineModel('openai-chat:m', { baseUrl: other.provider.options.baseUrl });
    expect((await failureOf(requestModel(keyless, { prompt }))).message).toContain('Give it an apiKey');
    await requestModel(other.model, { prompt });
    expect(other.requests).toHaveLength(1);
    expect(JSON.stringify(other.requests)).not.toContain('openai-only');
  });

  test('Ollama needs no key, and a bare host gets its path', async () => {
    const { provider, requests } = await serveId('ollama:m');
    stubOpenAi();
    vi.stubEnv('OLLAMA_API_KEY', '');
    vi.stubEnv('OLLAMA_BASE_URL', provider.options.baseUrl);
    await requestModel('ollama:m', { prompt });
    expect(requests[0]?.path).toBe('/v1/chat/completions');
    expect(requests[0]?.headers).not.toHaveProperty('authorization');
  });

  test('Azure takes the variables of its own tools, and has no URL by default', async () => {
    const { provider, requests } = await serveId('azure:m');
    for (const name of ['AZURE_BASE_URL', 'AZURE_API_KEY', 'AZURE_OPENAI_ENDPOINT']) vi.stubEnv(name, '');
    vi.stubEnv('AZURE_OPENAI_API_KEY', 'azure-key');
    expect((await failureOf(requestModel('azure:m', { prompt }))).message).toContain('AZURE_BASE_URL');
    vi.stubEnv('AZURE_OPENAI_ENDPOINT', `${provider.options.baseUrl}/`);
    await requestModel('azure:m', { prompt });
    expect(requests).toMatchObject([
      { path: '/openai/v1/chat/completions', headers: { authorization: 'Bearer azure-key' } },
    ]);
  });

  test('a vendor is known by its address, unless that is a local one', () => {
    expect(vendorAt('https://api.deepseek.com/v1')).toBe(VENDORS.deepseek);
    expect([vendorAt('https://api.openai.com/v1'), vendorAt('http://localhost:4000')]).toEqual([
      undefined,
      undefined,
    ]);
  });
});

describe('keys', () => {
  const echo = ({ headers }: { headers: { authorization?: string } }) => ({
    error: { status: 401, message: `Bad ${headers.authorization}` },
  });

  test('a key file is read at each request, in any encoding, and is redacted', async () => {
    const { model, requests } = await serveId('groq:m', echo, { apiKey: undefined });
    const folder = mkdtempSync(join(tmpdir(), 'perdure-keys-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const path = join(folder, 'key');
    vi.stubEnv('GROQ_API_KEY', '');
    vi.stubEnv('GROQ_API_KEY_FILE', path);
    expect((await failureOf(requestModel(model, { prompt }))).message).toMatch(/GROQ_API_KEY_FILE.*ENOENT/);
    for (const encoding of ['utf8', 'utf16le'] as const) {
      writeFileSync(path, Buffer.from(`\ufeffkey-in-${encoding}\r\n`, encoding));
      expect((await failureOf(requestModel(model, { prompt }))).message).toMatch(/Bad Bearer \[redacted\]$/);
      expect(requests.at(-1)?.headers.authorization).toBe(`Bearer key-in-${encoding}`);
    }
  });

  test('a function is asked at each request, and what it throws is not quoted', async () => {
    const apiKey = vi.fn().mockResolvedValueOnce('first-key').mockRejectedValueOnce(new Error('vault-token'));
    const { model, requests } = await serveId('anthropic:m', echo, { apiKey });
    expect(apiKey).not.toHaveBeenCalled();
    expect((await failureOf(requestModel(model, { prompt }))).message).not.toContain('first-key');
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
      retryable: true,
      message: expect.not.stringContaining('vault-token'),
    });
    expect(requests).toMatchObject([{ headers: { authorization: 'Bearer first-key' } }]);
  });
});

describe('dialects', () => {
  const loop = (provider: string, model?: string): Message[] => [
    user('Hi'),
    {
      role: 'assistant',
      provider,
      model,
      parts: [
        { type: 'reasoning', text: 'Hm', native: { field: 'reasoning' } },
        { type: 'tool-call', id: 'call_1', name: 'a', args: {} },
      ],
    },
  ];

  test.each([
    ['groq:qwen/qwen3-32b', { content: '<think>Hm</think>' }],
    ['cerebras:gpt-oss-120b', { reasoning: 'Hm' }],
    ['deepseek:deepseek-v4-pro', { reasoning_content: 'Hm' }],
    ['mistral:magistral-medium-latest', { content: [{ type: 'thinking', thinking: [{ text: 'Hm' }] }] }],
  ])('%s gets its reasoning back as %j', async (id, reply) => {
    const { body } = await sentTo(id, { history: loop(id.replace(/:.*/, '')) });
    expect(body.messages).toMatchObject([{}, reply, {}]);
  });

  test("a gateway's model is not sent the reasoning of another maker's", async () => {
    const history = loop('openrouter', 'anthropic/claude-4.5-sonnet');
    expect((await sentTo('openrouter:anthropic/claude-haiku-4.5', { history })).raw).toContain('Hm');
    expect((await sentTo('openrouter:openai/gpt-5', { history })).raw).not.toContain('Hm');
  });

  test.each([
    ['openai-chat:gpt-4o', { seed: 7, max_completion_tokens: 9 }],
    ['mistral:mistral-large-latest', { random_seed: 7, max_tokens: 9 }],
  ])('%s is sent %j', async (id, fields) => {
    expect((await sentTo(id, { settings: { seed: 7, maxTokens: 9 } })).body).toMatchObject(fields);
  });

  test.each([
    [
      'openai-chat:gpt-audio',
      'audio/mpeg',
      { type: 'input_audio', input_audio: { data: 'YQ==', format: 'mp3' } },
    ],
    ['mistral:mistral-medium-latest', 'application/pdf', { type: 'document_url' }],
  ])('%s takes %s', async (id, mediaType, part) => {
    const { body } = await sentTo(id, { prompt: [file({ data: Buffer.from('a'), mediaType })] });
    expect(body.messages).toMatchObject([{ content: [part] }]);
  });

  test("xAI's reasoning is counted as output, and priced from its list", async () => {
    const usage = { prompt_tokens: 10, completion_tokens: 5, total_tokens: 115 };
    const { model } = await serveId('xai:grok-3-mini', () =>
      json({ model: 'grok-3-mini', usage, choices: [{ message: { content: 'Hi' } }] }),
    );
    const result = await requestModel(model, { prompt });
    expect(result.usage.outputTokens).toBe(105);
    expect(result.usage.costUsd).toBeGreaterThan(0);
  });

  test.each(['ollama', 'openai-compatible'])(
    "%s is not priced from another vendor's list",
    async (provider) => {
      expect(await priceOf({ provider, name: 'gpt-4o' }, { inputTokens: 9, outputTokens: 9 })).toBeNull();
    },
  );
});
