import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import type { Json } from '../../src/agent/types/json.js';
import { formFieldsOf, readFields } from '../../src/console/forms/fields.js';
import { parseExact, toEditable } from '../../src/console/text/exact.js';

describe('edited JSON', () => {
  test.each([
    '9007199254740993',
    '[1e400]',
    '{"a":-12345678901234567890}',
    '0.10000000000000000001',
    '1e-400',
  ])('refuses %s, which would be rounded', (text) =>
    expect(() => parseExact(text)).toThrow('cannot be sent exactly'),
  );

  test.each([
    '1.50',
    '1E3',
    '-0.0',
    '9007199254740992',
    '"\\"9007199254740993"',
    '{"a":{"b":1},"b":[{"a":1},{"a":2}]}',
  ])('takes %s', (text) => {
    expect(parseExact(text)).toEqual(JSON.parse(text));
  });

  test('refuses a key that is given twice, however it is spelled', () => {
    expect(() => parseExact('{"cents":1,"x":{},"\\u0063ents":2}')).toThrow('given twice');
  });

  test('spells out hidden characters, and leaves other letters alone', () => {
    expect(toEditable('é א\u202e\u00a0\u3164\u{e0041}')).toBe('"é א\\u202e\\u00a0\\u3164\\udb40\\udc41"');
  });

  test('comes back from the editor as it went in', () => {
    fc.assert(
      fc.property(fc.jsonValue({ stringUnit: 'binary' }), (value) => {
        expect(JSON.stringify(parseExact(toEditable(value as Json)))).toBe(JSON.stringify(value));
      }),
    );
  });
});

describe('a form', () => {
  const formOf = (schema: z.ZodType) =>
    formFieldsOf(z.toJSONSchema(schema, { io: 'input' }) as Json, 'Answer');
  const order = formOf(
    z.object({
      count: z.int().default(2),
      to: z.object({ city: z.string(), express: z.boolean() }),
      limit: z.number().nullable(),
      tags: z.array(z.string()).optional(),
    }),
  );

  test('has a field for each property, and builds the value from them', () => {
    expect(order.map(({ label, kind }) => `${label} ${kind}`)).toEqual([
      'count number',
      'to.city text',
      'to.express choice',
      'limit number',
      'tags json',
    ]);
    expect(readFields(order, [undefined, '007', 'false'])).toEqual({
      count: 2,
      to: { city: '007', express: false },
      limit: null,
    });
  });

  test('names the field that is missing or unreadable, and takes no boolean for granted', () => {
    expect(() => readFields(order, ['1', 'Oslo'])).toThrow('"to.express" is required');
    expect(() => readFields(order, ['1,5'])).toThrow('"count" must be a number');
    expect(() => readFields(order, ['9007199254740993'])).toThrow(/^count: .*exactly/);
  });

  test('is one field for a plain value, and JSON for what it cannot express', () => {
    expect(readFields(formOf(z.string()), ['12'])).toBe('12');
    const union = z.union([z.object({ a: z.int() }), z.object({ b: z.int() })]);
    expect(formOf(union)).toMatchObject([{ kind: 'json', path: [] }]);
  });

  test('treats __proto__ as any other property', () => {
    const schema = '{"properties":{"__proto__":{"properties":{"a":{}}}},"required":["__proto__"]}';
    expect(JSON.stringify(readFields(formFieldsOf(JSON.parse(schema), ''), ['1']))).toBe(
      '{"__proto__":{"a":1}}',
    );
  });
});
