import { requestModel } from 'perdure';
import { describe, expect, test } from 'vitest';
import { events, failureOf, json, serve, user } from './serve.js';

const prompt = 'Hi';
const tools = [{ name: 'a', parameters: { type: 'object' } }];

describe('Responses', () => {
  const reasoning = { type: 'reasoning', id: 'rs_1', summary: [], encrypted_content: 'sealed' };
  const said = {
    type: 'message',
    id: 'msg_1',
    phase: 'commentary',
    content: [{ type: 'output_text', text: 'Hi' }],
  };

  test('keeps reasoning with an empty summary, and ids only while they are unique', async () => {
    const { model, requests } = await serve('openai', () =>
      json({ status: 'completed', output: [reasoning, said, reasoning] }),
    );
    const { message } = await requestModel(model, { prompt });
    await requestModel(model, { history: [user('1'), message, user('2'), message], prompt });
    expect(requests[1]?.body.include).toEqual(['reasoning.encrypted_content']);
    expect(requests[1]?.body.input).toMatchObject([
      {},
      reasoning,
      said,
      {},
      { content: 'Hi', phase: 'commentary' },
      {},
    ]);
    expect(requests[1]?.raw.match(/msg_1/g)).toHaveLength(1);
  });

  test('sends no reasoning, and asks for none, to a model that has none', async () => {
    const { model, requests } = await serve('openai', () => json({ output: [reasoning, said] }), {
      name: 'gpt-4o',
    });
    const { message } = await requestModel(model, { prompt });
    await requestModel(model, { history: [user('1'), message], prompt });
    expect(requests[1]?.raw).not.toMatch(/reasoning|msg_1/);
  });

  test('ends on response.failed, and reads a refusal', async () => {
    const failed = events({
      type: 'response.failed',
      response: { error: { code: 'server_error', message: 'Oops' } },
    });
    const refused = events(
      {
        type: 'response.output_item.done',
        item: { type: 'message', content: [{ type: 'refusal', refusal: 'No.' }] },
      },
      { type: 'response.completed', response: {} },
    );
    const { model } = await serve('openai', ({ index }) => (index ? refused : failed));
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({
      retryable: true,
      message: expect.stringContaining('Oops'),
    });
    expect(await requestModel(model, { prompt })).toMatchObject({ text: '', finishReason: 'content_filter' });
  });
});

describe('Anthropic', () => {
  const usage = {
    input_tokens: 1,
    cache_read_input_tokens: 10,
    cache_creation_input_tokens: 100,
    output_tokens: 2,
  };
  const blocks = [
    { type: 'redacted_thinking', data: 'sealed' },
    { type: 'server_tool_use', id: 's1', name: 'web_search', input: { query: 'q' } },
  ];
  const paused = events(
    { type: 'message_start', message: { usage } },
    { type: 'content_block_start', index: 0, content_block: blocks[0] },
    { type: 'content_block_start', index: 1, content_block: { ...blocks[1], input: {} } },
    {
      type: 'content_block_delta',
      index: 1,
      delta: { type: 'input_json_delta', partial_json: '{"query":"q"}' },
    },
    {
      type: 'message_delta',
      delta: { stop_reason: 'pause_turn' },
      usage: { input_tokens: null, output_tokens: 3 },
    },
    { type: 'message_stop' },
  );

  test('continues a paused turn, and adds up its usage with cached tokens included', async () => {
    const { model, requests } = await serve('anthropic', ({ index }) => (index ? 'Found.' : paused));
    const result = await requestModel(model, { prompt });
    expect(requests[1]?.body.messages).toEqual([expect.anything(), { role: 'assistant', content: blocks }]);
    expect(result.message.parts.map(({ type }) => type)).toEqual(['reasoning', 'native', 'text']);
    expect(result.usage).toMatchObject({
      inputTokens: 121,
      outputTokens: 8,
      cacheReadTokens: 10,
      cacheWriteTokens: 100,
    });
  });

  test('gives up on a turn that never stops pausing', async () => {
    const { model, requests } = await serve('anthropic', () => paused);
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({ retryable: false });
    expect(requests).toHaveLength(11);
  });

  test.each([
    ['claude-haiku-4-5', { type: 'adaptive' }, 'any', 16_384],
    ['claude-haiku-4-5', { type: 'enabled', budget_tokens: 20_000 }, 'auto', 24_096],
    ['claude-fable-5-1', { type: 'adaptive' }, 'auto', 16_384],
  ])('%s with thinking %j is sent the tool choice %s', async (name, thinking, type, max_tokens) => {
    const { model, requests } = await serve('anthropic', () => 'Hi', { name });
    const { warnings } = await requestModel(model, {
      prompt,
      tools,
      toolChoice: 'required',
      settings: { providerOptions: { anthropic: { thinking } } },
    });
    expect(requests[0]?.body).toMatchObject({ thinking, tool_choice: { type }, max_tokens });
    expect(warnings).toHaveLength(type === 'any' ? 0 : 1);
  });
});

describe('settings', () => {
  test.each([
    ['openai', 'gpt-4o', {}, ['temperature', 'top_p']],
    ['openai', 'gpt-6.1-sol', {}, []],
    ['openai', 'gpt-5.4', {}, ['temperature', 'top_p']],
    ['openai', 'gpt-5.4', { reasoning: { effort: 'low' } }, []],
    ['openai-chat', 'llama3:8b', { reasoning_effort: 'low' }, ['temperature', 'top_p', 'stop']],
    ['openai-chat', 'gpt-6.1-sol', {}, []],
    ['anthropic', 'claude-haiku-4-5', {}, ['stop_sequences']],
  ] as const)(
    '%s:%s with %j is sent %j, with a warning for each of the rest',
    async (api, name, extra, sent) => {
      const { model, requests } = await serve(api, () => 'Hi', { name });
      const settings = {
        temperature: 0,
        topP: 0.5,
        stopSequences: ['END'],
        providerOptions: { [api]: extra, other: { stop: 'x' } },
      };
      const { warnings } = await requestModel(model, { prompt, settings });
      expect(
        Object.keys(requests[0]?.body ?? {}).filter((field) => /^(temp|top_p|stop)/.test(field)),
      ).toEqual(sent);
      expect(warnings).toHaveLength(3 - sent.length);
    },
  );

  test("a provider's own tools are added to the agent's", async () => {
    const { model, requests } = await serve('openai', () => 'Hi');
    await requestModel(model, {
      prompt,
      tools,
      settings: { providerOptions: { openai: { tools: [{ type: 'web_search' }] } } },
    });
    expect(requests[0]?.body.tools).toMatchObject([{ name: 'a', strict: false }, { type: 'web_search' }]);
  });
});
