import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { agentTool, defineFlow } from 'perdure';
import type { Client } from 'perdure/client';
import { override, replayHistories, scriptedModel } from 'perdure/testing';
import { graph } from 'perdure/workflow';
import { beforeAll, beforeEach, expect, expectTypeOf, test, vi } from 'vitest';
import { workflowBundle } from '../../../src/worker/bundle.js';
import { failureOf, gate, resultsOf, watchedTool } from '../../support/agents.js';
import { scratch } from '../../support/scratch.js';
import { allEvents, nthWait, useTemporal } from '../../support/temporal.js';
import { acting, editor, graphing, manager, publishing, remembering, world } from './definitions.js';
import { drafting } from './workflows.js';

const temporal = useTemporal();
const agents = [publishing, manager, remembering, graphing, editor];
let client: Client;
beforeAll(async () => {
  await temporal.env.startWorker({
    agents,
    models: { other: scriptedModel([{ output: { text: 'Other' } }]) },
  });
  client = temporal.env.client;
});
beforeEach(() => void Object.assign(world, { done: [], down: new Set(), before: {} }));
const act = (...context: string[][]) => client.start(acting, { context });
const PATIENT = { timeout: 30_000 };
const done = (what: string) => vi.waitUntil(() => world.done.includes(what), PATIENT);

test('a flow runs agents side by side, a model, a checkpoint, a loop of questions and steps, and is forked', async () => {
  const run = await client.start(publishing, { context: { topics: ['a', 'b'] } });
  const first = await nthWait(run);
  expect(first).toMatchObject({
    kind: 'question',
    question: 'Post "A title"?',
    step: 5,
    schema: { required: ['ok'] },
  });
  expect(await client.runs({ agent: 'publish' })).toMatchObject([
    { id: run.id, flow: true, state: 'waiting', usage: { requests: 3 } },
  ]);
  expect(await run.answer(first.id, { ok: 'yes' })).toMatchObject({ status: 'invalid' });
  await expect(run.send('Hi.')).rejects.toThrow('is a flow');
  await run.answer(first.id, { ok: false });
  await run.answer((await nthWait(run, 2)).id, { ok: true });
  const { output, usage } = await run.result();
  expectTypeOf(output).toEqualTypeOf<{ posted: string[]; requests: number }>();
  expect([output, usage]).toMatchObject([
    { posted: ['A', 'B'], requests: 3 },
    { requests: 3, toolCalls: 2 },
  ]);
  expect(world.done.toSorted()).toEqual(['A', 'B', 'stamp A title', 'write a', 'write b']);
  expect((await allEvents(run)).filter(({ type }) => type === 'model-consulted')).toHaveLength(1);

  world.done = [];
  const steps = await run.steps();
  const draft = steps.find(({ calls }) => JSON.stringify(calls[0]?.args) === '{"prompt":"b"}')?.calls[0];
  const fork = await run.fork({ from: 6, results: { [draft?.id ?? '']: { output: { text: 'Edited' } } } });
  await fork.answer((await nthWait(fork)).id, { ok: true });
  expect((await fork.result()).output).toEqual({ posted: ['A', 'Edited'], requests: 3 });
  expect((await fork.result()).usage.requests).toBe(0);
  expect(world.done).toEqual(['A', 'Edited']);
  expect((await run.diff(fork.id)).parting).toMatchObject({
    theirs: { content: { output: { text: 'Edited' } } },
  });

  const wrong = await run.fork({ from: 7, results: { [steps[5]?.calls[0]?.id ?? '']: { ok: 'no' } } });
  expect((await failureOf(wrong.result())).message).toContain(
    'The result that the fork gives step 6 is not valid: ok',
  );
  expect(world.done).toEqual(['A', 'Edited']);

  const folder = await scratch();
  await temporal.history(run.id);
  for (const [index, history] of (await temporal.env.histories(run.id)).entries())
    await writeFile(join(folder, `${index}.json`), history);
  expect(await replayHistories(folder, agents)).toBe(2);
});

test("a flow's model is that of its agents, and a fork that gets the same outputs does not part from its source", async () => {
  const run = await client.start(graphing, { context: { topics: ['a'] } });
  await nthWait(run);
  const [same, other] = [await run.fork({ from: 1 }), await run.fork({ from: 1, model: 'other' })];
  await Promise.all([nthWait(same), nthWait(other)]);
  expect(await run.diff(same.id)).toEqual({ inputs: [], shared: 3 });
  expect((await run.diff(other.id)).parting).toMatchObject({
    theirs: { content: { output: { text: 'Other' } } },
  });
  for (const each of [run, same, other]) await each.cancel().then(() => failureOf(each.result()));
});

test('a step can be gated, and a denial or a reported failure is thrown for the flow to catch', async () => {
  const run = await act(['pay rent', 'pay maybe', 'declined']);
  await run.approve((await nthWait(run)).id, { args: { what: 'pay less' } });
  await run.deny((await nthWait(run, 2)).id, { note: 'No.' });
  expect((await run.result()).output).toEqual([
    ['pay less', 'denied: A person denied this call: No.', 'tool_failed: The card has expired.'],
  ]);
});

test('a retry keeps the steps that finished, although its branches reach them in another order', async () => {
  Object.assign(world, { down: new Set(['last']), before: { slow: () => done('same') } });
  const run = await act(['slow', 'same', 'last'], ['quick', 'after', 'same']);
  expect(await failureOf(run.result())).toMatchObject({
    code: 'tool_failed',
    tool: 'act',
    message: expect.stringContaining('last is down'),
  });
  world.down.clear();
  await run.retry();
  expect((await run.result()).output).toEqual([
    ['slow', 'same', 'last'],
    ['quick', 'after', 'same'],
  ]);
  expect(world.done.toSorted()).toEqual(['after', 'last', 'quick', 'same', 'same', 'slow']);
});

test('a slip in the workflow fails the run, lets a step under way finish, and closes its waits', async () => {
  const begun = gate();
  world.before = {
    quick: () =>
      Promise.all([begun.opened, vi.waitUntil(async () => (await client.waits()).length, PATIENT)]),
    // Nothing shows when the workflow has slipped, which it does as soon as it has that result.
    slow: () => Promise.all([begun.open(), done('quick')]).then(() => sleep(2000)),
  };
  const run = await act(['slow', 'never'], ['pay rent'], ['quick', 'bug']);
  expect(await failureOf(run.result())).toMatchObject({
    code: 'flow_failed',
    message: expect.stringContaining('A slip in the flow.'),
  });
  expect([world.done.toSorted(), await client.waits()]).toEqual([['quick', 'slow'], []]);
});

test('a flow is cancelled or aborted even if it catches errors', async () => {
  const [cancelled, aborted] = [await act(['pay maybe', 'never']), await act(['pay maybe', 'never'])];
  await nthWait(cancelled).then(() => cancelled.cancel());
  await aborted.abort((await nthWait(aborted)).id);
  const errors = await Promise.all([cancelled, aborted].map((run) => failureOf(run.result())));
  expect([errors.map(({ code }) => code), world.done]).toEqual([['cancelled', 'aborted'], []]);
});

test('a large result reaches the flow, and one beyond the limit, or a wrong input, fails it with the cause', async () => {
  const runs = [
    await act(['large900000']),
    await act(['large1100000']),
    await client.start('actions', { context: 1 }),
    await client.start('actions', { prompt: 'Hi.' }),
  ];
  expect((await runs[0]?.result())?.output).toEqual([['x'.repeat(20)]]);
  const errors = await Promise.all(runs.slice(1).map((run) => failureOf(run.result())));
  expect(errors.map(({ message }) => message)).toEqual([
    expect.stringContaining('a flow can be given 1048576'),
    expect.stringContaining('The context does not fit'),
    expect.stringContaining('is a flow, and takes no prompt'),
  ]);
});

test("a flow is an agent's tool, and is started by its own workflow type with the temporal CLI", async () => {
  const run = await client.start(manager, { prompt: 'Go.' });
  await run.approve((await nthWait(run)).id);
  expect((await run.result()).output).toBe('Done.');
  const printed = await temporal.cli(
    'workflow',
    'execute',
    '--type',
    'actions',
    '--task-queue',
    'perdure',
    '-w',
    'by-type',
    '--input',
    '{"context":[["direct"]]}',
    '-o',
    'json',
  );
  expect(JSON.parse(printed).result.output).toEqual([['direct']]);
  expect(await client.run('by-type').status()).toMatchObject({ state: 'completed', agent: 'actions' });
});

test("with no start, a flow's input is that of its tool", async () => {
  const run = await client.start(editor, { prompt: 'Go.' });
  await run.answer((await nthWait(run)).id, 'no');
  await run.result();
  expect(resultsOf(await run.messages())).toMatchObject([{ content: '1 in A' }]);
  expect(() => agentTool(acting)).toThrow('needs "input" and "start"');
});

test('a flow has memory across its runs', async () => {
  await (await client.start(remembering, {})).result();
  expect((await (await client.start(remembering, {})).result()).output).toEqual([2, 1]);
});

test('a graph fans out, joins, decides and loops, and draws itself', async () => {
  const run = await client.start(graphing, { context: { topics: ['a', 'b'] } });
  await run.answer((await nthWait(run)).id, 'c');
  await run.answer((await nthWait(run, 2)).id, 'no');
  expect((await run.result()).output).toBe('3 in ABC');
  expect(drafting.mermaid()).toMatchInlineSnapshot(`
    "flowchart TD
      n0((start))
      n1["plan"]
      n0 --> n1
      n2[/"sections"\\]
      n1 --> n2
      n3["write"]
      n2 -->|"each item"| n3
      n4[\\"join"/]
      n3 --> n4
      n5["ask"]
      n4 --> n5
      n6{"Is it #60;whole#62;?"}
      n5 --> n6
      n7["add"]
      n6 -->|"no"| n7
      n7 --> n2
      n8[/"publish"\\]
      n6 -->|"yes"| n8
      n9["post"]
      n8 -->|"posted"| n9
      n10["count"]
      n8 -->|"count"| n10
      n11[\\"join"/]
      n9 --> n11
      n10 --> n11
      n12["report"]
      n11 --> n12
      n13(("end"))
      n12 --> n13"
  `);
});

test('a graph refuses a name twice, and a jump to a node that is not before it or takes another value', () => {
  const start = graph<typeof graphing>().step('count', ({ topics }) => topics.length);
  expect(() => start.step('count', String)).toThrow('two nodes named "count"');
  // @ts-expect-error: there is no such node
  expect(() => start.goTo('later')).toThrow('no earlier node named "later"');
  // @ts-expect-error: it takes the input, and not a number
  start.goTo('count');
  // @ts-expect-error: a number is no list
  start.each('items', (item) => item);
});

test.each([
  ['export const other = 1;', /export 'mine'.* was not found/],
  ["import 'node:fs'; export const mine = 1;", /sandbox/],
])('a module that cannot be bundled is refused with the cause: %s', async (source, cause) => {
  const workflow = join(await scratch(), 'flows.ts');
  await writeFile(workflow, source);
  await expect(workflowBundle([defineFlow({ name: 'mine', workflow })])).rejects.toThrow(cause);
});

test('a flow may load a module with import()', async () => {
  const folder = await scratch();
  const workflow = join(folder, 'flows.ts');
  await writeFile(join(folder, 'greeting.ts'), "export const greeting = 'Hello';");
  await writeFile(
    workflow,
    `import { flowWorkflow } from 'perdure/workflow';
     export const lazy = flowWorkflow(async () => (await import('./greeting')).greeting);`,
  );
  const { start } = await temporal.serve(defineFlow({ name: 'lazy', workflow }));
  expect((await (await start({})).result()).output).toBe('Hello');
});

test("an override of a flow's steps leaves it its questions, its agents and its model", async () => {
  const act = watchedTool('act', { execute: () => ({ did: 'nothing real' }) });
  const { start } = await temporal.serve(override(publishing, { tools: [act.tool] }));
  const run = await start({ context: { topics: ['a'] } });
  const wait = await nthWait(run);
  expect(wait).toMatchObject({ kind: 'question', question: 'Post "A title"?' });
  await run.answer(wait.id, { ok: true });
  expect((await run.result()).output).toMatchObject({ posted: ['nothing real'] });
  expect([act.starts, world.done.includes('A')]).toEqual([[{ what: 'A' }], false]);
});
