import { Ajv2020 } from 'ajv/dist/2020.js';
import fc from 'fast-check';
import { defineTool, requestModel } from 'perdure';
import { expect, test } from 'vitest';
import { z } from 'zod';
import type { Json, JsonObject, JsonSchema } from '../../src/agent/types/json.js';
import { ANTHROPIC_SCHEMAS } from '../../src/models/providers/anthropic/limits.js';
import { OPENAI_SCHEMAS } from '../../src/models/providers/openai/wire-format.js';
import { toWireTool } from '../../src/schema/providers/wire-tool.js';
import { toCheck } from '../../src/schema/schema.js';
import { APIS } from '../support/provider.js';
import { NOTION, ODD_TOOLS } from './generators.js';
import { serve, user } from './serve.js';

const ajv = () => new Ajv2020({ strict: false, validateFormats: false });
const string = { type: 'string' };
const object = (properties: object, required = Object.keys(properties)) => ({
  type: 'object',
  properties,
  required,
});

function adapt(parameters: JsonSchema, strict?: boolean, rules = OPENAI_SCHEMAS) {
  const warnings: string[] = [];
  return {
    ...toWireTool({ name: 't', parameters, strict }, rules, (warning) => warnings.push(warning)),
    warnings,
  };
}

test.each([
  ['required properties', object({ a: string, b: { type: 'integer', minimum: 1 } }), true],
  ['no properties', object({}), true],
  ['a reference to itself', object({ children: { type: 'array', items: { $ref: '#' } } }), true],
  ['an optional property', object({ a: string }, []), false],
  ['a length', object({ a: { ...string, minLength: 1 } }), false],
  ['a lookahead', object({ a: { ...string, pattern: '^(?!x)' } }), false],
  ['a free-form object', object({ a: { type: 'object' } }), false],
  ['a part with no type', object({ a: {} }), false],
  ['no list of properties', { type: 'object' }, false],
])('a schema with %s is strict by default only if that loses nothing', (_, schema, strict) => {
  expect(adapt(schema)).toMatchObject({ strict, warnings: [] });
  expect(adapt(schema, false).strict).toBe(false);
});

test('forced strict requires every property and moves constraints into descriptions', () => {
  const schema = object(
    { a: { ...string, description: 'A name', minLength: 2 }, b: { oneOf: [string, { type: 'number' }] } },
    ['b'],
  );
  expect(adapt(schema, true).parameters).toEqual({
    ...object({
      a: { anyOf: [{ ...string, description: 'A name (minLength: 2)' }, { type: 'null' }] },
      b: { anyOf: [string, { type: 'number' }] },
    }),
    additionalProperties: false,
  });
});

test("each branch of Notion's update-page tool accepts page_id", () => {
  const { parameters, strict } = adapt(object({ data: NOTION }));
  const fits = ajv().compile(parameters);
  expect(strict).toBe(true);
  expect(JSON.stringify(parameters)).not.toContain('allOf');
  for (const data of [
    { command: 'update_properties', title: 't' },
    { command: 'replace_content', new_str: 'n' },
    { command: 'replace_range', selection: 's', new_str: 'n' },
    { command: 'insert_after', selection: 's', new_str: 'n' },
  ]) {
    expect([fits({ data: { page_id: 'p', ...data } }), fits({ data })]).toEqual([true, false]);
  }
});

test('an allOf that cannot be merged is left alone, and its tool is not strict', () => {
  const a = { allOf: [{ ...string, pattern: 'a' }, { pattern: 'b' }] };
  expect(adapt(object({ a }), true)).toMatchObject({
    strict: false,
    parameters: object({ a }),
    warnings: [expect.stringContaining('allOf')],
  });
});

test('an allOf that refers to itself, or would explode, still ends', () => {
  const recursive = object({ child: { allOf: [{ $ref: '#' }, object({ x: string })] } }, []);
  const explosive = {
    allOf: Array.from({ length: 30 }, (_, at) => ({
      anyOf: [object({ [`a${at}`]: string }), object({ [`b${at}`]: string })],
    })),
  };
  for (const schema of [recursive, explosive, { $ref: '#' }]) {
    for (const strict of [true, undefined])
      expect(JSON.stringify(adapt(schema, strict).parameters).length).toBeLessThan(20_000);
  }
  expect(ajv().validate(adapt(recursive).parameters, { child: { x: 'x', child: {} } })).toBe(false);
});

test.each(ODD_TOOLS)('$name becomes a valid object schema for every provider', ({ parameters, strict }) => {
  const before = JSON.stringify(parameters);
  for (const rules of [OPENAI_SCHEMAS, ANTHROPIC_SCHEMAS]) {
    const sent = adapt(parameters, strict, rules).parameters;
    expect(() => ajv().compile(sent)).not.toThrow();
    expect(sent).toMatchObject({ type: 'object', properties: {} });
    expect(Object.keys(sent).filter((keyword) => /Of$|^\$ref$/.test(keyword))).toEqual([]);
  }
  expect(JSON.stringify(parameters)).toBe(before);
});

test.each(APIS)('%s: a root union is wrapped on the wire and nowhere else', async (api) => {
  const args = { page_id: 'p', command: 'replace_content', new_str: 'n' };
  const { model, requests } = await serve(api, () => ({
    toolCalls: [{ name: 'update', args: { input: args } }],
  }));
  const tools = [{ name: 'update', parameters: NOTION }];
  const { toolCalls, message } = await requestModel(model, { prompt: 'Hi', tools });
  expect(toolCalls[0]?.args).toEqual(args);
  await requestModel(model, { history: [user('Hi'), message], tools });
  expect(requests[1]?.raw.replaceAll('\\', '')).toContain(JSON.stringify({ input: args }));
});

test('nulls that only strict mode called for are removed from a call', async () => {
  const input = z.object({ note: z.string().optional(), until: z.string().nullish() });
  const tool = defineTool({ name: 't', input, strict: true, execute: () => expect.unreachable() });
  const { model, requests } = await serve('openai', () => ({
    toolCalls: [{ name: 't', args: { note: null, until: null } }],
  }));
  expect((await requestModel(model, { prompt: 'Hi', tools: [tool] })).toolCalls[0]?.args).toEqual({
    until: null,
  });
  expect(requests[0]?.body.tools).toMatchObject([
    { strict: true, parameters: { required: ['note', 'until'] } },
  ]);
});

const { record: schemas } = fc.letrec<{ any: JsonObject; record: JsonObject }>((tie) => ({
  any: fc.oneof(
    { maxDepth: 2 },
    fc.constantFrom<JsonObject[]>(
      string,
      { type: ['number', 'null'] },
      { enum: ['x', 'y'] },
      { $ref: '#/$defs/shared' },
    ),
    tie('record'),
    tie('any').map((items) => ({ type: 'array', items })),
    fc.tuple(tie('record'), tie('record')).map((anyOf) => ({ anyOf })),
    fc
      .tuple(tie('record'), tie('record'))
      .map((anyOf) => ({ allOf: [object({ z: string }, []) as JsonObject, { anyOf }] })),
  ),
  record: fc
    .tuple(
      fc.dictionary(fc.constantFrom('a', 'b', 'c'), tie('any'), { minKeys: 1, noNullPrototype: true }),
      fc.subarray(['a', 'b', 'c']),
    )
    .map(([properties, required]) => ({
      type: 'object',
      properties,
      required: required.filter((name) => name in properties),
    })),
}));

function valuesOf(schema: JsonObject, defs: JsonObject): fc.Arbitrary<Json> {
  const of = (inner: Json | undefined) => valuesOf(inner as JsonObject, defs);
  if (schema.$ref) return of(defs.shared);
  if (Array.isArray(schema.anyOf)) return fc.oneof(...schema.anyOf.map(of));
  if (Array.isArray(schema.enum)) return fc.constantFrom(...schema.enum);
  if (schema.type === 'array') return fc.array(of(schema.items), { maxLength: 2 });
  if (schema.type === 'object') {
    const requiredKeys = schema.required as string[];
    return fc.record(
      Object.fromEntries(
        Object.entries(schema.properties as JsonObject).map(([name, inner]) => [name, of(inner)]),
      ),
      { requiredKeys, noNullPrototype: true },
    );
  }
  return fc.constantFrom(
    ...[schema.type].flat().map((type) => (type === 'null' ? null : type === 'number' ? 1 : 's')),
  );
}

const RULES = { OpenAI: OPENAI_SCHEMAS, Anthropic: ANTHROPIC_SCHEMAS };

test.each(Object.entries(RULES))(
  'a value that fits the schema sent to %s, once mapped back, fits the original',
  (_, rules) => {
    const validator = ajv();
    fc.assert(
      fc.property(schemas, schemas, fc.boolean(), fc.nat(), (first, second, isUnion, seed) => {
        const original = {
          ...(isUnion ? { anyOf: [first, second] } : first),
          $defs: { shared: object({ n: string }, []) },
        };
        const tool = adapt(original, true, rules);
        expect(tool.warnings).toEqual([]);
        const sent = tool.parameters as JsonObject;
        for (const value of fc.sample(valuesOf(sent, sent.$defs as JsonObject), { seed, numRuns: 8 })) {
          expect(validator.validate(sent, value)).toBe(true);
          expect(validator.validate(original, tool.fromWire(value))).toBe(true);
        }
      }),
      { seed: 3, numRuns: 25 },
    );
  },
);

test('what a model writes for an allOf over closed objects passes the check of its arguments, and no more does', async () => {
  const closed = schemas.map((schema) => ({ ...schema, additionalProperties: false }));
  await fc.assert(
    fc.asyncProperty(closed, closed, fc.nat(), async (first, second, seed) => {
      const original = {
        allOf: [object({ id: string }), { anyOf: [first, second] }],
        $defs: { shared: object({ n: string }, []) },
      };
      const tool = adapt(original, true);
      const check = toCheck(original, 'input');
      const sent = tool.parameters as JsonObject;
      for (const value of fc.sample(valuesOf(sent, sent.$defs as JsonObject), { seed, numRuns: 4 })) {
        const args = tool.fromWire(value) as JsonObject;
        expect(await check(args)).toMatchObject({ ok: true });
        expect(await check({ ...args, id: 5 })).toMatchObject({ ok: false });
        expect(await check({ ...args, stranger: 5 })).toMatchObject({ ok: false });
      }
    }),
    { seed: 4, numRuns: 40 },
  );
});
