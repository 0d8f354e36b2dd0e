import fc from 'fast-check';
import { requestModel } from 'perdure';
import { describe, expect, test } from 'vitest';
import { events, failureOf, json, serve, user } from './serve.js';

const prompt = 'Hi';

describe('Chat Completions', () => {
  const delta = (fields: object | null) => ({ choices: [{ delta: fields }] });
  const END = [{ choices: [{ finish_reason: 'stop' }] }, '[DONE]'];
  const streamed = async (...chunks: unknown[]) =>
    requestModel((await serve('openai-chat', () => events(...chunks, ...END))).model, { prompt });
  const piece = (index: number | undefined, id: string, name: string | undefined, args: unknown) =>
    delta({ tool_calls: [{ index, id, function: { name, arguments: args } }] });

  test('takes null choices, null deltas and cumulative usage', async () => {
    const usage = (completion_tokens: number) => ({
      prompt_tokens: 9,
      completion_tokens,
      prompt_cache_hit_tokens: 4,
      cost: 0.5,
    });
    const result = await streamed({ choices: null, usage: usage(1) }, delta(null), delta({ content: 'Hi' }), {
      choices: [],
      usage: usage(2),
    });
    expect(result).toMatchObject({
      text: 'Hi',
      usage: { inputTokens: 9, outputTokens: 2, cacheReadTokens: 4, costUsd: 0.5 },
    });
  });

  test.each([
    [
      'interleaved',
      [piece(0, 'x', 'a', '{"n"'), piece(1, 'y', 'b', '{"n":2}'), piece(0, '', undefined, ':1}')],
    ],
    ['all at index 0', [piece(0, 'x', 'a', '{"n":1}'), piece(0, 'y', 'b', '{"n":2}')]],
    ['with no index or id', [piece(undefined, '', 'a', '{"n":1}'), piece(undefined, '', 'b', { n: 2 })]],
    [
      'with repeated names',
      [piece(0, 'x', 'a', '{"n"'), piece(0, 'x', 'a', ':1}'), piece(1, 'x', 'b', '{"n":2}')],
    ],
  ])('assembles calls that arrive %s', async (_, pieces) => {
    const { toolCalls, finishReason } = await streamed(...pieces);
    expect(toolCalls).toMatchObject([
      { name: 'a', args: { n: 1 } },
      { name: 'b', args: { n: 2 } },
    ]);
    expect(toolCalls[0]?.id).not.toBe(toolCalls[1]?.id);
    expect(finishReason).toBe('tool_calls');
  });

  test('splits off <think> tags, wherever tokens and bytes are cut', async () => {
    const characters = [...'\n<think>a < b 🤔</think>Use <think> é'];
    let chunks: Uint8Array[] = [];
    const { model } = await serve('openai-chat', () => ({
      raw: { contentType: 'text/event-stream', chunks },
    }));
    const cuts = (length: number) => fc.array(fc.nat(length)).map((at) => [0, ...at.sort((a, b) => a - b)]);
    await fc.assert(
      fc.asyncProperty(
        cuts(characters.length),
        cuts(500),
        fc.constantFrom('\n', '\r\n', '\r'),
        async (tokens, bytes, newline) => {
          const deltas = tokens.map((from, at) =>
            delta({ content: characters.slice(from, tokens[at + 1]).join('') }),
          );
          const body = Buffer.from(
            events(...deltas, ...END)
              .raw?.chunks.join('')
              .trimEnd()
              .replaceAll('\n', newline) ?? '',
          );
          chunks = bytes.map((from, at) => body.subarray(from, bytes[at + 1]));
          const seen = { text: '', reasoning: '' };
          const { message } = await requestModel(model, {
            prompt,
            onDelta({ type, text }) {
              if (type !== 'tool-call') seen[type] += text;
            },
          });
          expect(seen).toEqual({ reasoning: 'a < b 🤔', text: 'Use <think> é' });
          expect(message.parts).toEqual([
            { type: 'reasoning', text: seen.reasoning },
            { type: 'text', text: seen.text },
          ]);
        },
      ),
      { seed: 5, numRuns: 40 },
    );
  });

  test('joins the pieces of signed reasoning details and sends them back', async () => {
    const detail = (fields: object) =>
      delta({ reasoning_details: [{ type: 'reasoning.text', index: 0, ...fields }] });
    const { message } = await streamed(
      detail({ text: 'a', signature: '' }),
      detail({ text: 'b' }),
      detail({ signature: 's' }),
      delta({ content: 'Hi' }),
    );
    const { model, requests } = await serve('openai-chat', () => 'Done.');
    await requestModel(model, { history: [user('Hi'), message], prompt });
    expect(requests[0]?.body.messages).toMatchObject([
      {},
      { reasoning_details: [{ text: 'ab', signature: 's' }] },
      {},
    ]);
  });

  test('reports a refusal as content_filter, not as text', async () => {
    expect(await streamed(delta({ refusal: 'No' }), delta({ refusal: '.' }))).toMatchObject({
      text: '',
      finishReason: 'content_filter',
      warnings: ['The model refused: No.'],
    });
  });

  test.each([
    [[delta({ content: 'Half' }), '[DONE]']],
    [[{ choices: [{ finish_reason: 'error' }] }, '[DONE]']],
  ])('retries a stream that says it is done but never finished (%#)', async (chunks) => {
    const { model } = await serve('openai-chat', () => events(...chunks));
    expect(await failureOf(requestModel(model, { prompt }))).toMatchObject({ retryable: true });
  });

  test('reports the text as a delta when a server ignores stream', async () => {
    const { model } = await serve('openai-chat', () =>
      json({ choices: [{ message: { content: 'Whole' } }] }),
    );
    const deltas: unknown[] = [];
    await requestModel(model, { prompt, onDelta: (each) => deltas.push(each) });
    expect(deltas).toEqual([{ type: 'text', text: 'Whole' }]);
  });
});
