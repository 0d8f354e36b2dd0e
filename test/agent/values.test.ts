import fc from 'fast-check';
import { defineAgent, file } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { clip } from '../../src/agent/types/text.js';
import { call, calling, failureOf, resultsOf, watchedTool } from '../support/agents.js';

function returning(value: unknown) {
  const { tool } = watchedTool('give', { execute: () => value });
  return runDirect(
    defineAgent({ name: 'a', tools: [tool], model: scriptedModel([calling(call('give')), 'Done.']) }),
    { prompt: 'Go.' },
  );
}

const shared = { n: 1 };

test.each<[string, unknown, unknown]>([
  ['a Date', new Date(0), '1970-01-01T00:00:00.000Z'],
  ['numbers that JSON lacks', [Number.NaN, Number.NEGATIVE_INFINITY, -0], ['NaN', '-Infinity', 0]],
  ['a BigInt', 2n ** 64n, '18446744073709551616'],
  ['undefined', undefined, null],
  ['undefined and functions inside', { a: undefined, b: [undefined], c: () => 1 }, { b: [null] }],
  ['a Map with text keys', new Map([['a', 1n]]), { a: '1' }],
  ['any other Map', new Map([[1, 'a']]), [[1, 'a']]],
  ['a Set', new Set([1, 2]), [1, 2]],
  [
    'nested bytes',
    { a: [Buffer.from('hi'), new Uint8Array([0, 104, 105]).subarray(1)] },
    { a: ['aGk=', 'aGk='] },
  ],
  ['an Error', new RangeError('far'), { name: 'RangeError', message: 'far' }],
  ['one object twice', [shared, shared], [shared, shared]],
  ['U+0000 and half a character', 'a\0b\ud83d', 'a\0b\ud83d'],
  ['data that looks like a file', { type: 'file', data: 'aGk=' }, { type: 'file', data: 'aGk=' }],
])('%s has one encoding, in the transcript and in the events', async (_, value, content) => {
  const { messages, events } = await returning(value);
  expect(resultsOf(messages)[0]?.content).toEqual(content);
  expect(events.find((event) => event.type === 'tool-finished')?.content).toEqual(content);
});

test('a file in a result travels beside it', async () => {
  const { messages } = await returning({
    chart: file({ data: Buffer.from('png'), mediaType: 'image/png', name: 'q3.png' }),
  });
  expect(resultsOf(messages)[0]).toMatchObject({
    content: { chart: '[file 1: q3.png]' },
    files: [{ mediaType: 'image/png', data: 'cG5n' }],
  });
});

const circular: Record<string, unknown> = {};
circular.order = { parent: circular };

test.each([
  [circular, 'refers to itself at order.parent'],
  [JSON.parse(`${'['.repeat(5000)}${']'.repeat(5000)}`), 'nested more than 200 deep'],
  [{ total: Promise.resolve(1) }, 'promise that was not awaited at total'],
])('a result that cannot be stored fails the run with the reason (%#)', async (value, reason) => {
  expect(await failureOf(returning(value))).toMatchObject({
    code: 'unserializable',
    tool: 'give',
    message: expect.stringContaining(reason),
  });
});

test('text is cut between characters, within its limit, and only when it has to be', () => {
  fc.assert(
    fc.property(
      fc.string({ unit: 'binary', maxLength: 30 }),
      fc.integer({ min: 3, max: 60 }),
      (text, limit) => {
        const cut = clip(text, limit);
        expect(cut.isWellFormed() && Buffer.byteLength(cut) <= limit).toBe(true);
        if (Buffer.byteLength(text) <= limit) expect(cut).toBe(text);
        else expect(text.startsWith(cut.slice(0, -1))).toBe(true);
      },
    ),
    { seed: 1 },
  );
  expect(clip('ab😀😀', 8)).toBe('ab…');
});
