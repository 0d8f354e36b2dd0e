import {
  type CapabilityOptions,
  defineAgent,
  defineCapability,
  ModelError,
  OutcomeUnknown,
  ToolFailed,
} from 'perdure';
import { connect } from 'perdure/client';
import { functionModel, scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test } from 'vitest';
import { call, calling, gate, outcomesOf, resultsOf, watchedModel, watchedTool } from '../support/agents.js';
import { eventsOf, newEnvironment, nthWait, QUICK, temporalCli, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const script = [calling(call('pay')), 'Done.'];
const policies = { model: { ...QUICK, attempts: 1000 }, tool: { ...QUICK, attempts: 1000 } };
const hooks = (options: Omit<CapabilityOptions, 'name'>) => [defineCapability({ name: 'c', ...options })];

test.each(['model', 'tool'])(
  'when a %s hook keeps failing and a deploy removes it, nothing is bought or run again',
  async (kind) => {
    const { model, requests } = watchedModel(script);
    const { tool, starts } = watchedTool('pay', { once: true });
    const failing = gate();
    const after = () => Promise.reject(new Error(`Broken ${failing.open()}`));
    const plain = { name: 'a', model, tools: [tool], policies };
    const { start, worker, startWorker } = await temporal.serve(
      defineAgent({ ...plain, capabilities: hooks({ [kind]: { after } }) }),
    );
    const run = await start();
    await failing.opened;
    await worker.shutdown();
    await startWorker([defineAgent(plain)]);
    await run.result();
    expect([requests.length, starts.length, outcomesOf(await run.messages())]).toEqual([
      2,
      1,
      ['pay:success'],
    ]);
  },
);

test('a call to next that failed does not shift what a retry is given', async () => {
  const counts = new Map<string, number>();
  const firstTime = (name: string) => counts.set(name, (counts.get(name) ?? 0) + 1).get(name) === 1;
  const again = {
    around: <In, Out>(input: In, next: (input: In) => Promise<Out>) => next(input).catch(() => next(input)),
    after: (_: unknown, input: object) =>
      firstTime(`after ${'tool' in input}`) ? Promise.reject(new Error('Flaky')) : undefined,
  };
  const model = functionModel((_, { step }) =>
    firstTime('model')
      ? Promise.reject(new ModelError('Down', { retryable: true }))
      : (script[step - 1] ?? ''),
  );
  const { tool } = watchedTool('pay', {
    execute: () => (firstTime('tool') ? Promise.reject(new Error('Down')) : 'ok'),
  });
  const agent = defineAgent({
    name: 'a',
    model,
    tools: [tool],
    policies,
    capabilities: hooks({ model: again, tool: again }),
  });
  await (await (await temporal.serve(agent)).start()).result();
  expect([counts.get('model'), counts.get('tool')]).toEqual([3, 2]);
});

test('a deferred result settles a call whose start was cut off, and its outcome wait with it', async () => {
  const { tool } = watchedTool('pay', {
    once: true,
    execute: (_, ctx) => ctx.defer(() => Promise.reject(new OutcomeUnknown('No answer'))),
  });
  const run = await (
    await temporal.serve(defineAgent({ name: 'a', model: scriptedModel(script), tools: [tool] }))
  ).start();
  const [deferred, outcome] = [await nthWait(run), await nthWait(run, 2)];
  expect([deferred.kind, outcome.kind, (await run.answer(deferred.id, 'Paid.')).status]).toEqual([
    'result',
    'outcome',
    'applied',
  ]);
  await run.result();
  expect([
    resultsOf(await run.messages())[0]?.content,
    (await run.answer(outcome.id, { action: 'retry' })).status,
  ]).toEqual(['Paid.', 'closed']);
});

test('a deferral that fails to begin takes no answer', async () => {
  const { tool } = watchedTool('pay', {
    execute: (_, ctx) => ctx.defer(() => Promise.reject(new ToolFailed('Refused.'))),
  });
  const gated = watchedTool('hold', { approval: true }).tool;
  const model = scriptedModel([calling(call('pay'), call('hold'))]);
  const run = await (await temporal.serve(defineAgent({ name: 'a', model, tools: [tool, gated] }))).start();
  await eventsOf(run, 'tool-finished');
  const deferred = (await run.waits({ all: true })).find(({ kind }) => kind === 'result');
  expect((await run.answer(deferred?.id ?? '', 'Paid.')).status).toBe('closed');
});

test('a decision is not dropped because deps could not be made just then', async () => {
  let faults = 0;
  const { tool, starts } = watchedTool('pay', { approval: true });
  const deps = () => (faults-- > 0 ? Promise.reject(new Error('The database is away')) : {});
  const run = await (
    await temporal.serve(
      defineAgent({ name: 'a', model: scriptedModel(script), deps, tools: [tool], policies }),
    )
  ).start();
  const { id } = await nthWait(run);
  faults = 2;
  expect((await run.approve(id, { args: { n: 5 }, timeout: '30s' })).status).toBe('applied');
  await run.result();
  expect(starts).toEqual([{ n: 5 }]);
});

test('a call that has waited twice is not begun again when its step starts over', async () => {
  const orders: string[] = [];
  const { tool } = watchedTool('pay', {
    execute: (_, ctx) => ctx.requireApproval('Sure?').then(() => ctx.defer((id) => orders.push(id))),
  });
  const agent = defineAgent({ name: 'a', model: scriptedModel(script), tools: [tool] });
  const { start, worker, options } = await temporal.serve(agent);
  const input = { id: 'twice', prompt: 'Go.' };
  const run = await start(input);
  await run.approve((await nthWait(run)).id);
  await expect.poll(() => orders, { timeout: 20_000 }).toHaveLength(1);
  await worker.shutdown();

  const blank = await newEnvironment();
  const client = await connect({ ...blank.options, store: options.store });
  onTestFinished(() => client.close().then(blank.close));
  await blank.startWorker({ agents: [agent], store: options.store });
  const resumed = await client.start('a', input);
  const waits = async () =>
    JSON.parse(
      await temporalCli(blank.options, [
        'workflow',
        'query',
        '-w',
        'twice',
        '--name',
        'status',
        '-o',
        'json',
      ]),
    ).queryResult[0].waits;
  await expect.poll(waits, { timeout: 20_000 }).toMatchObject([{ kind: 'result' }]);
  await resumed.answer(orders[0] ?? '', 'Paid.');
  expect([(await resumed.result()).output, orders.length]).toEqual(['Done.', 1]);
});
