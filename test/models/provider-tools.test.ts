import { type Message, type ProviderTool, requestModel } from 'perdure';
import { expect, test } from 'vitest';
import { PROVIDER_TOOLS } from './generators.js';
import { events, failureOf, json, sentTo, serveId, user } from './serve.js';

const prompt = 'Hi';
const SONNET = 'anthropic:claude-sonnet-4-5';
const without = (...types: string[]) => PROVIDER_TOOLS.filter(({ type }) => !types.includes(type));
const search = { type: 'web_search', allowedDomains: ['a.example'] } satisfies ProviderTool;
const blocking = { type: 'web_search', blockedDomains: ['b.example'] } satisfies ProviderTool;

test('Anthropic is sent its tools, with memory in place of the tool that carries it out', async () => {
  const tools = [{ name: 'memory', parameters: { oneOf: [{ type: 'object' }] } }];
  const { body, headers } = await sentTo(SONNET, { tools, providerTools: without('image_generation') });
  expect(body).toMatchObject({
    tools: [
      { name: 'web_search', allowed_domains: ['example.com'], max_uses: 2, user_location: { city: 'Oslo' } },
      { name: 'web_fetch', citations: { enabled: true } },
      { name: 'code_execution' },
      { name: 'memory', type: 'memory_20250818' },
      { mcp_server_name: 'wiki', default_config: { enabled: false }, configs: { ask: { enabled: true } } },
    ],
    mcp_servers: [{ name: 'wiki', authorization_token: 'mcp-token' }],
  });
  expect(headers['anthropic-beta']).toMatch(/^mcp-client/);
});

test.each<[string, ProviderTool[], object]>([
  [
    'openai:gpt-5',
    without('web_fetch', 'memory'),
    {
      tools: [
        { type: 'web_search', filters: { allowed_domains: ['example.com'] } },
        { type: 'code_interpreter' },
        { type: 'image_generation' },
        { type: 'mcp', authorization: 'mcp-token', allowed_tools: ['ask'], require_approval: 'never' },
      ],
    },
  ],
  [
    'openai:gpt-5',
    [{ ...search, providerOptions: { openai: { filters: { more: 1 } } } }],
    { tools: [{ filters: { allowed_domains: ['a.example'], more: 1 } }] },
  ],
  ['openai-chat:gpt-4o-search-preview', [{ type: 'web_search' }], { web_search_options: {} }],
  [
    'openrouter:openai/gpt-5',
    [blocking],
    { tools: [{ parameters: { engine: 'exa', excluded_domains: ['b.example'] } }] },
  ],
  [
    'groq:groq/compound',
    [search],
    {
      search_settings: { include_domains: ['a.example'] },
      compound_custom: { tools: { enabled_tools: ['web_search'] } },
    },
  ],
])('%s is sent its tools (%#)', async (id, providerTools, fields) => {
  expect((await sentTo(id, { providerTools })).body).toMatchObject(fields);
});

test.each<[string, ProviderTool, RegExp]>([
  ['openai:gpt-5', { type: 'web_fetch' }, /web_fetch: it has web_search/],
  ['deepseek:deepseek-chat', search, /no provider tools/],
  ['openai-chat:gpt-4o-search-preview', blocking, /cannot enforce blockedDomains/],
  ['openai-chat:gpt-4o-search-preview', search, /cannot enforce allowedDomains/],
  ['groq:groq/compound', { ...search, type: 'web_fetch' }, /cannot enforce allowedDomains/],
  [SONNET, { ...search, ...blocking }, /not both/],
  [SONNET, { ...search, allowedDomains: [] }, /is empty/],
  [SONNET, { type: 'memory' }, /no tool named "memory"/],
])('%s refuses %j before any request', async (id, tool, message) => {
  const { model, requests } = await serveId(id);
  expect(await failureOf(requestModel(model, { prompt, providerTools: [tool] }))).toMatchObject({
    retryable: false,
    message: expect.stringMatching(message),
  });
  expect(requests).toEqual([]);
});

test.each(['openai:gpt-5', SONNET])("%s keeps an MCP server's secrets out of errors", async (id) => {
  const { model } = await serveId(id, ({ raw }) => ({ error: { status: 400, message: raw } }));
  const server = {
    name: 's',
    url: 'https://example.com/?key=url-secret',
    authorization: 'Bearer mcp-secret',
  };
  const { message } = await failureOf(
    requestModel(model, { prompt, providerTools: [{ type: 'mcp', ...server }] }),
  );
  expect(message.match(/\[redacted\]/g)).toHaveLength(2);
  expect(message).not.toContain('-secret');
});

test('Responses gives citations and images, and is sent them back', async () => {
  const annotation = {
    type: 'url_citation',
    url: 'https://a.example',
    title: 'A',
    start_index: 0,
    end_index: 3,
  };
  const image = { type: 'image_generation_call', id: 'ig_1', status: 'completed', result: 'YQ==' };
  const content = [{ text: 'One ' }, { text: 'two', annotations: [annotation] }];
  const { model, requests } = await serveId('openai:gpt-5', () =>
    json({
      output: [
        { ...image, output_format: 'webp' },
        { type: 'message', id: 'msg_1', content },
      ],
    }),
  );
  const { citations, files, message } = await requestModel(model, { prompt });
  expect(citations).toEqual([{ url: 'https://a.example', title: 'A', start: 4, end: 7 }]);
  expect(files).toEqual([{ type: 'file', mediaType: 'image/webp', data: 'YQ==' }]);
  await requestModel(model, { history: [user('Hi'), message], prompt });
  expect(requests[1]?.body.input).toMatchObject([
    {},
    image,
    { content: [{ annotations: [{ start_index: 4 }] }] },
    {},
  ]);
});

test('Chat Completions gives citations and images from a stream', async () => {
  const delta = (fields: object) => ({ choices: [{ delta: fields, finish_reason: 'stop' }] });
  const { model } = await serveId('openrouter:m', () =>
    events(
      delta({ annotations: [{ url_citation: { url: 'https://a.example', start_index: 0, end_index: 0 } }] }),
      delta({ content: 'Here', images: [{ image_url: { url: 'data:image/png;base64,YQ==' } }] }),
      '[DONE]',
    ),
  );
  expect(await requestModel(model, { prompt })).toMatchObject({
    citations: [{ url: 'https://a.example', start: 0, end: 4 }],
    files: [{ mediaType: 'image/png', data: 'YQ==' }],
  });
});

test('Anthropic cites a fetched page by its address, and keeps its container for the turn', async () => {
  const page = { type: 'web_fetch_result', url: 'https://a.example', content: { title: 'A' } };
  const content = [
    { type: 'server_tool_use', id: 's1', name: 'web_fetch', input: {} },
    { type: 'web_fetch_tool_result', tool_use_id: 's1', content: page },
    { type: 'text', text: 'It says ' },
    {
      type: 'text',
      text: 'so',
      citations: [{ type: 'char_location', document_title: 'A', cited_text: 'So.' }],
    },
    { type: 'tool_use', id: 't1', name: 'a', input: {} },
  ];
  const { model, requests } = await serveId(SONNET, () => json({ content, container: { id: 'box' } }));
  const { citations, message } = await requestModel(model, { prompt });
  expect(citations).toEqual([{ url: 'https://a.example', title: 'A', quote: 'So.', start: 8, end: 10 }]);

  const next = (history: Message[]) =>
    requestModel(model, { history, providerTools: [{ type: 'code_execution' }] });
  await next([user('Hi'), message]);
  await next([user('Hi'), message, user('More')]);
  expect(requests[1]?.body.messages).toEqual([
    expect.anything(),
    { role: 'assistant', content },
    expect.anything(),
  ]);
  expect(requests.map(({ body }) => body.container)).toEqual([undefined, 'box', undefined]);
});
