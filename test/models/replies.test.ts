import { type Message, requestModel } from 'perdure';
import { describe, expect, test } from 'vitest';
import { APIS } from '../support/provider.js';
import { brokenRules } from './rules.js';
import { serve, user } from './serve.js';

const MODES = APIS.flatMap((api) => [true, false].map((stream) => ({ api, stream })));

describe.each(MODES)('$api, stream: $stream', ({ api, stream }) => {
  test('gives text, calls and usage, and deltas only when it streams', async () => {
    const toolCalls = [
      { name: 'a', args: { city: 'Zürich 🏔' } },
      { name: 'b', args: {} },
    ];
    const { model, requests } = await serve(api, () => ({
      reasoning: 'Let me see',
      text: 'One moment',
      toolCalls,
    }));
    const deltas: string[] = [];
    const written: string[] = [];
    const result = await requestModel(model, {
      prompt: 'Hi',
      stream,
      onDelta(delta) {
        if (delta.type !== 'tool-call') deltas.push(`${delta.type}:${delta.text}`);
        else written[delta.index] = (written[delta.index] ?? delta.name) + delta.text;
      },
    });

    expect(result).toMatchObject({ text: 'One moment', toolCalls, finishReason: 'tool_calls', warnings: [] });
    expect(result.usage).toMatchObject({ requests: 1, inputTokens: 10, outputTokens: 5 });
    expect(result.usage.costUsd).toBeGreaterThan(0);
    expect(written).toEqual(stream ? toolCalls.map(({ name, args }) => name + JSON.stringify(args)) : []);
    expect(deltas).toEqual(
      stream ? ['reasoning:Let ', 'reasoning:me ', 'reasoning:see', 'text:One ', 'text:moment'] : [],
    );
    expect(requests).toMatchObject([
      { body: { stream }, aborted: false, headers: { authorization: 'Bearer sk-mock-provider-key' } },
    ]);
    expect(requests[0]?.body).not.toHaveProperty('tool_choice');
  });

  test('reports usage that the provider left out as unknown', async () => {
    const { model } = await serve(api, () => ({ text: 'Hi', usage: null }));
    const { usage } = await requestModel(model, { prompt: 'Hi', stream });
    expect(usage).toMatchObject({ requests: 1, inputTokens: null, outputTokens: null, costUsd: null });
  });

  test.each(['length', 'content_filter'] as const)('reports a %s finish', async (finish) => {
    const { model } = await serve(api, () => ({ text: 'Half', finish }));
    expect(await requestModel(model, { prompt: 'Hi', stream })).toMatchObject({
      text: 'Half',
      finishReason: finish,
    });
  });

  test('sends signed reasoning and the call id back exactly', async () => {
    const { model, requests } = await serve(api, () => ({
      reasoning: 'Think',
      toolCalls: [{ name: 'a', id: 'theirs' }],
    }));
    const { message, toolCalls } = await requestModel(model, { prompt: 'Hi', stream });
    const result: Message = {
      role: 'tool',
      callId: toolCalls[0]?.id ?? '',
      tool: 'a',
      outcome: 'failed',
      content: 'No',
    };
    await requestModel(model, { history: [user('Hi'), message, result], stream });

    const { input, messages } = requests[1]?.body ?? {};
    const expected = {
      openai: [
        {
          type: 'reasoning',
          id: 'rs_0',
          encrypted_content: 'signature-0',
          summary: [{ type: 'summary_text', text: 'Think' }],
        },
        { type: 'function_call', id: 'fc_0_0', call_id: 'theirs', name: 'a', arguments: '{}' },
        { type: 'function_call_output', call_id: 'theirs', output: 'No' },
      ],
      'openai-chat': [
        {
          role: 'assistant',
          content: null,
          reasoning_content: 'Think',
          tool_calls: [{ id: 'theirs', type: 'function', function: { name: 'a', arguments: '{}' } }],
        },
        { role: 'tool', tool_call_id: 'theirs', content: 'No' },
      ],
      anthropic: [
        {
          role: 'assistant',
          content: [
            { type: 'thinking', thinking: 'Think', signature: 'signature-0' },
            { type: 'tool_use', id: 'theirs', name: 'a', input: {} },
          ],
        },
        {
          role: 'user',
          content: [{ type: 'tool_result', tool_use_id: 'theirs', content: 'No', is_error: true }],
        },
      ],
    };
    expect(input ?? messages).toEqual([expect.objectContaining({ role: 'user' }), ...expected[api]]);
  });

  const nested = (depth: number) => `${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`;
  test.each([
    ['end midway', '{"city":'],
    ['are nested 201 deep', nested(201)],
  ])('marks arguments that %s, and the next request is valid', async (_, args) => {
    const { model, requests } = await serve(api, () => ({ toolCalls: [{ name: 'a', args }] }));
    const { message, toolCalls } = await requestModel(model, { prompt: 'Hi', stream });
    expect(toolCalls[0]?.args).toEqual({});
    expect(toolCalls[0]?.malformedArgs).toBeTruthy();
    await requestModel(model, { history: [user('Hi'), message], stream });
    expect(requests.flatMap(brokenRules)).toEqual([]);
  });

  test('takes arguments nested 200 deep', async () => {
    const { model } = await serve(api, () => ({ toolCalls: [{ name: 'a', args: nested(200) }] }));
    const { toolCalls } = await requestModel(model, { prompt: 'Hi', stream });
    expect(JSON.stringify(toolCalls[0]?.args)).toBe(nested(200));
  });

  test('reads no arguments as {}, unless the reply was cut off there', async () => {
    const call = { name: 'a', args: '' };
    const { model } = await serve(api, () => ({ toolCalls: [call, call], finish: 'length' }));
    const { toolCalls } = await requestModel(model, { prompt: 'Hi', stream });
    expect(toolCalls.map(({ args, malformedArgs }) => [args, malformedArgs])).toEqual([
      [{}, undefined],
      [{}, '(cut off)'],
    ]);
  });

  test.each([{}, { text: ' ' }, { reasoning: 'Hmm' }])(
    'sends nothing of the reply %j back',
    async (reply) => {
      const { model, requests } = await serve(api, () => reply);
      const { message } = await requestModel(model, { prompt: 'Hi', stream });
      await requestModel(model, { history: [user('Hi'), message], prompt: 'Well?', stream });
      expect(requests[1]?.body.input ?? requests[1]?.body.messages).toMatchObject([{ role: 'user' }]);
    },
  );
});
