import { Ajv2020 } from 'ajv/dist/2020.js';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { JsonSchema } from '../../src/agent/types/json.js';
import { fieldsOf } from '../../src/agent/types/json-fields.js';
import { ANTHROPIC_SCHEMAS } from '../../src/models/providers/anthropic/limits.js';
import { OPENAI_SCHEMAS } from '../../src/models/providers/openai/wire-format.js';
import { wrapInObject } from '../../src/schema/output-schemas.js';
import { toWireTool } from '../../src/schema/providers/wire-tool.js';
import { toCheck } from '../../src/schema/schema.js';

const ajv = new Ajv2020({ strict: false, validateFormats: false });
const sentAs = (parameters: JsonSchema, strict = false, rules = OPENAI_SCHEMAS) =>
  toWireTool({ name: 't', parameters, strict }, rules, () => {}).parameters;
const holding = (a: object, rest: object = {}) => ({ type: 'object', properties: { a }, ...rest });
const count = { type: 'integer' };

/** Taken from the draft's own meta-schemas, so that a keyword which Perdure does not know of is tried too. */
const KEYWORDS = Object.values(ajv.schemas).flatMap((meta) =>
  Object.keys(fieldsOf(fieldsOf(meta?.schema).properties)),
);
const junk = fc.constantFrom<unknown[]>(
  ...[
    null,
    true,
    false,
    -1,
    0,
    1.5,
    3,
    '',
    '3',
    '(',
    'string',
    '#',
    [],
    [1],
    ['a', 'a'],
    ['string', 'string'],
    {},
  ],
  ...[{ a: 1 }, { a: ['b', 2] }, { a: null }],
);
const { schema: junkSchemas } = fc.letrec<{ schema: JsonSchema; value: unknown }>((tie) => ({
  schema: fc.dictionary(fc.constantFrom(...KEYWORDS), tie('value'), { maxKeys: 6, noNullPrototype: true }),
  value: fc.oneof(
    { maxDepth: 2 },
    { arbitrary: junk, weight: 6 },
    tie('schema'),
    tie('schema').map((a) => [a]),
    tie('schema').map((a) => ({ a })),
  ),
}));

test('whatever its keywords hold, the schema that is sent is valid in draft 2020-12', () => {
  fc.assert(
    fc.property(junkSchemas, junkSchemas, fc.boolean(), (root, inner, strict) => {
      for (const rules of [OPENAI_SCHEMAS, ANTHROPIC_SCHEMAS]) {
        for (const schema of [root, holding({ type: 'string', ...inner })]) {
          ajv.validateSchema(sentAs(schema, strict, rules));
          expect(ajv.errors).toBeNull();
        }
      }
    }),
    { seed: 5, numRuns: 1000 },
  );
});

test('arguments are checked by the keywords that the model was shown', async () => {
  const schema = holding({ ...count, minimum: '5', required: true, enum: 'x', anyOf: {} }, { required: 'a' });
  expect(sentAs(schema)).toEqual(holding({ ...count, minimum: 5 }));
  const check = toCheck(schema, 'input');
  expect(await Promise.all([{ a: 5 }, { a: 4 }, {}].map(check))).toMatchObject([
    { ok: true },
    { ok: false },
    { ok: true },
  ]);
});

test.each<[string, JsonSchema]>([
  ['$anchor', holding({ $ref: '#n' }, { $defs: { 'a/b %': { $anchor: 'n', ...count } } })],
  ['$dynamicAnchor', holding({ $dynamicRef: '#n' }, { $defs: { x: { $dynamicAnchor: 'n', ...count } } })],
  ["draft 7's anchor", holding({ $ref: '#n' }, { definitions: { x: { $id: '#n', ...count } } })],
  ['a bare $id', holding({ $ref: 'Count' }, { $defs: { x: { $id: 'Count', ...count } } })],
  ['a URN', holding({ $ref: 'urn:x:y#/$defs/x' }, { $id: 'urn:x:y', $defs: { x: count } })],
  [
    'a relative $id',
    holding(
      { $ref: 'https://example.com/s/n.json' },
      { $id: 'https://example.com/s/root.json', $defs: { x: { $id: 'n.json', ...count } } },
    ),
  ],
  [
    'a pointer within a part that has an $id',
    holding(
      { $ref: 'Part' },
      { $defs: { x: { type: 'string' }, part: { $id: 'Part', $ref: '#/$defs/x', $defs: { x: count } } } },
    ),
  ],
  [
    'a pointer from the root, in a part that has an id',
    holding({ id: 'A', $ref: '#/$defs/x' }, { $defs: { x: count } }),
  ],
  [
    'a pointer under dependencies',
    { type: 'object', dependencies: { a: holding({ $ref: '#/definitions/x' }) }, definitions: { x: count } },
  ],
])('a reference by %s keeps its meaning, also in a wrapped output', (_, schema) => {
  const fits = ajv.compile(sentAs(schema));
  const fitsWrapped = ajv.compile(sentAs(wrapInObject(schema)));
  expect([1, 'one'].flatMap((a) => [fits({ a }), fitsWrapped({ response: { a } })])).toEqual([
    true,
    true,
    false,
    false,
  ]);
});

test('a list under dependencies still names what is required', () => {
  expect(sentAs(holding(count, { dependencies: { a: ['b'] } }))).toEqual(
    holding(count, { dependentRequired: { a: ['b'] } }),
  );
});

test('closed members of an allOf that are found by anchor are merged for the check too', async () => {
  const closed = { $anchor: 'n', ...holding(count), additionalProperties: false };
  const check = toCheck(
    { allOf: [{ $ref: '#n' }, { properties: { b: count } }], $defs: { closed } },
    'input',
  );
  expect(
    await Promise.all(
      [
        { a: 1, b: 2 },
        { a: 1, c: 3 },
      ].map(check),
    ),
  ).toMatchObject([{ ok: true }, { ok: false }]);
});

test('null is kept where it is a value, and an id does not change what "#" means', () => {
  const a = { const: null, default: null };
  expect(sentAs(holding({ ...a, title: null }))).toEqual(holding(a));
  const fits = ajv.compile(sentAs(holding({ id: 'A', type: 'array', items: { $ref: '#' } })));
  expect([fits({ a: [{}] }), fits({ a: [[]] })]).toEqual([true, false]);
});
