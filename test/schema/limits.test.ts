import { defineAgent, defineTool, type Json } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { describe, expect, test } from 'vitest';
import type { JsonSchema } from '../../src/agent/types/json.js';
import { OPENAI_SCHEMAS } from '../../src/models/providers/openai/wire-format.js';
import { toWireTool } from '../../src/schema/providers/wire-tool.js';
import { repairJson } from '../../src/schema/repair-json.js';
import { toCheck } from '../../src/schema/schema.js';
import { DOUBLES_BY_ALL_OF, DOUBLES_WITH_THE_VALUE, doubling, nested } from '../support/doubling.js';

const EXPANDS = 'it expands to more than 20,000 subschemas for one value.';
const toolWith = (input: object) =>
  defineTool({ name: 'pay', input: input as JsonSchema, execute: () => 'paid' });
const sentAs = (parameters: object) =>
  toWireTool({ name: 'pay', parameters: parameters as JsonSchema, strict: true }, OPENAI_SCHEMAS, () => {});
const named = (count: number, schema: object) =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [`p${at}`, schema]));

describe('a schema that is over a limit', () => {
  const byAnchor = JSON.parse(
    JSON.stringify(DOUBLES_BY_ALL_OF)
      .replaceAll('#/$defs/', '#')
      .replace(/"(d\d+)":\{/g, '$&"$$anchor":"$1",'),
  );

  test.each<[string, object, string]>([
    ['allOf', DOUBLES_BY_ALL_OF, EXPANDS],
    ['anyOf', doubling((ref) => ({ anyOf: [ref, ref] })), EXPANDS],
    ['oneOf', doubling((ref) => ({ oneOf: [ref, ref] })), EXPANDS],
    ['$ref beside not', doubling((ref) => ({ ...ref, not: ref })), EXPANDS],
    ['if and else', doubling((ref) => ({ if: ref, else: ref })), EXPANDS],
    ['anchors', byAnchor, EXPANDS],
    ['a chain of references', doubling((ref) => ref, 5000), 'it chains more than 100 references'],
    ['nesting', nested(10_000, {}, (items) => ({ items })), 'it is nested more than 200 deep.'],
    ['shared objects', nested(30, {}, (a) => ({ allOf: [a, a] })), 'it has more than 250,000 JSON values.'],
  ])('through %s is rejected, naming its tool', (_, schema, problem) => {
    expect(() => toolWith(schema)).toThrow(`Tool "pay": input is not a usable schema: ${problem}`);
  });

  test('is rejected as an output', () => {
    expect(() => defineAgent({ name: 'clerk', model: scriptedModel([]), output: DOUBLES_BY_ALL_OF })).toThrow(
      `Agent "clerk": output is not a usable schema: ${EXPANDS}`,
    );
  });

  test('is rejected as the schema of a question', async () => {
    const confirm = defineTool({
      name: 'confirm',
      input: { type: 'object' },
      execute: (_, ctx) => ctx.ask('Who?', { schema: DOUBLES_BY_ALL_OF }),
    });
    const model = scriptedModel([{ calls: [{ name: 'confirm' }] }]);
    await expect(
      runDirect(defineAgent({ name: 'clerk', model, tools: [confirm] }), { prompt: 'Go' }),
    ).rejects.toThrow(`The schema of a question is not a usable schema: ${EXPANDS}`);
  });
});

describe('a large schema that is cheap to use', () => {
  test('may share its definitions between properties, in a long chain', async () => {
    const schema = doubling((ref) => ({ type: 'object', properties: { a: ref, b: ref } }), 5000);
    const { checkArgs } = toolWith(schema).runtime;
    expect(await checkArgs(nested(50))).toMatchObject({ ok: true });
    expect(await checkArgs(nested(50, { b: 5 }))).toMatchObject({ ok: false });
    expect(Object.keys(sentAs(schema).parameters.$defs ?? {})).toHaveLength(5001);
  });

  test('checks a value that takes more steps than a small value is allowed', async () => {
    const check = toCheck({ type: 'array', items: { allOf: [{ type: 'integer' }, { minimum: 0 }] } }, 'It');
    expect(await check(Array(200_000).fill(1))).toMatchObject({ ok: true });
  });
});

describe('a schema whose cost doubles with the depth of the value', () => {
  test('fails that check for good, and goes on checking other values', async () => {
    const { checkArgs } = toolWith(DOUBLES_WITH_THE_VALUE).runtime;
    await expect(checkArgs(nested(40))).rejects.toMatchObject({
      retryable: false,
      message: 'Tool "pay": input needs more than the limit of 504,100 steps to check this value.',
    });
    expect(await checkArgs(nested(5))).toMatchObject({ ok: true });
  });

  test('leaves the value unrepaired', async () => {
    const value = nested(40, { b: null }) as Json;
    expect(await repairJson(value, DOUBLES_WITH_THE_VALUE, async () => ({ ok: false, problem: '' }))).toBe(
      value,
    );
  });
});

test('a cycle of references fails the check for good', async () => {
  await expect(toCheck({ allOf: [{ $ref: '#' }] }, 'It')({})).rejects.toMatchObject({
    retryable: false,
    message: expect.stringContaining('It cannot check this value: its references form a cycle'),
  });
});

describe('a schema that nobody has checked is sent at a bounded cost', () => {
  test('when strict mode asks whether a property that doubles takes null', () => {
    const { parameters } = sentAs(doubling((ref) => ({ anyOf: [ref, ref] })));
    expect(parameters.properties).toEqual({ a: { anyOf: [{ $ref: '#/$defs/d30' }, { type: 'null' }] } });
  });

  test('when each of its merges copies a large definition', () => {
    const $defs = { large: { type: 'string', description: 'x'.repeat(100_000) } };
    const properties = named(1000, { allOf: [{ $ref: '#/$defs/large' }, { minLength: 1 }] });
    expect(JSON.stringify(sentAs({ type: 'object', properties, $defs }).parameters).length).toBeLessThan(
      9_000_000,
    );
  });
});
