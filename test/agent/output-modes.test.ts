import { defineAgent, defineOutput, type Json, type Model, ModelError, ModelRetry } from 'perdure';
import { functionModel, runDirect, schemaModel, scriptedModel } from 'perdure/testing';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { call, calling, outcomesOf, watchedModel, watchedTool } from '../support/agents.js';

const MODES = ['tool', 'native', 'prompted'] as const;
const prompt = 'Go.';
const Refund = z.object({ action: z.literal('refund'), cents: z.int() });
const Escalate = z.object({ action: z.literal('escalate'), team: z.string() });
const Tree = z.object({
  name: z.string(),
  get children() {
    return z.array(Tree);
  },
});

describe.each(MODES)('in %s mode', (outputMode) => {
  test.each<[string, Parameters<typeof defineAgent>[0]['output'], Json]>([
    ['an object', Refund, { action: 'refund', cents: 5 }],
    ['a list', z.array(z.int()), [1, 2]],
    [
      'a plain JSON Schema',
      { type: 'object', properties: { n: { type: 'integer' } }, required: ['n'] },
      { n: 1 },
    ],
    [
      "a union's second member",
      z.discriminatedUnion('action', [Refund, Escalate]),
      { action: 'escalate', team: 'fraud' },
    ],
    ['a number among several choices', [Refund, z.int(), 'text'] as const, 7],
    ['a recursive member', [Refund, Tree], { name: 'a', children: [{ name: 'b', children: [] }] }],
  ])('%s comes back as itself, after a tool call', async (_, output, value) => {
    const model = scriptedModel([calling(call('look')), { output: value }]);
    const agent = defineAgent({ name: 'a', model, output, outputMode, tools: [watchedTool('look').tool] });
    expect((await runDirect(agent, { prompt })).output).toEqual(value);
  });

  test('an output that does not fit is corrected', async () => {
    const { model, requests } = watchedModel([
      { output: { action: 'refund', cents: 'all' } },
      { output: { action: 'refund', cents: 5 } },
    ]);
    expect(
      (await runDirect(defineAgent({ name: 'a', model, output: Refund, outputMode }), { prompt })).output
        .cents,
    ).toBe(5);
    expect(JSON.stringify(requests[1]?.messages.at(-1))).toContain('The result is not valid: cents: ');
  });

  test('an output function may do I/O and ask for a correction, and validators see what it returns', async () => {
    const query = defineOutput({
      name: 'run_query',
      schema: z.object({ sql: z.string() }),
      execute: async ({ sql }) =>
        sql.startsWith('select') ? { rows: [sql] } : Promise.reject(new ModelRetry('Only select.')),
    });
    const model = scriptedModel([{ output: { sql: 'drop' } }, { output: { sql: 'select 1' } }]);
    const agent = defineAgent({
      name: 'a',
      model,
      outputMode,
      output: [Escalate, query],
      validateOutput: (output) => ('rows' in output ? { rows: [...output.rows, 'checked'] } : output),
    });
    expect((await runDirect(agent, { prompt })).output).toEqual({ rows: ['select 1', 'checked'] });
  });

  test('text is taken where it is one of the choices', async () => {
    const agent = defineAgent({
      name: 'a',
      model: scriptedModel(['Which order?']),
      output: z.union([Refund, z.string()]),
      outputMode,
    });
    expect((await runDirect(agent, { prompt })).output).toBe('Which order?');
  });

  test('schemaModel makes a valid output', async () => {
    const agent = defineAgent({ name: 'a', model: schemaModel(), output: [Refund, Escalate], outputMode });
    expect((await runDirect(agent, { prompt })).output.action).toMatch(/refund|escalate/);
  });
});

test('each member of a union is a tool, which is forced unless text is allowed too', async () => {
  const shown = async (output: Parameters<typeof defineAgent>[0]['output']) => {
    const { model, requests } = watchedModel([{ output: { action: 'refund', cents: 1 } }]);
    await runDirect(defineAgent({ name: 'a', model, output }), { prompt });
    return [requests[0]?.toolChoice, ...(requests[0]?.tools ?? []).map(({ name }) => name)];
  };
  expect(await shown(z.union([Refund, Escalate]))).toEqual([
    'required',
    'final_result_refund',
    'final_result_escalate',
  ]);
  expect(await shown([Refund.meta({ title: 'Pay back' }), Tree, 'text'])).toEqual([
    'auto',
    'final_result_Pay_back',
    'final_result_2',
  ]);
  expect(await shown([defineOutput({ name: 'pay', schema: Refund }), 'text'])).toEqual(['auto', 'pay']);
});

test('a function may finish text', async () => {
  const output = defineOutput({ schema: 'text', execute: (text) => text.split(' ') });
  expect(
    (await runDirect(defineAgent({ name: 'a', model: scriptedModel(['a b']), output }), { prompt })).output,
  ).toEqual(['a', 'b']);
});

test('native mode sends the schema as the format, and prompted mode in the instructions', async () => {
  const { model, requests } = watchedModel([{ output: { action: 'refund', cents: 1 } }]);
  for (const outputMode of ['native', 'prompted'] as const) {
    await runDirect(
      defineAgent({ name: 'a', model, instructions: 'Be brief.', output: Refund, outputMode }),
      { prompt },
    );
  }
  expect(requests).toMatchObject([
    {
      tools: [],
      toolChoice: 'auto',
      instructions: 'Be brief.',
      format: { type: 'json-schema', schema: { required: ['action', 'cents'] } },
    },
    {
      tools: [],
      toolChoice: 'auto',
      instructions: expect.stringMatching(/^Be brief\.\n\n.*JSON Schema[\s\S]*"cents"/),
      format: { type: 'json' },
    },
  ]);
});

test.each([
  '```json\n{"note":"a ``` b"}\n```',
  'Here you are:\n```\n{"note":"a ``` b"}\n```\nAnything else {at all}?',
  'Sure! {"note":"a ``` b"} Done.',
])('JSON is found in %j', async (text) => {
  const agent = defineAgent({
    name: 'a',
    model: scriptedModel([text]),
    output: z.object({ note: z.string() }),
    outputMode: 'prompted',
  });
  expect((await runDirect(agent, { prompt })).output).toEqual({ note: 'a ``` b' });
});

test.each([
  ['{"n": ', 'not complete, valid JSON'],
  [`{"n":${'['.repeat(3000)}${']'.repeat(3000)}}`, 'nested more than 200 deep'],
])('JSON that cannot be used is corrected (%#)', async (text, problem) => {
  const agent = defineAgent({
    name: 'a',
    model: scriptedModel([text, '{"n":1}']),
    output: { type: 'object' },
    outputMode: 'native',
  });
  expect(JSON.stringify((await runDirect(agent, { prompt })).messages[2])).toContain(problem);
});

test.each([
  ['tool', { forcedTool: false, nativeOutput: true }, 'native', 'json-schema'],
  ['tool', { forcedTool: false }, 'prompted', undefined],
  ['native', { jsonMode: true }, 'prompted', 'json'],
] as const)(
  '%s mode with a fallback that supports %j moves to %s mode, with a warning',
  async (outputMode, supports, mode, format) => {
    const down = functionModel(() => Promise.reject(new ModelError('Down.', { retryable: true })));
    const { model, requests } = watchedModel([{ output: { action: 'refund', cents: 1 } }]);
    const limited: Model = { ...model, supports: () => supports };
    const { output, events, messages } = await runDirect(
      defineAgent({ name: 'a', model: [down, limited], output: Refund, outputMode }),
      { prompt },
    );
    expect([output.cents, outcomesOf(messages), requests[0]?.format?.type]).toEqual([1, [], format]);
    expect(events.filter(({ type }) => type === 'warning')).toMatchObject([
      { message: expect.stringContaining(`in ${mode} mode`) },
    ]);
  },
);

test("the output tool is not forced beside a provider's own tools", async () => {
  const { model, requests } = watchedModel([{ output: { action: 'refund', cents: 1 } }]);
  await runDirect(
    defineAgent({ name: 'a', model, output: Refund, providerTools: [{ type: 'web_search' }] }),
    { prompt },
  );
  expect(requests[0]).toMatchObject({ toolChoice: 'auto', providerTools: [{ type: 'web_search' }] });
});
