import {
  defineAgent,
  defineModel,
  defineTool,
  type Message,
  type ModelSettings,
  requestModel,
} from 'perdure';
import { runDirect } from 'perdure/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { arrayOf } from '../../src/agent/types/json-fields.js';
import { patternsIn, startStrictProvider } from '../support/strict-provider.js';
import { failureOf, json, sentTo, serveId, user } from './serve.js';

const prompt = 'Hi';
const tools = [{ name: 'a', parameters: { type: 'object' } }];
const ALWAYS_REASONING = ['gpt-6-astra', 'gpt-6.1-sol', 'gpt-6.2-sol', 'gpt-6.2-astra', 'gpt-6.3-astra'];

describe('efforts', () => {
  test.each(ALWAYS_REASONING)('%s thinks as little as it can in place of not at all', async (name) => {
    const settings = { thinking: false };
    expect((await sentTo(`openai:${name}`, { tools, settings })).body.reasoning).toEqual({ effort: 'low' });
    const { body, warnings } = await sentTo(`openai-chat:${name}`, { settings });
    expect(body.reasoning_effort).toBe('low');
    expect(warnings).toEqual([expect.stringContaining('cannot be turned off')]);
  });

  test.each<[string, ModelSettings['thinking'], string]>([
    ['openai:gpt-6-astra', 'max', 'max'],
    ['openai:gpt-6.1-terra', false, 'none'],
    ['openai:gpt-6.1-terra', 'minimal', 'low'],
    ['azure-responses:gpt-6.2-sol', 'max', 'max'],
    ['openai-chat:gpt-6-astra', 'max', 'xhigh'],
    ['openai-chat:gpt-5.6-sol', 'max', 'xhigh'],
    ['azure:gpt-6.1-terra', 'max', 'xhigh'],
    ['openai-compatible:gemini-3.8-flash', 'minimal', 'low'],
  ])('%s with thinking %j is sent %s', async (id, thinking, effort) => {
    expect((await sentTo(id, { settings: { thinking } })).raw).toContain(`effort":"${effort}"`);
  });
});

describe('tools on Chat Completions', () => {
  test.each(ALWAYS_REASONING)(
    'are refused for %s before any request, with the id that works',
    async (name) => {
      const { model, requests } = await serveId(`openai-chat:${name}`);
      expect(await failureOf(requestModel(model, { prompt, tools }))).toMatchObject({
        retryable: false,
        message: expect.stringContaining(`Use "openai:${name}"`),
      });
      expect(requests).toEqual([]);
    },
  );

  test.each([
    ['openai-chat:gpt-6.1-terra', 'none'],
    ['litellm:gpt-6.1-sol', undefined],
    ['openai-compatible:gpt-6.1-sol', undefined],
  ])('go to %s with the effort %s', async (id, effort) => {
    const { body } = await sentTo(id, { tools });
    expect([arrayOf(body.tools).length, body.reasoning_effort]).toEqual([1, effort]);
  });
});

describe('Azure', () => {
  test.each([
    ['azure:gpt-6.1-sol', undefined],
    ['azure:production', { like: 'gpt-6.2-sol' }],
    ['azure-responses:production', undefined],
  ])(
    '%s runs a tool on the Responses API, with a fresh Entra token for each request',
    async (id, profile) => {
      const provider = await startStrictProvider(({ results }) =>
        results.length ? 'Done.' : { reasoning: 'Hm', toolCalls: [{ name: 'look' }] },
      );
      onTestFinished(() => provider.close());
      let tokens = 0;
      const model = defineModel(id, {
        baseUrl: provider.options.baseUrl,
        apiKey: async () => `entra-${++tokens}`,
        profile,
      });
      const look = defineTool({ name: 'look', execute: () => 'Seen.' });

      expect((await runDirect(defineAgent({ name: 'clerk', model, tools: [look] }), { prompt })).output).toBe(
        'Done.',
      );
      expect(provider.requests.map(({ path, headers }) => [path, headers.authorization])).toEqual([
        ['/openai/v1/responses', 'Bearer entra-1'],
        ['/openai/v1/responses', 'Bearer entra-2'],
      ]);
      expect(provider.requests[1]?.raw).toContain('encrypted_content":');
    },
  );

  test('stays on Chat Completions for a request with no tools, which gets none of the other API’s fields', async () => {
    const { model, requests } = await serveId('azure:gpt-6.1-sol', () => ({
      reasoning: 'Hm',
      toolCalls: [{ name: 'a', id: 'call_1' }],
    }));
    const { message } = await requestModel(model, { prompt, tools });
    await requestModel(model, { history: [user(prompt), message] });
    expect(requests.map(({ api }) => api)).toEqual(['openai', 'openai-chat']);
    expect(arrayOf(requests[1]?.body.messages)[1]).toEqual({
      role: 'assistant',
      content: null,
      tool_calls: [
        {
          id: arrayOf(requests[1]?.body.messages)[2]?.tool_call_id,
          type: 'function',
          function: { name: 'a', arguments: '{}' },
        },
      ],
    });
  });

  test('takes an Entra token from the environment', async () => {
    const { provider, requests } = await serveId('azure:any');
    vi.stubEnv('AZURE_OPENAI_ENDPOINT', provider.options.baseUrl);
    vi.stubEnv('AZURE_OPENAI_AUTH_TOKEN', 'entra-token');
    onTestFinished(() => void vi.unstubAllEnvs());
    await requestModel('azure-responses:production', { prompt });
    expect(requests[0]?.headers.authorization).toBe('Bearer entra-token');
  });
});

describe('storage', () => {
  test.each<[string, object, boolean | undefined]>([
    ['openai:gpt-6.1-sol', {}, false],
    ['azure-responses:production', {}, false],
    ['openai-chat:gpt-6.1-terra', {}, false],
    ['openai:gpt-6.1-sol', { store: true }, true],
    ['openai:gpt-6.1-sol', { previous_response_id: 'resp_1' }, true],
    ['openai:gpt-6.1-sol', { conversation: 'conv_1' }, true],
    ['openai:gpt-6.1-sol', { background: true }, true],
    ['openai:gpt-6.1-sol', { background: false, metadata: { team: 'a' } }, false],
    ['openai-chat:gpt-6.1-terra', { metadata: { team: 'a' } }, true],
    ['openai-chat:gemini-3.8-flash', {}, undefined],
    ['mistral:mistral-large-latest', {}, undefined],
  ])('%s with the options %j is sent store: %s', async (id, options, store) => {
    const providerOptions = { [id.replace(/:.*/, '')]: { ...options } };
    expect((await sentTo(id, { settings: { providerOptions } })).body.store).toBe(store);
  });

  test('reasoning that only refers to a stored copy goes back only while responses are stored', async () => {
    const output = [
      { type: 'reasoning', id: 'rs_1', summary: [] },
      { type: 'message', id: 'msg_1', role: 'assistant', content: [{ type: 'output_text', text: 'Hello.' }] },
    ];
    const { model } = await serveId('openai:gpt-6.1-sol', () => json({ status: 'completed', output }));
    const history: Message[] = [user(prompt), (await requestModel(model, { prompt })).message, user('More')];

    const unstored = await sentTo('openai:gpt-6.1-sol', { history });
    expect(unstored.raw).toContain('Hello.');
    expect(unstored.raw).not.toMatch(/rs_1|msg_1/);
    const settings = { providerOptions: { openai: { store: true } } };
    expect((await sentTo('openai:gpt-6.1-sol', { history, settings })).raw).toMatch(/rs_1.*msg_1/);
  });
});

test('web search is sent the domains to block, alone or beside those to allow', async () => {
  const filtersOf = async (domains: object) =>
    arrayOf(
      (await sentTo('openai:gpt-6.1-sol', { providerTools: [{ type: 'web_search', ...domains }] })).body
        .tools,
    )[0]?.filters;
  expect(await filtersOf({ blockedDomains: ['b.example'] })).toEqual({ blocked_domains: ['b.example'] });
  expect(await filtersOf({ allowedDomains: ['a.example'], blockedDomains: ['b.a.example'] })).toEqual({
    allowed_domains: ['a.example'],
    blocked_domains: ['b.a.example'],
  });
  expect(await filtersOf({ blockedDomains: [] })).toBeUndefined();
});

describe('patterns', () => {
  const sentPatterns = async (id: string, schema: object, strict?: boolean) => {
    const parameters = {
      type: 'object',
      properties: { list: { type: 'array', items: schema } },
      required: ['list'],
    };
    const { body, raw } = await sentTo(id, {
      tools: [{ name: 'a', parameters, strict }],
      format: { type: 'json-schema', name: 'answer', schema: parameters, strict },
    });
    return { patterns: patternsIn(body), raw };
  };

  test.each([
    String.raw`^[\p{L} ]+$`,
    String.raw`^\P{Cc}*$`,
    '^(?!undefined$)',
    '(?<=a)b',
    String.raw`^(?<quote>a)\k<quote>$`,
    String.raw`^(a)\1$`,
    String.raw`^[^\0]*$`,
    String.raw`^\u{1F600}$`,
    String.raw`^[\w-.]+$`,
    String.raw`^[a-z[\]]+$`,
    '^[^]*$',
  ])('%s is described and not sent as a pattern, strict or not', async (pattern) => {
    for (const [id, strict] of [
      ['openai:gpt-6.1-sol'],
      ['openai:gpt-6.1-sol', true],
      ['openrouter:openai/gpt-6.1-sol', false],
    ] as const) {
      const { patterns, raw } = await sentPatterns(id, { type: 'string', pattern }, strict);
      expect(patterns).toEqual([]);
      expect(raw).toContain('(pattern: ');
    }
  });

  test.each([String.raw`^\d{4}-\d\d$`, String.raw`^(?:[\w.-]+|\(\?=)$`, String.raw`^[A-C\u00e9\[(?]\\p\b`])(
    '%s is sent as it is',
    async (pattern) => {
      expect((await sentPatterns('openai:gpt-6.1-sol', { type: 'string', pattern })).patterns).toEqual([
        pattern,
        pattern,
      ]);
    },
  );

  test('such a pattern for property names is not sent either, and leaves the object open', async () => {
    const schema = {
      type: 'object',
      patternProperties: { '^(?!_)': { type: 'string' } },
      additionalProperties: false,
    };
    const { patterns, raw } = await sentPatterns('openai:gpt-6.1-sol', schema);
    expect(patterns).toEqual([]);
    expect(raw).not.toContain('additionalProperties');
  });

  test('a pattern that was not sent is still checked', async () => {
    const names = ['Zoë!', 'Zoë'];
    const { model, requests } = await serveId('openai:gpt-6.1-sol', ({ index }) =>
      index < 2 ? { toolCalls: [{ name: 'rename', args: { name: names[index] } }] } : 'Done.',
    );
    const renamed: string[] = [];
    const input = z.object({ name: z.string().regex(/^\p{L}+$/u) });
    const rename = defineTool({ name: 'rename', input, execute: ({ name }) => renamed.push(name) });
    await runDirect(defineAgent({ name: 'clerk', model, tools: [rename] }), { prompt });
    expect([renamed, patternsIn(requests[0]?.body)]).toEqual([['Zoë'], []]);
  });
});
