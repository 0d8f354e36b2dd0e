import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { RunEvent } from '../../src/agent/types/events.js';
import { PartialJsonReader } from '../../src/client/partial-json-reader.js';
import { partialOutputs } from '../../src/client/partial-output.js';

function read(...pieces: string[]): unknown {
  const reader = new PartialJsonReader();
  for (const piece of pieces) reader.add(piece);
  return reader.value();
}

test.each<[string, unknown]>([
  ['Here it is', undefined],
  ['```json\n{"a', {}],
  ['{"a": ', {}],
  ['{"a": 12', {}],
  ['{"a": 12, "b": tru', { a: 12 }],
  ['{"a": [true', { a: [true] }],
  ['{"a": [[1], [2, {"b": "x\\n\\u00e', { a: [[1], [2, { b: 'x\n' }]] }],
  ['{"a": "```"}\n```\n{"b": 1}', { a: '```' }],
  ['{"a": 1, b: 2, "c": 3}', { a: 1 }],
])('%j is read as %j', (text, value) => {
  expect([read(text), read(...text)]).toEqual([value, value]);
});

test('however an object is cut, no value changes later, and the last is what JSON.parse gives', () => {
  const keys = fc.oneof(fc.string({ unit: 'binary' }), fc.constant('__proto__'));
  const objects = fc.dictionary(keys, fc.jsonValue({ maxDepth: 3, stringUnit: 'binary-ascii' }), {
    maxKeys: 4,
  });
  fc.assert(
    fc.property(objects, fc.integer({ min: 1, max: 20 }), fc.nat(2), (object, size, indent) => {
      const text = JSON.stringify(object, null, indent);
      const reader = new PartialJsonReader();
      const values: unknown[] = [];
      const expected: string[] = [];
      for (let at = 0; at < text.length; at += size) {
        reader.add(text.slice(at, at + size));
        values.push(reader.value());
        expected.push(JSON.stringify(read(text.slice(0, at + size))));
      }
      expect(values.map((value) => JSON.stringify(value))).toEqual(expected);
      expect(expected.at(-1)).toBe(JSON.stringify(object));
    }),
    { seed: 7, numRuns: 200 },
  );
});

test('a part of an output is parsed once, so every later value has the same object', async () => {
  const text = JSON.stringify({ rows: Array.from({ length: 500 }, (_, id) => ({ id })) });
  async function* events() {
    for (const piece of text.match(/.{1,20}/g) ?? [])
      yield { type: 'output-delta', index: 0, path: ['rows'], text: piece } as RunEvent;
  }
  const firstRows: unknown[] = [];
  for await (const rows of partialOutputs(events())) firstRows.push((rows as unknown[])[0]);
  expect(firstRows.length).toBeGreaterThan(100);
  expect([...new Set(firstRows)]).toEqual([{ id: 0 }]);
});
