import { defineAgent, defineCapability, defineTool, defineToolset, type Tool, toolSearch } from 'perdure';
import { functionModel, scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import {
  call,
  calling,
  outcomesOf,
  resultsOf,
  untilAborted,
  watchedModel,
  watchedTool,
} from '../support/agents.js';
import { eventsOf, nthWait, QUICK, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const agentOf = (...tools: Tool[]) =>
  defineAgent({
    name: 'a',
    tools,
    model: scriptedModel([calling(...tools.map(({ name }) => call(name, { n: 1 }))), 'Done.']),
  });

test('a tool asks for approval while it runs, again when its reason changes, and cannot swallow the wait', async () => {
  const paid: unknown[] = [];
  const { tool } = watchedTool('pay', {
    once: true,
    async execute({ n }, ctx) {
      const approved = await ctx.requireApproval(`It costs ${n}.`).then(
        () => true,
        () => false,
      );
      return approved ? paid.push(n) : 'Swallowed.';
    },
  });
  const { start } = await temporal.serve(agentOf(tool));
  const [run, denied] = [await start(), await start()];
  const first = await nthWait(run);
  expect(first).toMatchObject({ kind: 'approval', reason: 'It costs 1.' });
  await run.approve(first.id, { args: { n: 2 } });
  const second = await nthWait(run, 2);
  expect([second, paid]).toMatchObject([{ reason: 'It costs 2.', args: { n: 2 } }, []]);
  await run.approve(second.id);
  await denied.deny((await nthWait(denied)).id);
  await Promise.all([run.result(), denied.result()]);
  expect([paid, resultsOf(await run.messages()), outcomesOf(await denied.messages())]).toMatchObject([
    [2],
    [{ content: 1, replacedArgs: { n: 2 } }],
    ['pay:denied'],
  ]);
});

test("an external tool's result comes from the caller, and is checked", async () => {
  const locate = defineTool({ name: 'locate', output: z.object({ city: z.string() }), external: true });
  const agent = agentOf(
    locate,
    defineTool({ name: 'beep', external: true }),
    defineTool({ name: 'film', external: true }),
  );
  const { start, worker, startWorker } = await temporal.serve(agent);
  const run = await start();
  const waits = (await eventsOf(run, 'wait-opened', 3)).map(({ wait }) => wait);
  const [located = '', beeped = '', filmed = ''] = ['locate', 'beep', 'film'].map(
    (name) => waits.find(({ tool }) => tool === name)?.id,
  );
  expect(waits).toContainEqual(
    expect.objectContaining({
      kind: 'result',
      args: { n: 1 },
      schema: expect.objectContaining({ required: ['city'] }),
    }),
  );
  await worker.shutdown();
  await startWorker([agent]);

  const patient = { timeout: '30s' } as const;
  expect(await run.answer(located, { town: 'Oslo' }, patient)).toMatchObject({
    status: 'invalid',
    reason: expect.stringContaining('city'),
  });
  expect((await run.approve(located, patient)).status).toBe('invalid');
  await Promise.all([
    run.answer(located, { city: 'Oslo' }),
    run.answer(beeped, null),
    run.deny(filmed, { note: 'No camera.' }),
  ]);
  expect((await run.result()).usage.toolCalls).toBe(2);
  expect(resultsOf(await run.messages())).toMatchObject([
    { content: { city: 'Oslo' } },
    { outcome: 'success', content: null },
    { outcome: 'denied' },
  ]);
});

test('a deferred result may arrive before the tool has even returned', async () => {
  const place = await temporal.queue();
  const { tool, starts } = watchedTool('render', {
    execute: (_, ctx) =>
      ctx.defer((waitId) => place.client.run(ctx.runId).answer(waitId, 'Rendered.', { timeout: '30s' })),
  });
  await place.startWorker([agentOf(tool)]);
  const run = await place.client.start('a', { prompt: 'Go.' });
  await run.result();
  expect([resultsOf(await run.messages()), starts.length]).toMatchObject([[{ content: 'Rendered.' }], 1]);
});

test('a question from a call under way is listed by the query, checked, and outlives its worker', async () => {
  const schema = { type: 'object', properties: { seat: { type: 'integer' } }, required: ['seat'] };
  const { tool, starts } = watchedTool('book', {
    policy: QUICK,
    execute: (_, ctx) => ctx.control.askInline('Which seat?', schema),
  });
  const agent = agentOf(tool);
  const { start, worker, startWorker } = await temporal.serve(agent, { shutdownGrace: 10 });
  const run = await start();
  const wait = await nthWait(run);
  const query = async () =>
    JSON.parse(await temporal.cli('workflow', 'query', '-w', run.id, '--name', 'status', '-o', 'json'))
      .queryResult[0];
  await expect.poll(query, { timeout: 20_000 }).toMatchObject({
    state: 'waiting',
    waits: [{ id: wait.id, kind: 'question', question: 'Which seat?', schema }],
  });
  expect((await run.answer(wait.id, { seat: 'aisle' })).status).toBe('invalid');
  await worker.shutdown();
  await startWorker([agent]);
  await run.answer(wait.id, { seat: 12 });
  await run.result();
  expect([
    resultsOf(await run.messages()),
    starts.length,
    (await run.waits({ all: true })).length,
  ]).toMatchObject([[{ content: { value: { seat: 12 } } }], 2, 1]);
});

test('a tool that was found by search waits through a restart, and runs', async () => {
  const { tool, starts } = watchedTool('refund');
  const dynamic = defineToolset({ name: 'dynamic', tools: () => [tool], approval: true });
  const model = scriptedModel([
    calling(call('search_tools', { query: 'refund' })),
    calling(call('refund')),
    'Done.',
  ]);
  const agent = defineAgent({ name: 'a', model, tools: [toolSearch({ tools: [dynamic] })] });
  const { start, worker, startWorker } = await temporal.serve(agent);
  const run = await start();
  const wait = await nthWait(run);
  await worker.shutdown();
  await startWorker([agent]);
  await run.approve(wait.id);
  expect([(await run.result()).output, starts.length]).toEqual(['Done.', 1]);
});

test('a tool runs on the workers of its own task queue', async () => {
  const [main, gpu] = [await temporal.queue(), await temporal.queue()];
  const agentOn = (place: string) =>
    agentOf(
      watchedTool('train', { taskQueue: gpu.options.taskQueue, execute: () => place }).tool,
      watchedTool('look', { execute: () => place }).tool,
    );
  await Promise.all([main.startWorker([agentOn('main')]), gpu.startWorker([agentOn('gpu')])]);
  const run = await main.client.start('a', { prompt: 'Go.' });
  await run.result();
  expect(resultsOf(await run.messages()).map(({ content }) => content)).toEqual(['gpu', 'main']);
});

test('hooks that throw are retried, and no reply, side request or tool is bought or run again', async () => {
  const counts = new Map<string, number>();
  const flaky = (name: string) => {
    counts.set(name, (counts.get(name) ?? 0) + 1);
    if (counts.get(name) === 1) throw new Error('Flaky');
  };
  const main = watchedModel([calling(call('pay')), 'Done.']);
  const side = watchedModel(['Fine.']);
  const { tool, starts } = watchedTool('pay', { once: true });
  const hooks = defineCapability({
    name: 'flaky',
    onRunStart: () => flaky('start'),
    model: { after: (_, __, { step }) => flaky(`model ${step}`) },
    tool: {
      before: () => flaky('before'),
      after: (_, __, ctx) =>
        ctx.requestModel({ model: side.model, prompt: 'Is it fine?' }).then(() => flaky('after')),
    },
  });
  const agent = defineAgent({
    name: 'a',
    model: main.model,
    tools: [tool],
    capabilities: [hooks],
    policies: { model: QUICK, tool: QUICK },
  });
  const run = await (await temporal.serve(agent)).start();
  expect(await run.result()).toMatchObject({
    output: 'Done.',
    usage: { requests: 3, inputTokens: 30, estimated: false },
  });
  expect([main.requests.length, side.requests.length, starts.length]).toEqual([2, 1, 1]);
  expect(Object.fromEntries(counts)).toEqual({ start: 2, 'model 1': 2, before: 3, after: 2, 'model 2': 2 });
});

test('onEvent and onRunEnd see a cancellation', async () => {
  const seen: unknown[] = [];
  const watching = defineCapability({
    name: 'watching',
    onEvent: ({ type }) => seen.push(type),
    onRunEnd: ({ error }) => seen.push(error?.code),
  });
  const model = functionModel((_, { signal }) => untilAborted(signal));
  const run = await (
    await temporal.serve(defineAgent({ name: 'a', model, capabilities: [watching] }))
  ).start();
  await expect.poll(() => seen, { timeout: 20_000 }).toEqual(['run-started', 'model-started']);
  await run.cancel();
  await expect
    .poll(() => seen, { timeout: 20_000 })
    .toEqual(expect.arrayContaining(['cancelled', 'model-discarded', 'run-cancelled']));
});
