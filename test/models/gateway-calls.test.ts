import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import fc from 'fast-check';
import { defineAgent, defineTool, fromAiSdk, type Model, requestModel } from 'perdure';
import { runDirect } from 'perdure/testing';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import type { MockReply } from '../support/provider.js';
import { events, json, serve } from './serve.js';

const prompt = 'Refund the order.';
const _ = undefined;
const FIVE = '{"cents":5}';
const five = { cents: 5 };
const UNREADABLE = 'unreadable';

type Piece = [index: number | undefined, id: string | undefined, name: string | undefined, args: unknown];
type Call = [id: string, args: string];

function chatStream(pieces: Piece[], finish_reason = 'tool_calls'): MockReply {
  const chunks = pieces.map(([index, id, name, args]) => ({
    choices: [{ delta: { tool_calls: [{ index, id, function: { name, arguments: args } }] } }],
  }));
  return events(...chunks, { choices: [{ delta: {}, finish_reason }] }, '[DONE]');
}

/** The arguments of each call of one reply. It also checks that the live deltas add up to them. */
async function argumentsFrom(model: Model): Promise<unknown[]> {
  const live: string[] = [];
  const { toolCalls } = await requestModel(model, {
    prompt,
    onDelta(delta) {
      if (delta.type === 'tool-call') live[delta.index] = (live[delta.index] ?? '') + delta.text;
    },
  });
  const all = toolCalls.map(({ args, malformedArgs }) => (malformedArgs === undefined ? args : UNREADABLE));
  if (!all.includes(UNREADABLE)) expect(Array.from(live, (text) => JSON.parse(text))).toEqual(all);
  return all;
}

const fromChat = async (pieces: Piece[], finish?: string) =>
  argumentsFrom((await serve('openai-chat', () => chatStream(pieces, finish))).model);

const item = ([call_id, args]: Call) => ({ type: 'function_call', call_id, name: 'refund', arguments: args });
const block = (id: string, input: unknown) => ({ type: 'tool_use', id, name: 'refund', input });
const chatBody = (calls: Call[]) => {
  const tool_calls = calls.map(([id, args]) => ({ id, function: { name: 'refund', arguments: args } }));
  return json({ choices: [{ message: { tool_calls }, finish_reason: 'tool_calls' }] });
};
const chatPieces = (calls: Call[], indexAt: (at: number) => number | undefined) =>
  chatStream(calls.map(([id, args], at) => [indexAt(at), id, 'refund', args]));
const anthropicStream = (calls: Call[], indexAt: (at: number) => number) =>
  events(
    { type: 'message_start', message: {} },
    ...calls.flatMap(([id, partial_json], at) => [
      { type: 'content_block_start', index: indexAt(at), content_block: block(id, {}) },
      { type: 'content_block_delta', index: indexAt(at), delta: { partial_json } },
    ]),
    { type: 'message_stop' },
  );
const responsesStream = (calls: Call[], finished = (args: string) => args) =>
  events(
    ...calls.flatMap(([id, delta], output_index) => [
      { type: 'response.output_item.added', output_index, item: item([id, '']) },
      { type: 'response.function_call_arguments.delta', output_index, delta },
      { type: 'response.output_item.done', output_index, item: item([id, finished(delta)]) },
    ]),
    { type: 'response.completed', response: {} },
  );

describe.each<[string, Parameters<typeof serve>[0] | 'bridge', (calls: Call[]) => MockReply]>([
  ['a Chat Completions body', 'openai-chat', chatBody],
  ['a stream with rising indexes', 'openai-chat', (calls) => chatPieces(calls, (at) => at)],
  ['a stream with one index', 'openai-chat', (calls) => chatPieces(calls, () => 0)],
  ['a stream with no indexes', 'openai-chat', (calls) => chatPieces(calls, () => undefined)],
  ['a Responses body', 'openai', (calls) => json({ output: calls.map(item) })],
  ['a Responses stream', 'openai', responsesStream],
  [
    'a Responses stream whose items hold placeholders',
    'openai',
    (calls) => responsesStream(calls, () => '{}'),
  ],
  [
    'an Anthropic body',
    'anthropic',
    (calls) => json({ content: calls.map(([id, args]) => block(id, args)) }),
  ],
  ['an Anthropic stream', 'anthropic', (calls) => anthropicStream(calls, (at) => at)],
  ['an Anthropic stream with one index', 'anthropic', (calls) => anthropicStream(calls, () => 0)],
  ['an AI SDK package', 'bridge', (calls) => chatPieces(calls, (at) => at)],
])('in %s', (_name, api, replyWith) => {
  async function modelFor(calls: Call[]) {
    const script = ({ index }: { index: number }) => (index ? 'Done.' : replyWith(calls));
    const served = await serve(api === 'bridge' ? 'openai-chat' : api, script);
    if (api !== 'bridge') return served;
    const gateway = createOpenAICompatible({ name: 'gateway', baseURL: served.provider.options.baseUrl });
    return { ...served, model: fromAiSdk(gateway('m')) };
  }
  const read = async (...calls: Call[]) => argumentsFrom((await modelFor(calls)).model);

  test('a repeated call runs once, and goes back to the provider once', async () => {
    const spellings = ['{"cents":5,"to":"a"}', '{ "cents": 5, "to": "a" }', '{"to":"a","cents":5}'];
    const { model, requests } = await modelFor(spellings.map((args) => ['call_x', args]));
    const refunds: unknown[] = [];
    const input = z.object({ cents: z.int(), to: z.string() });
    const refund = defineTool({ name: 'refund', input, execute: (args) => refunds.push(args) });
    await runDirect(defineAgent({ name: 'clerk', model, tools: [refund] }), { prompt });
    expect(refunds).toEqual([{ cents: 5, to: 'a' }]);
    expect(requests[1]?.raw.match(/call_x|call0\d+/g)).toEqual(['call_x', 'call_x']);
  });

  test('calls that differ in their id or their arguments are different calls', async () => {
    expect(await read(['x', FIVE], ['x', FIVE], ['y', FIVE], ['y', '{"cents":7}'])).toEqual([
      five,
      five,
      { cents: 7 },
    ]);
  });

  test('a copy with empty arguments is a placeholder', async () => {
    expect(await read(['x', '{}'], ['x', FIVE])).toEqual([five]);
  });

  if (api === 'bridge') return;

  test('equal calls with no ids are different calls', async () => {
    expect(await read(['', FIVE], ['', FIVE])).toEqual([five, five]);
  });

  test.each([`{}${FIVE}`, `${FIVE}{}`, `null${FIVE}`, `${FIVE}{"cents": 5}`, JSON.stringify(FIVE)])(
    'the arguments %s have one meaning',
    async (args) => expect(await read(['x', args])).toEqual([five]),
  );

  test.each([`${FIVE}{"cents":7}`, `${FIVE}}`, JSON.stringify('{"cents":9007199254740993}')])(
    'the arguments %s are not guessed at',
    async (args) => expect(await read(['x', args])).toEqual([UNREADABLE]),
  );
});

describe('a Chat Completions stream', () => {
  const more = (...fragments: unknown[]) => fragments.map((args): Piece => [0, _, _, args]);
  const named = (...fragments: unknown[]) => fragments.map((args): Piece => [0, 'x', 'refund', args]);

  test.each<[string, Piece[]]>([
    ['a placeholder first', [...named('{}'), ...more('{"cents":', ' 5}')]],
    ['placeholders of each kind', [...named(null), ...more('', 'null', '""', {}, FIVE, {}, 'null', '')]],
    ['the name in each piece', named('{}', '{"cents"', ':5}', '{}', '')],
    ['cumulative arguments', named('{}', '{"ce', '{"cents": ', '{"cents": 5}', '{"cents": 5}')],
    ['the arguments again at the end', [...named(''), ...more('{"cents"', ':5}', '{"cents": 5}')]],
    ['the whole call after a part of it', [...named('{"ce'), ...more('nts"'), ...named(FIVE)]],
    [
      'the call twice, in fragments',
      [...named(''), ...more('{"cents"', ':5}'), ...named(''), ...more('{', '"cents":5}')],
    ],
    [
      'a late name',
      [
        [0, 'x', _, '{"cents"'],
        [0, _, 'refund', ':5}'],
      ],
    ],
    [
      'a name in fragments',
      [
        [0, 'x', 'ref', ''],
        [0, _, 'und', FIVE],
      ],
    ],
    ['arguments as an object', named({}, five, five)],
    ['arguments encoded twice', [...named('"{\\"cents'), ...more('\\":5}"')]],
    ['a new id in each piece', [...named(''), [0, 'y', _, '{"cents"'], [0, 'z', _, ':5}']]],
    [
      'a new id and no index',
      [
        [_, 'x', 'refund', ''],
        [_, 'y', _, '{"cents"'],
        [_, 'z', _, ':5}'],
      ],
    ],
    [
      'a new id and the name in each piece',
      ['', '{"cents"', ':5}', '', FIVE].map((args, at) => [0, `x${at}`, 'refund', args]),
    ],
    ['a new index in each piece', [...named(''), [1, _, _, '{"cents"'], [2, _, _, ':5}']]],
    ['a new index, with the id and name', [...named('{"cents"'), [1, 'x', 'refund', ':5}']]],
  ])('with %s holds one call', async (_name, pieces) => {
    const { model } = await serve('openai-chat', () => chatStream(pieces));
    expect(await argumentsFrom(model)).toEqual([five]);
    expect((await requestModel(model, { prompt })).toolCalls[0]?.name).toBe('refund');
  });

  test.each<[string, Piece[], unknown[]]>([
    ['two tools under one index and id', [...named(FIVE), [0, 'x', 'notify', '{}']], [five, {}]],
    [
      'two calls under one index, told apart by id',
      [...named(''), [0, 'y', 'refund', ''], [0, 'x', _, FIVE], [0, 'y', _, '{"cents":7}']],
      [five, { cents: 7 }],
    ],
    [
      'arguments under the next index, with the name and no id',
      [...named(''), [1, _, 'refund', FIVE]],
      [five],
    ],
    ['an empty object inside the arguments', [...named('{"note":'), ...more('{}', '}')], [{ note: {} }]],
    ['a nested object that looks resent', [...named('{"a":'), ...more('{"a":1}', '}')], [{ a: { a: 1 } }]],
    ['two values and one name', [...named(FIVE), ...more('{"cents":7}')], [UNREADABLE]],
    ['what may be drafts of one call', named(FIVE, FIVE, '{"cents":500}'), [UNREADABLE]],
    ['a placeholder and half of the arguments', [...named('{}'), ...more('{"cents":')], [UNREADABLE]],
    [
      'arguments that could be those of either call',
      [...named(''), [1, 'y', 'notify', ''], [2, _, _, FIVE]],
      [UNREADABLE, UNREADABLE, five],
    ],
  ])('with %s is read without guessing', async (_name, pieces, expected) => {
    expect(await fromChat(pieces)).toEqual(expected);
  });

  test('keeps a signature that comes with a later copy of a call', async () => {
    const call = { id: 'x', function: { name: 'refund', arguments: FIVE } };
    const extra_content = { google: { thought_signature: 'signed' } };
    const delta = {
      tool_calls: [
        { ...call, index: 0 },
        { ...call, index: 1, extra_content },
      ],
    };
    const { model } = await serve('openai-chat', () =>
      events({ choices: [{ delta, finish_reason: 'stop' }] }, '[DONE]'),
    );
    const { message } = await requestModel(model, { prompt });
    expect(message.parts).toMatchObject([{ args: five, native: { extra_content } }]);
  });

  test('that is cut off runs neither a placeholder nor what looks resent', async () => {
    expect(await fromChat(named('{}'), 'length')).toEqual([UNREADABLE]);
    expect(await fromChat(named('{"a":', '{"a":1}'), 'length')).toEqual([UNREADABLE]);
  });

  test('that is cut off in a repeat does not ask for the call again', async () => {
    expect(await fromChat([...named(FIVE), [1, 'x', 'refund', '{"cents": ']], 'length')).toEqual([five]);
  });

  test('gives the same arguments however they are cut, resent or surrounded', async () => {
    let pieces: Piece[] = [];
    const { model } = await serve('openai-chat', () => chatStream(pieces));
    const word = fc.string({ unit: fc.constantFrom(...'a{}"\\ '), maxLength: 3 });
    const values = fc.dictionary(word, fc.oneof(word, fc.dictionary(word, word, { maxKeys: 1 })), {
      minKeys: 1,
      maxKeys: 2,
    });
    const habits = fc.record({
      opens: fc.boolean(),
      resends: fc.boolean(),
      repeats: fc.boolean(),
      names: fc.boolean(),
    });
    await fc.assert(
      fc.asyncProperty(
        values,
        fc.array(fc.nat(30)),
        habits,
        async (value, cuts, { opens, resends, repeats, names }) => {
          const text = JSON.stringify(value);
          const ends = [...new Set(cuts)].filter((at) => at < text.length).sort((a, b) => a - b);
          const fragments = [...ends, text.length].map((end, at) =>
            text.slice(resends ? 0 : ends[at - 1], end),
          );
          pieces = [
            ...named(opens ? '{}' : ''),
            ...(names ? named : more)(...fragments),
            ...(repeats ? named(text) : []),
          ];
          expect(await argumentsFrom(model)).toEqual([value]);
        },
      ),
      { seed: 3, numRuns: 60 },
    );
  });

  test('with a name in each of very many pieces is read in linear time', async () => {
    const rows = Array.from({ length: 20_000 }, () => '{"n":1}');
    const { chunks = [] } =
      chatStream(named('{"rows":[{"n":1}', ...rows.map((row) => `,${row}`), ']}')).raw ?? {};
    const { model } = await serve('openai-chat', () => ({
      raw: { contentType: 'text/event-stream', chunks: [chunks.join('')] },
    }));
    const { toolCalls } = await requestModel(model, { prompt, signal: AbortSignal.timeout(10_000) });
    expect(toolCalls[0]?.args).toHaveProperty('rows.length', 20_001);
  });
});

test.each<[string, Parameters<typeof serve>[0], MockReply]>([
  [
    'Anthropic',
    'anthropic',
    { toolCalls: [{ name: 'refund', args: five }, { name: 'refund' }], finish: 'content_filter' },
  ],
  ['Responses', 'openai', { toolCalls: [{ name: 'refund', args: five }], finish: 'content_filter' }],
  ['Chat Completions', 'openai-chat', chatStream([[0, 'x', 'refund', FIVE]], 'content_filter')],
  ['a gateway to Claude', 'openai-chat', chatStream([[0, 'x', 'refund', FIVE]], 'refusal')],
])(
  'a reply that %s refuses or filters fails the run, and none of its calls runs',
  async (_name, api, reply) => {
    const { model } = await serve(api, () => reply);
    const refunded: unknown[] = [];
    const refund = defineTool({
      name: 'refund',
      input: z.object({ cents: z.int() }),
      execute: (args) => refunded.push(args),
    });
    const run = runDirect(defineAgent({ name: 'clerk', model, tools: [refund] }), { prompt });
    await expect(run).rejects.toMatchObject({ code: 'content_filter' });
    expect(refunded).toEqual([]);
  },
);

test('an incomplete call in a completed response is not taken for one with no arguments', async () => {
  const output = [{ ...item(['x', '']), status: 'incomplete' }];
  const { model } = await serve('openai', () => json({ status: 'completed', output }));
  expect(await argumentsFrom(model)).toEqual([UNREADABLE]);
});
