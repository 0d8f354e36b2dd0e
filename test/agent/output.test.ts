import { setTimeout as sleep } from 'node:timers/promises';
import { defineAgent, ModelRetry } from 'perdure';
import { runDirect, scriptedModel, type TestReply } from 'perdure/testing';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { call, calling, failureOf, outcomesOf, watchedModel, watchedTool } from '../support/agents.js';

const output = z.object({ n: z.int() });
const final = (n: number | string) => call('final_result', { n });

test('a schema forces the final_result tool, and plain text is corrected', async () => {
  const { model, requests } = watchedModel(['Four.', { output: { n: 4 } }]);
  const result = await runDirect(defineAgent({ name: 'a', model, output }), { prompt: 'Go.' });
  expect(result.output).toEqual({ n: 4 });
  expect(requests[0]).toMatchObject({ toolChoice: 'required', tools: [{ name: 'final_result' }] });
  expect(requests[1]?.messages.at(-1)).toMatchObject({
    parts: [{ text: expect.stringContaining('final_result') }],
  });
  expect(result.usage.toolCalls).toBe(0);
});

test.each([
  ['a list', z.array(z.string()), ['x']],
  ['null', z.null(), null],
  ['false', z.boolean(), false],
  ['a plain JSON Schema', { type: 'integer' }, 0],
])('%s is wrapped in an object and unwrapped afterwards', async (_, schema, value) => {
  const { model, requests } = watchedModel([{ output: value }]);
  expect(
    (await runDirect(defineAgent({ name: 'a', model, output: schema }), { prompt: 'Go.' })).output,
  ).toEqual(value);
  expect(requests[0]?.tools[0]?.parameters).toMatchObject({ type: 'object', required: ['response'] });
});

test('a wrapped schema that refers to itself still does', async () => {
  const { model, requests } = watchedModel([{ output: [[], [[]]] }]);
  await runDirect(defineAgent({ name: 'a', model, output: { type: 'array', items: { $ref: '#' } } }), {
    prompt: 'Go.',
  });
  expect(requests[0]?.tools[0]?.parameters.properties).toEqual({
    response: { $ref: '#/$defs/Root' },
  });
});

test('validators run in order, may do I/O, may replace the output, and may ask for a correction', async () => {
  const agent = defineAgent({
    name: 'a',
    model: scriptedModel([{ output: { n: -1 } }, { output: { n: 2 } }]),
    output,
    validateOutput: [
      async ({ n }) => {
        await sleep(1);
        if (n < 0) throw new ModelRetry('n must not be negative.');
      },
      ({ n }) => ({ n: n * 10 }),
    ],
  });
  const result = await runDirect(agent, { prompt: 'Go.' });
  expect(result.output).toEqual({ n: 20 });
  expect(outcomesOf(result.messages)).toEqual(['final_result:correction', 'final_result:success']);
});

test('the output has a budget of its own', async () => {
  const model = scriptedModel(['a', 'b', 'c', 'd']);
  const validateOutput = () => Promise.reject(new ModelRetry('Too short.'));
  const error = await failureOf(
    runDirect(defineAgent({ name: 'a', model, validateOutput, corrections: { output: 2 } }), {
      prompt: 'Go.',
    }),
  );
  expect(error).toMatchObject({
    code: 'corrections_exhausted',
    step: 3,
    message: expect.stringContaining('Too short.'),
  });
});

describe('a reply with both an output and other calls', () => {
  async function run(endStrategy: 'graceful' | 'early' | 'exhaustive', first: TestReply) {
    const order: string[] = [];
    const { tool } = watchedTool('note', {
      async execute({ wrong }) {
        await sleep(30);
        order.push('note');
        if (wrong) throw new ModelRetry('Wrong.');
      },
    });
    const model = scriptedModel([first, { output: { n: 99 } }]);
    const validateOutput = ({ n }: { n: number }) => void order.push(`check ${n}`);
    const result = await runDirect(
      defineAgent({ name: 'a', model, tools: [tool], output, validateOutput, endStrategy }),
      { prompt: 'Go.' },
    );
    const logged = result.events.flatMap((event) =>
      event.type === 'tool-finished' ? [`${event.tool}:${event.outcome}`] : [],
    );
    const outcomes = outcomesOf(result.messages);
    expect(logged.sort()).toEqual(outcomes.toSorted());
    return { n: result.output.n, order, outcomes: outcomes.map((outcome) => outcome.split(':')[1]) };
  }
  const mixed = calling(call('note'), final('x'), final(1), final(2), call('note'));

  test('graceful: runs in order, the first valid output wins, and tools still run', async () => {
    expect(await run('graceful', mixed)).toEqual({
      n: 1,
      order: ['note', 'check 1', 'note'],
      outcomes: ['success', 'correction', 'success', 'skipped', 'success'],
    });
  });

  test('early: a valid output skips the tools', async () => {
    expect(await run('early', mixed)).toEqual({
      n: 1,
      order: ['check 1'],
      outcomes: ['skipped', 'correction', 'success', 'skipped', 'skipped'],
    });
  });

  test('early: with no valid output, the tools run', async () => {
    expect(await run('early', calling(final('x'), call('note')))).toMatchObject({
      n: 99,
      order: ['note', 'check 99'],
    });
  });

  test('exhaustive: everything runs, and the earliest valid output wins', async () => {
    const { n, order } = await run('exhaustive', mixed);
    expect([n, order.toSorted()]).toEqual([1, ['check 1', 'check 2', 'note', 'note']]);
  });

  test.each(['graceful', 'exhaustive'] as const)(
    "%s: a tool's correction withdraws the output",
    async (strategy) => {
      expect(await run(strategy, calling(final(1), call('note', { wrong: true })))).toMatchObject({
        n: 99,
        outcomes: ['skipped', 'correction', 'success'],
      });
    },
  );
});

test("OpenAPI's spellings in a JSON Schema are checked as they are meant", async () => {
  const properties = {
    n: { type: 'number', maximum: 100, exclusiveMaximum: true },
    note: { type: 'string', nullable: true },
  };
  const model = scriptedModel([{ output: { n: 100 } }, { output: { n: 50, note: null } }]);
  const agent = defineAgent({ name: 'a', model, output: { type: 'object', properties } });
  expect((await runDirect(agent, { prompt: 'Go.' })).output).toEqual({ n: 50, note: null });
});

test('text that was cut off is the output, with a warning', async () => {
  const model = scriptedModel([{ text: 'The total is 12', finishReason: 'length' }]);
  const { events } = await runDirect(defineAgent({ name: 'a', model }), { prompt: 'Go.' });
  expect(events.filter(({ type }) => type === 'warning')).toMatchObject([
    { message: expect.stringContaining('cut off') },
  ]);
});
