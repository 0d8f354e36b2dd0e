import { Type as TypeBox0 } from '@sinclair/typebox';
import { jsonSchema } from 'ai';
import { type } from 'arktype';
import { type as type2 } from 'arktype-2';
import {
  defineAgent,
  defineCapability,
  defineFlow,
  defineOutput,
  defineTool,
  type Json,
  type JsonSchema,
  requestModel,
} from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import * as superstruct from 'superstruct';
import TypeBox from 'typebox';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import * as yup from 'yup';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as z323 } from 'zod-3.23';
import { z as z3 } from 'zod-3.25';
import { z as z325v4 } from 'zod-3.25/v4';
import { z as z40 } from 'zod-4.0';
import { z as z41 } from 'zod-4.1';
import { call, calling, resultsOf } from '../support/agents.js';

const execute = () => 'ok';
const define = (input: unknown) => defineTool({ name: 'pay', input: input as JsonSchema, execute });
const shown = (input: unknown) => define(input).runtime.spec.parameters;
const objectOf = (properties: object, rest = {}) => ({ type: 'object', properties, ...rest });

/** What the tool is given when a model calls it with `args`, or what the model is told. */
async function attempt(input: unknown, args: Json): Promise<{ got: unknown } | { told: unknown }> {
  const got: unknown[] = [];
  const tool = defineTool({ name: 'pay', input: input as JsonSchema, execute: (given) => got.push(given) });
  const model = scriptedModel([{ calls: [{ name: 'pay', args }] }, 'Done.']);
  const { messages } = await runDirect(defineAgent({ name: 'a', model, tools: [tool] }), { prompt: 'Go.' });
  return got.length ? { got: got[0] } : { told: resultsOf(messages)[0]?.content };
}
const told = (text: string) => ({ told: expect.stringContaining(text) });

describe('each library', () => {
  // These copies of zod have the same API, and types that do not mix.
  const inZod = (zod: unknown, { object, number, string, array, coerce } = zod as typeof z) =>
    object({
      cents: number().int().describe('In cents.'),
      due: coerce.date().describe('When it is due.'),
      account: coerce.bigint(),
      lines: array(object({ note: string().optional() })).optional(),
    });
  const inArkType = (ark: unknown, of = ark as typeof type) =>
    of({
      cents: of('number.integer').describe('In cents.'),
      due: of('string')
        .narrow((text) => text !== '')
        .describe('When it is due.')
        .pipe((text) => new Date(text)),
      account: of('string.digits').pipe((text) => BigInt(text)),
      'lines?': of({ 'note?': 'string' }).array(),
    });

  describe.each<[string, unknown]>([
    ['zod 3.25', inZod(z3)],
    ["zod 3.25's v4", inZod(z325v4)],
    ['zod 4.0', inZod(z40)],
    ['zod 4.1', inZod(z41)],
    ['zod', inZod(z)],
    [
      'zod/mini',
      mini.object({
        cents: mini.int().check(mini.describe('In cents.')),
        due: mini.coerce.date().register(mini.globalRegistry, { description: 'When it is due.' }),
        account: mini.coerce.bigint(),
        lines: mini.optional(mini.array(mini.object({ note: mini.optional(mini.string()) }))),
      }),
    ],
    [
      'Valibot',
      v.object({
        cents: v.pipe(
          v.number(),
          v.integer(),
          v.check((cents) => cents !== 13),
          v.description('In cents.'),
        ),
        due: v.pipe(v.string(), v.toDate(), v.description('When it is due.')),
        account: v.pipe(v.string(), v.toBigint()),
        lines: v.optional(v.array(v.object({ note: v.optional(v.string()) }))),
      }),
    ],
    ['ArkType 2', inArkType(type2)],
    ['ArkType', inArkType(type)],
  ])('%s', (_, schema) => {
    const args = { cents: 900, due: '2027-03-01T08:00:00Z', account: '9007199254740993' };
    const parsed = { cents: 900, due: new Date('2027-03-01T08:00:00Z'), account: 9007199254740993n };

    test('is shown as what the model should write, with its descriptions', () => {
      const { properties, required } = shown(schema);
      expect(properties).toMatchObject({
        cents: { type: 'integer', description: 'In cents.' },
        due: { type: 'string', description: 'When it is due.' },
        account: { type: 'string', pattern: expect.any(String) },
        lines: { type: 'array', items: { properties: { note: { type: 'string' } } } },
      });
      expect((required as string[]).toSorted()).toEqual(['account', 'cents', 'due']);
      expect(JSON.stringify(properties)).not.toContain('"~');
    });

    test('validates, and gives the tool the real values', async () => {
      expect(await attempt(schema, args)).toEqual({ got: parsed });
      expect(await attempt(schema, { ...args, cents: '9,000,000' })).toEqual(told('cents'));
    });

    test('takes null as left out only where an argument is optional', async () => {
      expect(await attempt(schema, { ...args, lines: [{ note: null }] })).toEqual({
        got: { ...parsed, lines: [{}] },
      });
      expect(await attempt(schema, { ...args, due: null })).toEqual(told('due'));
    });
  });

  test('zod 3 writes a shared part twice, and refers to a recursive one', () => {
    const name = z3.string().describe('A name.');
    const node: z3.ZodTypeAny = z3.object({ a: name, b: name, next: z3.lazy(() => node).optional() });
    const text = { type: 'string', description: 'A name.' };
    expect(shown(node)).toEqual(
      objectOf({ a: text, b: text, next: { $ref: '#' } }, { required: ['a', 'b'] }),
    );
  });

  test('v.required() keeps the types of its fields', () => {
    const input = v.required(v.object({ id: v.optional(v.string()) }));
    expect(shown(input)).toEqual(objectOf({ id: { type: 'string' } }, { required: ['id'] }));
  });
});

describe('types that JSON lacks', () => {
  const day = '2027-03-01T00:00:00.000Z';
  const toDate = (text: unknown) => new Date(text as string);

  test.each<[string, unknown]>([
    ['a pipe', z.object({ at: z.string().pipe(z.coerce.date()) })],
    ['a transform', z.object({ at: z.string().transform(toDate) })],
    ['preprocess', z.object({ at: z.preprocess(toDate, z.date()) })],
    ['preprocess in zod 3', z3.object({ at: z3.preprocess(toDate, z3.date()) })],
    ['a codec', z.object({ at: z.codec(z.string(), z.date(), { decode: toDate, encode: String }) })],
    ["ArkType's parser", type({ at: 'string.date.parse' })],
  ])('%s is shown as a string and gives a Date', async (_, input) => {
    expect(shown(input)).toMatchObject({ properties: { at: { type: 'string' } } });
    expect(await attempt(input, { at: day })).toEqual({ got: { at: new Date(day) } });
  });

  test('a union is shown without the members that JSON cannot fill', () => {
    expect(shown(z.object({ at: z.union([z.date(), z.int().min(0).max(9)]) })).properties).toEqual({
      at: { anyOf: [{ type: 'integer', minimum: 0, maximum: 9 }] },
    });
  });

  test.each<[unknown, RegExp]>([
    [z.object({ trip: z.array(z.object({ at: z.date().nullable() })) }), /"trip\.at".*z\.coerce\.date\(\)/],
    [z.object({ rates: z.map(z.string(), z.number()) }), /"rates" has the type "map"/],
    [z.object({ link: z.instanceof(URL) }), /"link" has the type "custom"/],
    [z3.object({ id: z3.bigint().optional() }), /"id".*z\.coerce\.bigint\(\)/],
    [z40.object({ at: z40.date().describe('When.') }), /"at".*z\.coerce\.date\(\)/],
    [v.object({ at: v.optional(v.date()) }), /"at".*v\.toDate\(\)/],
    [type({ at: 'Date' }), /"at".*string\.date\.parse/],
    [type2({ id: 'bigint' }), /"id" has the type "bigint"/],
  ])('one that can never take JSON is refused, with the field and the fix (%#)', (input, message) => {
    expect(() => define(input)).toThrow(message);
  });
});

describe('what is not a schema', () => {
  const cents = { type: 'number' };
  const parameters = objectOf({ cents });

  test.each<[string, unknown, RegExp]>([
    ['zod 3.23', z323.object({ cents: z323.number() }), /too old\. Upgrade to zod 3\.25/],
    ['Yup', yup.object({ cents: yup.number() }), /yup does not implement Standard JSON Schema/],
    ['Superstruct', superstruct.object({ cents: superstruct.number() }), /instance of Struct/],
    ['a class', class Payment {}, /a function or a class/],
    ['a promise', Promise.resolve(parameters), /Await it/],
    ['an object with methods', { type: 'object', parse: execute }, /object with methods/],
    ["the AI SDK's wrapper", jsonSchema({ type: 'object' }), /AI SDK's wrapper/],
    ['a map of schemas', { cents }, /"cents" where a keyword belongs/],
    ['a map of type names', { cents: 'number' }, /"cents" where a keyword belongs/],
    ['a map of constructors', { cents: Number }, /object with methods/],
    ['a map whose names are keywords', { title: { type: 'string' } }, /"title" where a keyword belongs/],
    ['type names under keywords', { title: 'string' }, /"title" where a keyword belongs/],
    ['a list of properties', objectOf([cents]), /"properties" that are not an object/],
    ['a map with an id', { id: 'string' }, /"id" where a keyword belongs/],
    ['a map of old zod schemas', { cents: z323.number() }, /wrap it in z\.object/],
    ['a map of ArkType schemas', { cents: type('number') }, /wrap it in z\.object/],
    ['fields beside the type', { type: 'object', cents }, /"cents" where a keyword belongs/],
    ['a nested map', objectOf({ fee: { cents } }), /field "fee" has "cents" where/],
    ['a type name for a property', objectOf({ cents: 'number' }), /field "cents" is "number"/],
    ['an unknown type', objectOf({ cents: { type: 'float' } }), /field "cents" has the type "float"/],
    ["OpenAI's tool", { type: 'function', function: { name: 'pay', parameters } }, /whole tool.*"function"/],
    ["Anthropic's tool", { name: 'pay', input_schema: parameters }, /whole tool.*"input_schema"/],
    ['zod inside JSON Schema', objectOf({ cents: z.number() }), /field "cents" is a library's schema/],
    ['Valibot inside JSON Schema', objectOf({ cents: v.number() }), /field "cents" is a library's schema/],
    ['zod as the properties', objectOf(z.object({ cents: z.number() })), /library's schema/],
    ['a RegExp as a pattern', objectOf({ id: { pattern: /^a$/ } }), /pass its source/],
    ["TypeBox's Date", TypeBox0.Object({ at: TypeBox0.Date() }), /field "at" has the type "Date"/],
  ])('%s is refused', (_, input, message) => {
    expect(() => define(input)).toThrow(message);
  });

  test('it is refused wherever a schema is taken', async () => {
    const schema = z323.object({ cents: z323.number() }) as never;
    const agent = { name: 'a', model: scriptedModel(['Hi.']) };
    const flow = { name: 'f', workflow: 'flow.js' };
    for (const definition of [
      () => defineTool({ name: 'pay', output: schema, execute }),
      () => defineOutput({ schema }),
      () => defineAgent({ ...agent, output: ['text', schema] }),
      () => defineAgent({ ...agent, context: schema }),
      () => defineFlow({ ...flow, input: schema }),
      () => defineFlow({ ...flow, output: schema }),
      () => defineFlow({ ...flow, answers: { amount: schema } }),
    ]) {
      expect(definition).toThrow('too old');
    }
    const format = { type: 'json-schema', name: 'payment', schema: { cents } } as const;
    await expect(requestModel(agent.model, { prompt: 'Hi', format })).rejects.toThrow(
      'where a keyword belongs',
    );
  });

  test.each<[string, unknown]>([
    ['TypeBox', TypeBox.Object({ cents: TypeBox.Number() })],
    ['TypeBox 0.34', TypeBox0.Object({ cents: TypeBox0.Number() })],
    ["zod's JSON Schema as a part", objectOf({ cents: z.toJSONSchema(z.number()) })],
    [
      'a schema with extensions',
      objectOf({ cents: { ...cents, unit: 'cent', example: 1 } }, { 'x-ui': cents }),
    ],
    [
      'properties named as keywords',
      objectOf({ cents, type: cents, name: cents, parameters, properties: {} }),
    ],
  ])('%s is a JSON Schema, and validates', async (_, input) => {
    expect(await attempt(input, { cents: 5 })).toEqual({ got: { cents: 5 } });
    expect(await attempt(input, { cents: '5' })).toEqual(told('cents'));
  });

  test('an empty schema accepts anything', async () => {
    expect(await attempt({}, { a: null })).toEqual({ got: { a: null } });
  });

  test("so does an object that has only Ajv's error messages", async () => {
    expect(await attempt({ type: 'object', errorMessage: { type: 'Give an object.' } }, { a: 1 })).toEqual({
      got: { a: 1 },
    });
  });

  test('so does a field of the type "any"', async () => {
    expect(await attempt(objectOf({ a: { type: 'any' } }), { a: [1] })).toEqual({ got: { a: [1] } });
  });
});

describe('patterns', () => {
  const accepts = async (input: object, args: object) => (await define(input).runtime.checkArgs(args)).ok;

  test.each([
    [String.raw`^\d{4}\-\d{2}\_\#$`, '2027-03_#', '2027-3_#'],
    [String.raw`^[\w-.]+\@[a-z\ ]+$`, 'a-b.c@x y', 'a,b@x'],
    ['^{[a-z]+}]$', '{id}]', 'id'],
    ['^[]a]{,2}$', ']a', 'aaa'],
    [String.raw`^[\p{L}\:]+$`, 'é:ж', 'p{L}'],
    [String.raw`^[\u{1F600}-\u{1F64F}]$`, '😀', 'a'],
    [String.raw`\A(?P<digit>\d)-(?P=digit)\Z`, '7-7', '7-8'],
    ['(?i)^(usd|[e-f]ur)[^x]$', 'EURy', 'EURX'],
    ['^(?i:inv)-[a-z]$', 'INV-a', 'INV-A'],
    ['(?s)^a.b$', 'a\nb', 'ab'],
    ['(?m)^end$', 'a\nend\nb', 'a end'],
    ['(?x) ^ a \\  b + # letters\n $', 'a bb', 'ab'],
    ['^[[:alpha:]_][[:digit:]]$', 'x1', ':1'],
    [String.raw`^\pL\p{Greek}\p{Alnum}\x{20AC}\z`, 'aλ1€', 'aa1€'],
    [String.raw`^\Q1.5+\E(?#exactly)$`, '1.5+', '1x55'],
    ['^a++b(?>c|cd)$', 'aabc', 'aabcd'],
  ])('%s validates as meant', async (pattern, good, bad) => {
    const input = objectOf({ text: { type: 'string', pattern } });
    expect([await accepts(input, { text: good }), await accepts(input, { text: bad })]).toEqual([
      true,
      false,
    ]);
    const byName = { patternProperties: { [pattern]: { type: 'number' } }, additionalProperties: false };
    expect([await accepts(byName, { [good]: 1 }), await accepts(byName, { [bad]: 1 })]).toEqual([
      true,
      false,
    ]);
  });

  test.each(['^(a', '[a', '^(a(?R)?b)$', '[a-z&&[^b]]', String.raw`a\Kb`])('%s is refused', (pattern) => {
    expect(() => define(objectOf({ id: { pattern } }))).toThrow(`field "id" has the pattern ${pattern}`);
    expect(() => define({ patternProperties: { [pattern]: {} } })).toThrow('does not compile');
  });
});

describe("a model's habits", () => {
  const text = { type: 'string' };
  const card = z.object({ kind: z.literal('card'), cvc: z.string().optional() });
  const bank = z.object({ kind: z.literal('bank'), cvc: z.null(), memo: z.string().optional() });
  const payment = z.object({ by: z.discriminatedUnion('kind', [card, bank]).nullable() });
  const tree = objectOf(
    { root: { $ref: '#/$defs/node' } },
    { $defs: { node: objectOf({ name: text, child: { $ref: '#/$defs/node' } }) } },
  );
  const list = z.object({ ids: z.array(z.object({ id: z.number(), tag: z.string().optional() })) });

  test.each<[string, unknown, Json, unknown]>([
    ['a default applies', z.object({ n: z.int().default(3) }), { n: null }, { n: 3 }],
    [
      'nothing is coerced',
      z.object({ at: z.coerce.date().optional(), n: z.coerce.number().optional() }),
      { at: null, n: null },
      {},
    ],
    [
      'an accepted null stays',
      z.object({ a: z.string().nullish(), b: z.any(), c: z.coerce.date().nullable() }),
      { a: null, b: null, c: null },
      { a: null, b: null, c: null },
    ],
    [
      'preprocess still gets a required null',
      z.object({ n: z.preprocess((n) => n ?? 1, z.coerce.number()) }),
      { n: null },
      { n: 1 },
    ],
    [
      'preprocess still gets an optional null',
      z.object({ due: z.preprocess((due) => due ?? 'never', z.string()).default('tomorrow') }),
      { due: null },
      { due: 'never' },
    ],
    [
      "OpenAPI's nullable",
      objectOf({ a: { ...text, nullable: true }, b: text }),
      { a: null, b: null },
      { a: null },
    ],
    ['one member of a union', payment, { by: { kind: 'card', cvc: null } }, { by: { kind: 'card' } }],
    [
      'another member',
      payment,
      { by: { kind: 'bank', cvc: null, memo: null } },
      { by: { kind: 'bank', cvc: null } },
    ],
    [
      'references',
      tree,
      { root: { name: null, child: { name: 'b', child: null } } },
      { root: { child: { name: 'b' } } },
    ],
    ['allOf', { allOf: [objectOf({ a: text }), objectOf({ b: text })] }, { a: null, b: null }, {}],
    [
      'records and tuples',
      z.object({ r: z.record(z.string(), z.tuple([card])) }),
      { r: { x: [{ kind: 'card', cvc: null }] } },
      { r: { x: [{ kind: 'card' }] } },
    ],
    ['an array as a string', list, { ids: '[{"id":1.5,"tag":null}]' }, { ids: [{ id: 1.5 }] }],
    ['all the arguments as a string', list, '{"ids":[]}', { ids: [] }],
    [
      'JSON where a string fits',
      z.object({ a: z.union([z.string(), z.array(z.int())]) }),
      { a: '[1]' },
      { a: '[1]' },
    ],
  ])('%s', async (_, input, args, got) => {
    expect(await attempt(input, args)).toStrictEqual({ got });
  });

  test.each<[string, unknown, Json]>([
    ['a required null', objectOf({ n: text }, { required: ['n'] }), { n: null }],
    ['a required null that would become 0', z.object({ n: z.coerce.number() }), { n: null }],
    ['a required null in zod 3', z3.object({ n: z3.coerce.string() }), { n: null }],
    ['a null item', z.object({ n: z.array(z.coerce.number()) }), { n: [1, null] }],
    ['a number as a string', z.object({ n: z.number() }), { n: '1.001' }],
    ['a number that parsing would round', z.object({ n: z.array(z.number()) }), { n: '[9007199254740993]' }],
    ['a string that is cut off', z.object({ n: z.array(z.number()) }), { n: '[1, 2' }],
  ])('%s is still a correction', async (_, input, args) => {
    expect(await attempt(input, args)).toEqual(told('not valid: n'));
  });

  test('a model hook that vets calls sees the arguments that will run', async () => {
    const seen: unknown[] = [];
    const vetting = defineCapability({
      name: 'vetting',
      model: { after: ({ parts }) => void seen.push(parts[0]) },
    });
    const model = scriptedModel([calling(call('pay', { ids: '[{"id":1}]' })), 'Done.']);
    const agent = defineAgent({ name: 'a', model, tools: [define(list)], capabilities: [vetting] });
    await runDirect(agent, { prompt: 'Go.' });
    expect(seen[0]).toMatchObject({ args: { ids: [{ id: 1 }] } });
  });

  test.each(['tool', 'prompted'] as const)('an output is repaired in %s mode', async (outputMode) => {
    const args = { ids: '[{"id":1}]', tag: null };
    const model = scriptedModel([
      outputMode === 'tool' ? calling(call('final_result', args)) : JSON.stringify(args),
    ]);
    const output = v.object({ ids: v.array(v.object({ id: v.number() })), tag: v.optional(v.string()) });
    const result = await runDirect(defineAgent({ name: 'a', model, output, outputMode }), { prompt: 'Go.' });
    expect(result.output).toStrictEqual({ ids: [{ id: 1 }] });
  });
});
