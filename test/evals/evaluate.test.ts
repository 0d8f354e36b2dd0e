import { agentTool, defineAgent, defineTool, defineToolset } from 'perdure';
import { defineEval, equals, evaluate, judge, toolCalls } from 'perdure/evals';
import { functionModel, scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { describeReport } from '../../src/cli/commands/eval/report.js';
import { serveId } from '../models/serve.js';
import { anything, calling, outcomes, shop } from './shop.js';
import { WAIT_CASES, WAIT_OUTCOMES } from './wait-cases.js';

test("a case's error, or an evaluator's, fails that case alone", async () => {
  const throwing = () => Promise.reject(new Error('No database.'));
  const cases = [
    { prompt: 'a', expected: 'a' },
    { prompt: 'b', expected: 'c' },
    { prompt: 'crash', expected: '' },
    { prompt: 'd' },
    { prompt: 'e', expected: 'e', evaluators: [{ name: 'throws', evaluate: throwing }] },
    { prompt: 'f', expected: 'f', evaluators: [{ name: 'vague', evaluate: () => 0.2 as never }] },
    { prompt: ' ', expected: '' },
  ];
  const report = await evaluate(defineEval({ agent: shop().agent, cases, evaluators: [equals()] }));
  expect(outcomes(report)).toEqual([
    true,
    'Expected "c", and got "b".',
    expect.stringContaining('The model crashed.'),
    expect.stringContaining('has no "expected"'),
    'No database.',
    expect.stringContaining('Must be true, false or'),
    expect.stringContaining('not blank'),
  ]);
  expect(report).toMatchObject({ passed: false, passRate: 1 / 7 });
});

test('rules answer waits, and a wait that they do not cover fails its case and approves nothing', async () => {
  const { agent, refunds } = shop();
  const report = await evaluate(defineEval({ agent, cases: WAIT_CASES, evaluators: [anything] }));
  expect(outcomes(report)).toEqual(WAIT_OUTCOMES);
  expect(refunds).toEqual([1]);
});

test("a sub-agent's calls are seen, its waits are covered or fail the case, and the output's tool is no call", async () => {
  const { agent: clerk, refunds } = shop('clerk');
  const agent = defineAgent({
    name: 'boss',
    tools: [agentTool(clerk)],
    output: z.object({ done: z.boolean() }),
    model: scriptedModel([
      { calls: [{ name: 'clerk', args: { prompt: calling(['refund', { cents: 7 }]) } }] },
      { output: { done: true } },
    ]),
  });
  const include = ['clerk', { tool: 'refund', args: { cents: 7 } }];
  const report = await evaluate(
    defineEval({
      agent,
      cases: [
        { name: 'denied', prompt: 'Go.', waits: [{ approve: false }] },
        { name: 'uncovered', prompt: 'Go.' },
      ],
      evaluators: [toolCalls({ include, ordered: true, only: true })],
    }),
  );
  expect(outcomes(report)).toEqual([true, expect.stringContaining('No rule')]);
  expect(report.cases[0]?.trials[0]?.calls[1]).toMatchObject({ subAgent: 'clerk', outcome: 'denied' });
  expect(refunds).toEqual([]);
});

test('repeats run side by side up to the concurrency, and each is reported', async () => {
  let [running, most, serial] = [0, 0, 0];
  let open = () => {};
  const full = new Promise<void>((resolve) => {
    open = resolve;
  });
  const model = functionModel(async () => {
    const text = ++serial === 1 ? 'no' : 'yes';
    most = Math.max(most, ++running);
    if (running === 2) open();
    await full;
    running--;
    return { text, usage: { inputTokens: 1, outputTokens: 1, costUsd: 0.1 } };
  });
  const evaluation = defineEval({
    agent: defineAgent({ name: 'flaky', model }),
    cases: [{ prompt: 'Well?' }],
    evaluators: [equals('yes')],
  });
  const seen: number[] = [];
  const report = await evaluate(evaluation, {
    repeats: 4,
    concurrency: 2,
    onProgress: ({ done }) => seen.push(done),
  });
  expect([most, seen]).toEqual([2, [1, 2, 3, 4]]);
  expect(report).toMatchObject({ costUsd: 0.4, cases: [{ passed: false, passRate: 0.75, costUsd: 0.1 }] });
  expect(report.cases[0]?.trials.map(({ repeat }) => repeat)).toEqual([1, 2, 3, 4]);
});

test('a signal stops the run under way, and starts no other', async () => {
  const stop = new AbortController();
  let starts = 0;
  const hang = defineTool({
    name: 'hang',
    execute: (_, { signal }) =>
      new Promise((_resolve, reject) => {
        starts++;
        signal.addEventListener('abort', () => reject(signal.reason));
        stop.abort(new Error('Enough.'));
      }),
  });
  const agent = defineAgent({
    name: 'slow',
    tools: [hang],
    model: scriptedModel([{ calls: [{ name: 'hang' }] }]),
  });
  const evaluation = defineEval({ agent, cases: [{ prompt: 'Go.' }], evaluators: [anything] });
  await expect(evaluate(evaluation, { repeats: 3, concurrency: 1, signal: stop.signal })).rejects.toThrow(
    'Enough.',
  );
  expect(starts).toBe(1);
});

test('what could only pass, or could not be scored, is refused before anything runs', async () => {
  const { agent, prompts } = shop();
  const [cases, evaluators] = [[{ prompt: 'a' }], [anything]];
  expect(() => defineEval({ agent, cases: [], evaluators })).toThrow('at least one case');
  expect(() => defineEval({ agent, cases: [{ prompt: 'b', evaluators }, ...cases] })).toThrow(
    'has no evaluator',
  );
  expect(() => defineEval({ agent, cases: [...cases, ...cases], evaluators })).toThrow('Two cases are named');
  expect(() => defineEval({ agent, cases, evaluators: [equals as never] })).toThrow('evaluators[0] must be');
  expect(() =>
    defineEval({ agent, cases, evaluators, waits: [{ tol: 'a', approve: true } as never] }),
  ).toThrow('tol');
  expect(() => toolCalls({ include: [] })).toThrow('Needs a call');
  await expect(evaluate(defineEval({ agent, cases, evaluators }), { id: 'x' })).rejects.toThrow(
    'an id and a client',
  );
  await expect(
    evaluate(defineEval({ agent, cases, evaluators: [judge({ rubric: 'Kind.' })] })),
  ).rejects.toThrow('PERDURE_MODEL_JUDGE');
  expect(prompts).toEqual([]);
});

test('a misspelt tool is refused where it would exclude nothing, or leave a wait to a later rule', () => {
  const { agent } = shop();
  const cases = [{ name: 'a', prompt: 'a' }];
  const excluding = (tool: string) => ({ cases, evaluators: [toolCalls({ exclude: [tool] })] });
  expect(() => defineEval({ agent, ...excluding('refnud') })).toThrow(
    'Case "a": "exclude" names the tool "refnud", which no agent here has. Did you mean "refund"?',
  );
  const waits = [{ tool: 'refnud', approve: false }, { approve: true }];
  expect(() => defineEval({ agent, ...excluding('refund'), waits })).toThrow('a rule in "waits" names');

  const having = (tool: NonNullable<Parameters<typeof defineAgent>[0]['tools']>[number]) =>
    defineAgent({ name: 'boss', tools: [tool] });
  for (const given of [
    { agent: having(agentTool(agent)) },
    { agent: having(agentTool('shop')), agents: [agent] },
    { agent: having(defineToolset({ name: 'made', tools: () => [] })) },
    { agent: 'elsewhere' },
  ])
    expect(defineEval({ ...given, ...excluding('refund') }).kind).toBe('evaluation');
});

test('arguments that no call can have are refused in the same places', () => {
  const given = { agent: shop().agent, cases: [{ name: 'a', prompt: 'a' }] };
  const excluding = (args: Record<string, string | number>) => () =>
    defineEval({ ...given, evaluators: [toolCalls({ exclude: [{ tool: 'refund', args }] })] });
  expect(excluding({ cent: 5 })).toThrow('It has no argument "cent". Did you mean "cents"?');
  expect(excluding({ cents: '5' })).toThrow('"cents" is of type number, and so never "5".');
  expect(excluding({ cents: 5, status: 'due' })().kind).toBe('evaluation');
  const waits = [{ tool: 'refund', args: { cent: 5 }, approve: false }, { approve: true }];
  expect(() => defineEval({ ...given, evaluators: [equals(1)], waits })).toThrow(
    'a rule in "waits" can fit no call',
  );
});

test("a rule for a result may name arguments as the tool's schema has transformed them", async () => {
  const input = z.object({ cents: z.string().transform(Number) });
  const agent = defineAgent({
    name: 'a',
    model: scriptedModel([{ calls: [{ name: 'pay', args: { cents: '5' } }] }, 'Paid.']),
    tools: [defineTool({ name: 'pay', input, external: true })],
  });
  const waits = [{ tool: 'pay', args: { cents: 5 }, answer: 'Sent.' }];
  const cases = [{ name: 'a', prompt: 'Pay.' }];
  const report = await evaluate(defineEval({ agent, cases, evaluators: [equals('Paid.')], waits }));
  expect(report.passRate).toBe(1);
});

test("a report uses a model's own price, and keeps the known cost beside a trial whose cost is unknown", async () => {
  const usage = { inputTokens: 1_500_000, outputTokens: 0 };
  const { model } = await serveId(
    'openai:gpt-unlisted',
    ({ raw }) => ({ text: 'Done.', usage: raw.includes('uncounted') ? null : usage }),
    { price: { input: 2, output: 8 } },
  );
  const cases = [{ prompt: 'first' }, { prompt: 'uncounted' }];
  const agent = defineAgent({ name: 'a', model });
  const report = await evaluate(defineEval({ agent, cases, evaluators: [anything] }));
  expect(report).toMatchObject({
    costUsd: null,
    knownCostUsd: 3,
    cases: [{ costUsd: 3 }, { costUsd: null }],
  });
  expect(describeReport(report, undefined, [], (_, text) => text)).toContain('cost at least $3.00');
});
