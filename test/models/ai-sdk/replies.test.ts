import { type Message, type ModelRequest, requestModel } from 'perdure';
import { describe, expect, test } from 'vitest';
import type { ModelDelta } from '../../../src/agent/types/model.js';
import { PREFIXES, serve } from './server.js';
import { awsFrame, converse, gemini } from './wire-formats.js';

const prompt = 'Hi';
const tools: ModelRequest['tools'] = [{ name: 'look', parameters: { type: 'object' } }];
const hi: Message = { role: 'user', parts: [{ type: 'text', text: prompt }] };
const withParts = (parts: object[], more: object = {}) => ({
  answer: gemini({}, { content: { role: 'model', parts }, ...more }),
});

describe.each(PREFIXES)('%s', (prefix) => {
  test.each([true, false])(
    'gives reasoning, text, calls, usage and cost, with stream: %s',
    async (stream) => {
      const calls = [
        { name: 'look', args: { at: 'Zürich 👋' }, id: 'a' },
        { name: 'look', args: { at: 'Oslo' }, id: 'b' },
      ];
      const name = {
        name: { cohere: 'command-a-03-2025', 'google-cloud': 'gemini-3.8-flash' }[prefix as string],
      };
      const { model } = await serve(
        prefix,
        [{ reasoning: 'Let me see.', text: 'One moment now.', calls }],
        name,
      );
      const deltas: ModelDelta[] = [];
      const result = await requestModel(model, {
        prompt,
        tools,
        stream,
        onDelta: (delta) => deltas.push(delta),
      });

      expect(result.message.parts).toMatchObject([
        { type: 'reasoning', text: 'Let me see.' },
        { type: 'text', text: 'One moment now.' },
        ...calls.map(({ id, args }) => ({ type: 'tool-call', providerId: id, args })),
      ]);
      expect(result).toMatchObject({
        finishReason: 'tool_calls',
        warnings: [],
        usage: { inputTokens: 10, outputTokens: 5 },
      });
      expect(result.usage.cacheReadTokens).toBe(prefix === 'cohere' ? 0 : 4);
      expect(result.usage.costUsd).toBeGreaterThan(0);
      const written: Record<string, string> = {};
      for (const delta of deltas) {
        const key = delta.type === 'tool-call' ? `${delta.name} ${delta.index}` : delta.type;
        written[key] = (written[key] ?? '') + delta.text;
      }
      const all = {
        reasoning: 'Let me see.',
        text: 'One moment now.',
        'look 0': '{"at":"Zürich 👋"}',
        'look 1': '{"at":"Oslo"}',
      };
      expect(written).toEqual(stream ? all : {});
    },
  );
});

describe('Gemini', () => {
  test('gets back a signature that came after its text', async () => {
    const { model, requests } = await serve('google', [{ text: 'Hello there.', signature: 'c2ln' }]);
    const { message } = await requestModel(model, { prompt });
    await requestModel(model, { history: [hi, message], prompt });
    expect(requests[1]?.body.contents).toContainEqual({
      role: 'model',
      parts: [{ text: 'Hello there.', thoughtSignature: 'c2ln' }],
    });
  });

  test('is asked again without its signatures when it no longer takes them', async () => {
    const refusal = { status: 400, body: { error: { message: 'Corrupted thought signature.' } } };
    const { model, requests } = await serve('google', [
      { text: 'One.', signature: 'c2ln' },
      { answer: refusal },
      { text: 'Two.' },
    ]);
    const { message } = await requestModel(model, { prompt });
    const { text, warnings } = await requestModel(model, { history: [hi, message], prompt });
    expect([text, warnings.length]).toEqual(['Two.', 1]);
    expect(requests.map(({ raw }) => raw.includes('c2ln'))).toEqual([false, true, false]);
  });

  test.each([true, false])('cites the stretch that a source supports, with stream: %s', async (stream) => {
    const groundingMetadata = {
      groundingChunks: [
        { web: { uri: 'https://a.example', title: 'A' } },
        { web: { uri: 'https://b.example' } },
      ],
      groundingSupports: [
        { segment: { startIndex: 9, endIndex: 18, text: 'It rains.' }, groundingChunkIndices: [0] },
      ],
    };
    const { model } = await serve('google', [
      withParts([{ text: 'Grüße. It rains.' }], { groundingMetadata }),
    ]);
    const { message } = await requestModel(model, { prompt, stream });
    expect(message.parts).toMatchObject([
      {
        citations: [
          { url: 'https://a.example', title: 'A', start: 7, end: 16 },
          { url: 'https://b.example' },
        ],
      },
    ]);
  });

  test('keeps a generated image and the code that it ran, and is sent back only the image', async () => {
    const { model, requests } = await serve('google', [
      withParts([
        { executableCode: { language: 'PYTHON', code: 'plot()' } },
        { codeExecutionResult: { outcome: 'OUTCOME_OK' } },
        { inlineData: { mimeType: 'image/png', data: 'cG5n' }, thoughtSignature: 'c2ln' },
      ]),
    ]);
    const { message, toolCalls } = await requestModel(model, { prompt });
    expect(toolCalls).toEqual([]);
    expect(message.parts).toMatchObject([
      { type: 'native' },
      { type: 'native' },
      { type: 'file', data: 'cG5n' },
    ]);
    await requestModel(model, { history: [hi, message], prompt });
    expect(requests[1]?.body.contents).toContainEqual({
      role: 'model',
      parts: [{ inlineData: { mimeType: 'image/png', data: 'cG5n' }, thoughtSignature: 'c2ln' }],
    });
  });

  test("counts what Google's own tools read as input, and names the version that answered", async () => {
    const usageMetadata = { promptTokenCount: 10, toolUsePromptTokenCount: 90, candidatesTokenCount: 1 };
    const body = { ...gemini({ text: 'Hi' }).body, usageMetadata, modelVersion: 'gemini-3-flash-001' };
    const { model } = await serve('google', [{ answer: { body } }]);
    expect(await requestModel(model, { prompt, stream: false })).toMatchObject({
      usage: { inputTokens: 100 },
      message: { model: 'gemini-3-flash-001' },
    });
  });

  test.each([
    ['MAX_TOKENS', 'length'],
    ['SAFETY', 'content_filter'],
    ['IMAGE_PROHIBITED_CONTENT', 'content_filter'],
    ['OTHER', 'stop'],
  ])('the finish reason %s is %s', async (reason, finishReason) => {
    const { model } = await serve('google', [{ answer: gemini({ text: 'Hi' }, { finishReason: reason }) }]);
    expect(await requestModel(model, { prompt })).toMatchObject({ finishReason });
  });
});

test('a Bedrock call that is cut off before its arguments never runs', async () => {
  const frames = [
    awsFrame('contentBlockStart', {
      contentBlockIndex: 0,
      start: { toolUse: { toolUseId: 'a', name: 'look' } },
    }),
    awsFrame('contentBlockStop', { contentBlockIndex: 0 }),
    awsFrame('messageStop', { stopReason: 'max_tokens' }),
  ];
  const { model } = await serve('bedrock', [{ answer: { frames } }]);
  expect(await requestModel(model, { prompt, tools })).toMatchObject({
    finishReason: 'length',
    toolCalls: [{ malformedArgs: '(cut off)' }],
    usage: { inputTokens: null },
  });
});

test('a whole Bedrock reply may hold any extra fields, and calls that Bedrock ran itself', async () => {
  const content = [
    { toolUse: { toolUseId: 'a', name: 'run', input: {}, type: 'server_tool_use' } },
    { text: 'Four.' },
  ];
  const body = {
    ...converse({}).body,
    output: { message: { role: 'assistant', content } },
    additionalModelResponseFields: 'any',
  };
  const { model } = await serve('bedrock', [{ answer: { body } }]);
  expect(await requestModel(model, { prompt, stream: false })).toMatchObject({
    text: 'Four.',
    toolCalls: [],
  });
});

test('a stream that is slow but never silent for the idle timeout is read to its end', async () => {
  const answer = { ...converse({ text: 'a '.repeat(30) }), pauseMs: 40 };
  const { model } = await serve('bedrock', [{ answer }], { policy: { idleTimeout: 1000 } });
  expect((await requestModel(model, { prompt })).text).toBe('a '.repeat(30));
});
