import { defineAgent, requestModel } from 'perdure';
import { runDirect } from 'perdure/testing';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { events, json, serveId } from './serve.js';

const prompt = 'How much is left?';
const R1 = 'deepseek-r1-distill-llama-8b';

function streamOf(pieces: string[], ...more: object[]) {
  const chunks = [...more, ...pieces.map((content) => ({ content }))].map((delta) => ({
    choices: [{ delta }],
  }));
  return events(...chunks, { choices: [{ finish_reason: 'stop' }] }, '[DONE]');
}

/** Reads `content` whole, as one delta and character by character, and returns what all of those give. */
async function read(content: string, name = R1, fields: object = {}) {
  const replies = [
    json({ choices: [{ message: { content, ...fields } }] }),
    streamOf([content], fields),
    streamOf([...content], fields),
  ];
  const { model } = await serveId(`openai-compatible:${name}`, ({ index }) => replies[index] ?? '');
  const results = [];
  for (const _ of replies) {
    let live = '';
    const { text, message } = await requestModel(model, {
      prompt,
      onDelta(delta) {
        if (delta.type === 'text') live += delta.text;
      },
    });
    expect(live).toBe(text);
    results.push({ text, reasoning: message.parts.find((part) => part.type === 'reasoning')?.text });
  }
  expect(results).toEqual([results[0], results[0], results[0]]);
  return results[0];
}

test.each([
  ['<thinking>', '</thinking>'],
  ['<thought>', '</thought>'],
  ['<seed:think>', '</seed:think>'],
  ['[THINK]', '[/THINK]'],
  ['◁think▷', '◁/think▷'],
  ['<|channel>thought', '<channel|>'],
  ['<|begin_of_thought|>', '<|end_of_thought|>'],
])('reasoning between %s and %s is split off', async (open, close) => {
  expect(await read(`${open}9 less 2${close}Seven.`, 'any')).toEqual({
    reasoning: '9 less 2',
    text: 'Seven.',
  });
});

describe('a closing tag with no opening tag', () => {
  test.each([
    ['9 less 2\n</think>\n\nSeven.', '9 less 2', 'Seven.'],
    ['9 less 2.</think>7', '9 less 2.', '7'],
    ['I say "seven"</think>Seven.', 'I say "seven"', 'Seven.'],
    ['9 less 2. </think> Seven.', '9 less 2.', 'Seven.'],
    ['Not `</think>` yet.\n</think>\nSeven.', 'Not `</think>` yet.', 'Seven.'],
    ['Hm.\n</think>\nWrite </think> last.', 'Hm.', 'Write </think> last.'],
    ['\n</think>\n\nSeven.', undefined, 'Seven.'],
  ])('ends the reasoning in %j', async (content, reasoning, text) => {
    expect(await read(content)).toEqual({ reasoning, text });
  });

  test('may stand before a tool call', async () => {
    const tool_calls = [{ id: 'x', function: { name: 'balance', arguments: '{}' } }];
    expect(await read('I need the balance.\n</think>\n\n', R1, { tool_calls })).toEqual({
      reasoning: 'I need the balance.',
      text: '',
    });
  });

  test('is text after reasoning that the server has split off, unless it comes first', async () => {
    const fields = { reasoning_content: 'Hm.' };
    expect(await read('One\n</think>\nTwo', R1, fields)).toEqual({
      reasoning: 'Hm.',
      text: 'One\n</think>\nTwo',
    });
    expect(await read('</think>\nTwo', R1, fields)).toEqual({ reasoning: 'Hm.', text: 'Two' });
  });

  test("is withdrawn from a run's events when the model is not known to write it", async () => {
    const { model } = await serveId('openai-compatible:local', () =>
      streamOf(['9 less 2\n</thi', 'nk>\n\nSeven.']),
    );
    const result = await runDirect(defineAgent({ name: 'sums', model }), { prompt });
    let shown = '';
    for (const event of result.events) {
      if (event.type === 'text-delta') shown += event.text;
      if (event.type === 'model-discarded') shown = '';
    }
    expect([result.output, shown, result.usage.requests]).toEqual(['Seven.', 'Seven.', 1]);
  });

  test('may stand before a structured output', async () => {
    const { model } = await serveId('openai-compatible:local', () =>
      streamOf(['Is it {"left":9}? No.\n</think>\n', '{"left":7}']),
    );
    const output = z.object({ left: z.int() });
    const agent = defineAgent({ name: 'sums', model, output, outputMode: 'prompted' });
    expect((await runDirect(agent, { prompt })).output).toEqual({ left: 7 });
  });
});

test.each([
  'Seven.',
  'The tag </think> ends the reasoning.',
  '</think> is the closing tag.',
  'Split at `</think>` or "</think>" first.',
  'Like so:\n```\nHm.\n</think>\nSeven.\n```\nThat is all.',
  'It writes\n<think>\nHm.\n</think>\nand then answers.',
  'The closing tag is:\n</think>',
  '{"template":"Hm.</think>Seven."}',
  '<reasoning>9 less 2</reasoning><answer>7</answer>',
])('the answer %j stays whole', async (text) => {
  for (const name of [R1, 'any']) expect(await read(text, name)).toEqual({ text, reasoning: undefined });
});

test('<reasoning> is a tag of gpt-oss', async () => {
  const content = '<reasoning>9 less 2</reasoning>Seven.';
  const { model } = await serveId('openai-compatible:gpt-oss-20b', () =>
    json({ model: 'openai.gpt-oss-20b-1:0', choices: [{ message: { content } }] }),
  );
  expect((await requestModel(model, { prompt })).text).toBe('Seven.');
});

test.each(['openai-chat:gpt-6.1-terra', 'openrouter:anthropic/claude-sonnet-5.5'])(
  '%s has no chat template, so tags in its text are part of the answer',
  async (id) => {
    for (const text of [
      'End the template with:\n</think>\nThen restart it.',
      '<thinking>Hm.</thinking> Yes.',
    ]) {
      const { model } = await serveId(id, () => text);
      const pieces: string[] = [];
      const result = await requestModel(model, { prompt, onDelta: (delta) => pieces.push(delta.text) });
      expect([result.text, pieces.join('')]).toEqual([text, text]);
    }
  },
);
