import { defineModel, type Message, type ModelSettings, requestModel } from 'perdure';
import { describe, expect, test } from 'vitest';
import { APIS } from '../support/provider.js';
import { failureOf, sentTo, serve, serveId, user } from './serve.js';

const tools = [{ name: 'a', parameters: { type: 'object' } }];
const SONNET = 'anthropic:claude-sonnet-4-5';
const budget = (budget_tokens: number) => ({ thinking: { type: 'enabled', budget_tokens } });
const adaptive = (effort: string) => ({ thinking: { type: 'adaptive' }, output_config: { effort } });

describe('thinking', () => {
  test.each<[string, ModelSettings['thinking'], object | undefined, number]>([
    ['openai:gpt-5', 'high', { reasoning: { effort: 'high' } }, 0],
    ['openai:gpt-5', true, undefined, 0],
    ['openai:gpt-5', false, { reasoning: { effort: 'minimal' } }, 1],
    ['openai:gpt-5.2', true, { reasoning: { effort: 'medium' } }, 0],
    ['openai:gpt-5.2', 'max', { reasoning: { effort: 'xhigh' } }, 0],
    ['openai:gpt-5.5', false, { reasoning: { effort: 'none' } }, 0],
    ['openai:gpt-4o', 'high', undefined, 1],
    ['openai-chat:o3', 'minimal', { reasoning_effort: 'low' }, 1],
    ['openai-chat:o3', { budgetTokens: 10_000 }, { reasoning_effort: 'high' }, 1],
    [SONNET, 'low', budget(2048), 0],
    [SONNET, { budgetTokens: 5 }, budget(1024), 1],
    [SONNET, false, undefined, 0],
    ['anthropic:claude-opus-4-20250514', 'max', { ...budget(24_576), max_tokens: 28_672 }, 0],
    ['anthropic:claude-opus-4-6', 'max', adaptive('max'), 0],
    ['anthropic:claude-opus-4-8', { budgetTokens: 2000 }, adaptive('low'), 1],
    ['anthropic:claude-opus-5', false, { thinking: { type: 'disabled' } }, 0],
    ['anthropic:claude-opus-5-5', false, adaptive('low'), 1],
    ['anthropic:claude-3-5-haiku-latest', true, undefined, 1],
    ['openrouter:anthropic/claude-sonnet-4.5', 'low', { reasoning: { enabled: true, max_tokens: 2048 } }, 0],
    ['groq:qwen/qwen3-32b', false, { reasoning_effort: 'none' }, 0],
    ['groq:llama-3.3-70b-versatile', 'high', undefined, 1],
    ['deepseek:deepseek-v4-pro', 'max', { thinking: { type: 'enabled' }, reasoning_effort: 'max' }, 0],
    ['mistral:mistral-small-latest', true, { reasoning_effort: 'high' }, 0],
    ['xai:grok-4', 'low', undefined, 1],
  ])('%s with %j is sent %j, with %i warnings', async (id, thinking, fields, warnings) => {
    const sent = await sentTo(id, { settings: { thinking } });
    if (fields) expect(sent.body).toMatchObject(fields);
    else expect(sent.raw).not.toMatch(/"(thinking|effort|reasoning_effort)"/);
    expect(sent.warnings).toHaveLength(warnings);
  });

  test('a budget waits for the next prompt when another provider began the tool loop', async () => {
    const settings = { thinking: true };
    const calling = () => ({ reasoning: 'Hm', toolCalls: [{ name: 'a' }] });
    const begunBy = async (id: string) => [
      user('Hi'),
      (await requestModel((await serveId(id, calling)).model, { prompt: 'Hi', tools, settings })).message,
    ];
    const [own, foreign] = [await begunBy(SONNET), await begunBy('openai:gpt-5')];
    const next = (history: Message[]) => sentTo(SONNET, { history, tools, settings });
    expect((await next(own)).body).toMatchObject(budget(8192));
    for (const history of [foreign, [...own, ...foreign.slice(1)]]) {
      const { raw, warnings } = await next(history);
      expect(raw).not.toContain('thinking');
      expect(warnings).toEqual([expect.stringContaining('until the next prompt')]);
    }
    expect((await next([...foreign, user('More')])).body).toMatchObject(budget(8192));
  });

  test('a model that binds its thinking to the prompt is told to drop what no longer fits', async () => {
    const { body, headers } = await sentTo(
      'anthropic:claude-opus-5-5',
      {},
      { headers: { 'Anthropic-Beta': 'mine' } },
    );
    expect(body.thinking).toEqual({
      type: 'adaptive',
      block_binding: { prefix_mismatch_behavior: 'drop_block' },
    });
    expect(headers['anthropic-beta']).toBe('mine,thinking-binding-controls-2026-08-01');
  });

  test.each([
    ['anthropic', 'messages.1.content.0: Invalid `signature` in `thinking` block'],
    ['openai', 'The encrypted content for item rs_0 could not be verified.'],
  ] as const)(
    '%s is asked again, once, without a signature that it no longer takes',
    async (api, message) => {
      const refusal = { error: { status: 400, message } };
      const { model, requests } = await serve(api, ({ index, raw }) =>
        index > 2 || raw.includes('signature-0') ? refusal : { reasoning: 'Hm', text: 'Hello' },
      );
      const history = [user('Hi'), (await requestModel(model, { prompt: 'Hi' })).message, user('More')];
      expect((await requestModel(model, { history })).warnings).toEqual([
        expect.stringContaining('no longer'),
      ]);
      expect(await failureOf(requestModel(model, { history }))).toMatchObject({ status: 400 });
      expect(requests).toHaveLength(5);
    },
  );
});

describe('profiles', () => {
  test.each<[string, ModelSettings, boolean[]]>([
    ['openai:gpt-5', { thinking: 'high' }, [true, true, true]],
    [SONNET, {}, [true, true, false]],
    [SONNET, { thinking: true }, [false, true, false]],
    [SONNET, { providerOptions: { anthropic: budget(2000) } }, [false, true, false]],
    ['anthropic:claude-opus-4-6', { thinking: true }, [false, true, false]],
    ['anthropic:claude-sonnet-4-0', { thinking: true }, [false, false, false]],
    ['deepseek:deepseek-v4-flash', {}, [false, false, true]],
    ['deepseek:deepseek-v4-flash', { thinking: false }, [true, false, true]],
  ])('%s with %j supports %j', (id, settings, [forcedTool, nativeOutput, jsonMode]) => {
    expect(defineModel(id).supports?.(settings)).toEqual({ forcedTool, nativeOutput, jsonMode });
  });

  test('a profile names the family, and overrides it', async () => {
    const { body, warnings } = await sentTo(
      'azure:prod',
      { settings: { temperature: 0, seed: 1, maxTokens: 900, thinking: 'minimal' } },
      { profile: { like: 'gpt-5', maxTokens: 500, unsupportedSettings: ['seed'], files: undefined } },
    );
    expect(body).toMatchObject({ model: 'prod', reasoning_effort: 'minimal', max_completion_tokens: 500 });
    expect(warnings.map((warning) => warning.split(' ')[0])).toEqual(['seed', 'temperature', 'maxTokens']);
  });

  test('a profile that is misspelt, or that a bridged model cannot follow, is refused', () => {
    expect(() => defineModel('openai:m', { profile: { forcedTools: false } as object })).toThrow(
      /forcedTools/,
    );
    expect(() => defineModel('google:m', { profile: { files: [] } })).toThrow(/takes only/);
    expect(defineModel('google:m', { profile: { forcedTool: false } }).supports?.({}).forcedTool).toBe(false);
  });
});

describe('formats', () => {
  const schema = {
    type: 'object',
    properties: { a: { type: 'string' }, b: { type: 'string' } },
    required: ['a'],
  };
  const format = { type: 'json-schema', name: 'answer', schema, strict: true } as const;

  test.each(APIS)('%s is sent a strict schema, and its text is mapped back', async (api) => {
    const text = api === 'anthropic' ? '{"a":"x"}' : '{"a": "x", "b": null}';
    const { model, requests } = await serve(api, () => text);
    expect(await requestModel(model, { prompt: 'Hi', format })).toMatchObject({
      text: '{"a":"x"}',
      warnings: [],
    });
    const closed = { schema: { additionalProperties: false } };
    expect(requests[0]?.body).toMatchObject(
      {
        openai: { text: { format: { type: 'json_schema', name: 'answer', strict: true, ...closed } } },
        'openai-chat': { response_format: { type: 'json_schema', json_schema: { strict: true, ...closed } } },
        anthropic: { output_config: { format: { type: 'json_schema', ...closed } } },
      }[api],
    );
  });

  test.each([
    ['{"response": [1]}', '[1]'],
    ['{"response": [1', '{"response": [1'],
  ])('a schema that is no object is wrapped, and %s comes back as %s', async (written, text) => {
    const { model } = await serve('openai', () => written);
    const list = { ...format, schema: { type: 'array', items: { type: 'number' } } };
    expect((await requestModel(model, { prompt: 'Hi', format: list })).text).toBe(text);
  });

  test.each([
    ['deepseek:deepseek-chat', schema, { type: 'json_object' }],
    ['groq:openai/gpt-oss-120b', schema, undefined],
    [SONNET, { type: 'object' }, undefined],
  ])('%s is asked in words for a schema that it cannot enforce', async (id, schema, mode) => {
    const { body, raw, warnings } = await sentTo(id, { tools, format: { ...format, schema } });
    expect(body.response_format ?? body.output_config).toEqual(mode);
    expect(raw).toContain(JSON.stringify(JSON.stringify(schema)).slice(1));
    expect(warnings).toEqual([expect.stringContaining('in words')]);
  });
});

describe('caching', () => {
  const input = { tools, instructions: 'Be brief.' };

  test('Anthropic gets points on its tools and system prompt, and one that follows the transcript', async () => {
    const cache_control = { type: 'ephemeral', ttl: '1h' };
    const { body } = await sentTo(SONNET, { ...input, settings: { cache: '1h' } });
    expect(body).toMatchObject({ cache_control, tools: [{ cache_control }], system: [{ cache_control }] });
  });

  test.each<[string, ModelSettings, number]>([
    [SONNET, {}, 3],
    [SONNET, { cache: false }, 0],
    [SONNET, { providerOptions: { anthropic: { cache_control: { type: 'ephemeral' } } } }, 1],
    ['openrouter:anthropic/claude-sonnet-4.5', {}, 2],
    ['openrouter:openai/gpt-5', { cache: true }, 0],
  ])('%s with %j gets %i points', async (id, settings, points) => {
    expect((await sentTo(id, { ...input, settings })).raw.split('cache_control')).toHaveLength(points + 1);
  });

  test('through OpenRouter only the markers move from step to step', async () => {
    const { model, requests } = await serveId('openrouter:anthropic/claude-sonnet-4.5', () => ({
      toolCalls: [{ name: 'a' }],
    }));
    const history = [user('Hi')];
    for (let step = 0; step < 4; step++)
      history.push((await requestModel(model, { ...input, history })).message);
    const bare = requests.map(({ raw }) => raw.replaceAll(',"cache_control":{"type":"ephemeral"}', ''));
    for (const earlier of bare) expect(bare.at(-1)).toContain(earlier.slice(0, -2));
    expect(requests.at(-1)?.raw.split('cache_control')).toHaveLength(4);
  });
});
