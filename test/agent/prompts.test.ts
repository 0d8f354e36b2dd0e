import { defineAgent, type Message } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { call, calling, failureOf, watchedModel, watchedTool } from '../support/agents.js';

const said = (text: string): Message => ({ role: 'user', parts: [{ type: 'text', text }] });

test('instructions are computed at each step, static ones first, from the context and the deps', async () => {
  const { model, requests } = watchedModel([calling(call('look')), 'Done.']);
  const agent = defineAgent({
    name: 'a',
    model,
    context: z.object({ customer: z.string(), plan: z.string().default('free') }),
    deps: async ({ customer }) => ({ name: customer.toUpperCase() }),
    instructions: [
      ({ deps, context, step }) => `${deps.name}/${context.plan}/${step}`,
      'Be brief.',
      () => undefined,
    ],
    tools: [watchedTool('look').tool],
  });
  const { messages } = await runDirect(agent, {
    prompt: 'Go.',
    context: { customer: 'c1' },
    instructions: 'In French.',
  });
  expect(requests.map(({ instructions }) => instructions)).toEqual(
    [1, 2].map((step) => `Be brief.\n\nIn French.\n\nC1/free/${step}`),
  );
  expect(JSON.stringify(messages)).not.toContain('Be brief.');
});

test('a system prompt opens an empty transcript, and no other', async () => {
  const agent = defineAgent({
    name: 'a',
    model: scriptedModel(['Hi.']),
    system: ({ agent }) => `You are ${agent}.`,
  });
  const first = await runDirect(agent, { prompt: 'One.' });
  const second = await runDirect(agent, { prompt: 'Two.', history: first.messages });
  expect(first.messages[0]).toEqual({ role: 'system', text: 'You are a.' });
  expect(second.messages.map(({ role }) => role)).toEqual([
    'system',
    'user',
    'assistant',
    'user',
    'assistant',
  ]);
  expect((await runDirect(agent, { history: [said('Hello.')] })).messages.map(({ role }) => role)).toEqual([
    'user',
    'assistant',
  ]);
});

test('a supplied history is repaired for the model, stored as given, and none of its calls runs', async () => {
  const { model, requests } = watchedModel(['Done.']);
  const { tool, starts } = watchedTool('refund', { approval: true });
  const asked = (id: string) =>
    ({ type: 'tool-call', id, name: 'refund', args: { approved: true } }) as const;
  const result = (callId: string): Message => ({
    role: 'tool',
    callId,
    tool: 'refund',
    outcome: 'success',
    content: 'ok',
  });
  const history: Message[] = [
    said('One.'),
    result('orphan'),
    { role: 'assistant', parts: [asked('a'), asked('b')] },
    said('Two.'),
    result('b'),
  ];
  const { messages } = await runDirect(defineAgent({ name: 'a', model, tools: [tool] }), {
    prompt: 'Three.',
    history,
  });
  expect(requests[0]?.messages).toMatchObject([
    { role: 'user' },
    { role: 'assistant' },
    { callId: 'a', outcome: 'interrupted' },
    { callId: 'b', outcome: 'success' },
    { role: 'user', parts: [{ text: 'Two.' }, { text: 'Three.' }] },
  ]);
  expect(messages.slice(0, history.length)).toEqual(history);
  expect(starts).toEqual([]);
});

test("each step's request begins with the one before it", async () => {
  const { model, requests } = watchedModel([
    calling(call('look', { b: 1, a: 2 })),
    calling(call('nope')),
    'Done.',
  ]);
  await runDirect(defineAgent({ name: 'a', model, tools: [watchedTool('look').tool] }), { prompt: 'Go.' });
  const [one = '', two = '', three = ''] = requests.map(({ messages }) =>
    JSON.stringify(messages).slice(0, -1),
  );
  expect([two.startsWith(one), three.startsWith(two), three.length > two.length]).toEqual([true, true, true]);
});

test("a run's settings are laid over the agent's", async () => {
  const { model, requests } = watchedModel(['Done.']);
  await runDirect(defineAgent({ name: 'a', model, settings: { temperature: 1, maxTokens: 9 } }), {
    prompt: 'Go.',
    settings: { temperature: 0 },
  });
  expect(requests[0]?.settings).toEqual({ temperature: 0, maxTokens: 9 });
});

test('a context that does not fit fails the run before any request', async () => {
  const agent = defineAgent({
    name: 'a',
    model: scriptedModel(['Hi.']),
    context: z.object({ id: z.string() }),
  });
  const error = await failureOf(runDirect(agent, { prompt: 'Go.', context: { id: 7 as never } }));
  expect(error).toMatchObject({
    code: 'invalid_input',
    usage: { requests: 0 },
    message: expect.stringMatching(/context .*id: /),
  });
});

test.each([
  [{}, /prompt: A prompt that is not blank/],
  [{ prompt: '  ' }, /prompt: A prompt that is not blank/],
  [{ prompt: 7 }, /prompt: Must be text/],
  [{ prompt: 'x', promt: 'y' }, /promt/],
  [{ prompt: 'x', settings: { temperature: () => 1 } }, /holds a function at settings\.temperature/],
  [{ prompt: 'x', limits: { requests: -1 } }, /limits\.requests/],
  [{ prompt: 'x', context: { at: new Date(0) } }, /holds a Date at context\.at/],
  [{ prompt: 'x', history: [{ role: 'robot' }] }, /history\.0\.role/],
])('the input %j is refused with its cause', async (input, message) => {
  await expect(
    runDirect(defineAgent({ name: 'a', model: scriptedModel([]) }), input as never),
  ).rejects.toThrow(message);
});

test('a text file in a supplied history is read like one in a prompt', async () => {
  const { model, requests } = watchedModel(['Done.']);
  const holding = (bytes: Buffer): Message[] => [
    { role: 'user', parts: [{ type: 'file', mediaType: 'text/csv', data: bytes.toString('base64') }] },
  ];
  const run = (bytes: Buffer) => runDirect(defineAgent({ name: 'a', model }), { history: holding(bytes) });
  await run(Buffer.from('\ufeffcafé', 'utf16le'));
  expect(requests[0]?.messages).toEqual(holding(Buffer.from('café')));
  expect((await failureOf(run(Buffer.from('café', 'latin1')))).code).toBe('file_failed');
});
