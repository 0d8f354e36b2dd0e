import { randomUUID } from 'node:crypto';
import { agentTool, defineAgent, defineCapability, type Model, ModelError } from 'perdure';
import { functionModel, scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openStore } from '../../src/store/store.js';
import { call, calling, failureOf, gate, watchedTool } from '../support/agents.js';
import { nthWait, QUICK, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

/** With this price and `maxTokens`, a request may take $1, and one that uses `USAGE` costs $0.75. */
const priced = (model: Model): Model => ({ ...model, price: { input: 0, output: 1000 } });
const settings = { maxTokens: 1000 };
const USAGE = { inputTokens: 50, outputTokens: 750, costUsd: 0.75 };
const DONE = { text: 'Done.', usage: USAGE };

type Options = Omit<Parameters<typeof defineAgent>[0], 'name' | 'deps' | 'output' | 'context'>;

async function serveTenant(options: Options) {
  const tenant = randomUUID();
  const served = await temporal.serve(defineAgent({ name: 'clerk', settings, ...options } as never));
  const { budgets } = served.client;
  return { ...served, tenant, budgets, start: () => served.start({ prompt: 'Go.', metadata: { tenant } }) };
}

test('concurrent runs reserve their worst case, and those that the cap has no room for fail', async () => {
  let [inFlight, most] = [0, 0];
  const three = gate();
  const model = functionModel(async () => {
    most = Math.max(most, ++inFlight);
    await three.opened;
    inFlight--;
    return DONE;
  });
  const { tenant, budgets, start, client } = await serveTenant({ model: priced(model) });
  await budgets.set(tenant, { costUsd: 3.5, per: 'month' });
  const runs = await Promise.all(Array.from({ length: 8 }, start));
  await vi.waitFor(() => expect(inFlight).toBe(3), 20_000);
  expect(await budgets.get(tenant)).toMatchObject({ spent: { costUsd: 0 }, reserved: { costUsd: 3 } });
  three.open();

  const ends = await Promise.allSettled(runs.map((run) => run.result()));
  const failures = ends.flatMap((end) => (end.status === 'rejected' ? end.reason : []));
  expect([most, failures.length]).toEqual([3, 4]);
  expect(failures[0]).toMatchObject({
    code: 'limit_exceeded',
    message: expect.stringContaining(
      '$3.5 a month, leaves no room for another request: $3 of it is spent, and the request may take $1.',
    ),
  });
  expect(await budgets.get(tenant)).toMatchObject({
    spent: { costUsd: 3, totalTokens: 3200 },
    reserved: { costUsd: 0 },
  });

  await (await client.start('clerk', { prompt: 'Go.', metadata: { tenant: 'another' } })).result();
  await budgets.delete(tenant);
  await client.run(failures[0].runId).retry();
  await client.run(failures[0].runId).result();
  expect(await budgets.get(tenant)).toBeUndefined();
});

test('runs and sub-agents pause at the cap, no decision raises it, and raising it wakes them all', async () => {
  const helper = defineAgent({ name: 'helper', model: priced(scriptedModel([DONE])), settings });
  const model = priced(scriptedModel([{ calls: [call('helper', { prompt: 'Help.' })], usage: USAGE }, DONE]));
  const { tenant, budgets, start } = await serveTenant({ model, tools: [agentTool(helper)] });
  await budgets.set(tenant, { costUsd: 1, per: 'month', onExceeded: 'wait' });
  const first = await start();
  const wait = await nthWait(first);
  const { resetsAt } = await budgets.set(tenant, { costUsd: 1, per: 'month', onExceeded: 'wait' });
  expect(wait).toMatchObject({ kind: 'budget', tenant, agent: 'helper', args: { costUsd: 1, per: 'month' } });
  expect(Math.abs(Date.parse(wait.expiresAt ?? '') - Date.parse(resetsAt))).toBeLessThan(1000);
  for (const answer of [first.approve(wait.id), first.answer(wait.id, { costUsd: 99 })])
    expect(await answer).toMatchObject({
      status: 'invalid',
      reason: expect.stringContaining('cannot raise it'),
    });

  const [second, denied] = [await start(), await start()];
  await nthWait(second);
  await denied.deny((await nthWait(denied)).id);
  expect((await failureOf(denied.result())).code).toBe('limit_exceeded');
  await denied.retry();
  await nthWait(denied, 2);

  await budgets.set(tenant, { costUsd: 100, per: 'month', onExceeded: 'wait' });
  for (const run of [first, second, denied]) expect((await run.result()).usage.costUsd).toBe(2.25);
  expect((await budgets.get(tenant))?.spent.costUsd).toBe(6.75);
});

test('a budget covers a run that was live before it was set, or that gets its label later', async () => {
  const { tool } = watchedTool('pay', { approval: true });
  const model = priced(scriptedModel([calling(call('pay')), DONE]));
  const { tenant, budgets, start, client } = await serveTenant({ model, tools: [tool] });
  const runs = [await start(), await client.start('clerk', { prompt: 'Go.' })];
  const waits = await Promise.all(runs.map((run) => nthWait(run)));
  await budgets.set(tenant, { totalTokens: 100, per: 'month' });
  await runs[1]?.setMetadata({ tenant });
  for (const [index, run] of runs.entries()) {
    await run.approve(waits[index]?.id ?? '');
    expect((await failureOf(run.result())).message).toContain('100 tokens a month');
  }
});

test("requests from users' code count, and pause a repeatable tool, but never restart a once tool", async () => {
  const side = priced(scriptedModel([DONE]));
  const execute = (_: unknown, ctx: { requestModel: (request: object) => Promise<unknown> }) =>
    ctx.requestModel({ model: side, prompt: 'Hi', settings });
  const [repeatable, once] = [watchedTool('read', { execute }), watchedTool('pay', { execute, once: true })];
  const free = {
    ...scriptedModel([calling(call('read')), calling(call('pay'))]),
    price: { input: 0, output: 0 },
  };
  const { tenant, budgets, start } = await serveTenant({ model: free, tools: [repeatable.tool, once.tool] });
  await budgets.set(tenant, { costUsd: 0.5, per: 'month', onExceeded: 'wait' });
  const run = await start();
  expect(await nthWait(run)).toMatchObject({ kind: 'budget', tool: 'read' });
  await budgets.set(tenant, { costUsd: 1.5, per: 'month', onExceeded: 'wait' });
  expect(await failureOf(run.result())).toMatchObject({ code: 'limit_exceeded', tool: 'pay' });
  expect([repeatable.starts.length, once.starts.length]).toEqual([2, 1]);
  expect((await budgets.get(tenant))?.spent.costUsd).toBe(0.75);
});

test("a hook's request pauses its step, and a request that fails gives back its reservation", async () => {
  let failures = 2;
  const flaky = priced(
    functionModel(() =>
      failures-- > 0 ? Promise.reject(new ModelError('Busy.', { retryable: true })) : DONE,
    ),
  );
  const summarizer = defineCapability({
    name: 'summarizer',
    onRunStart: (ctx) => ctx.requestModel({ model: priced(scriptedModel([DONE])), prompt: 'Hi', settings }),
  });
  const { tenant, budgets, start } = await serveTenant({
    model: flaky,
    capabilities: [summarizer],
    policies: { model: QUICK },
  });
  await budgets.set(tenant, { costUsd: 0, per: 'month', onExceeded: 'wait' });
  const run = await start();
  await nthWait(run);
  await budgets.set(tenant, { costUsd: 1.75, per: 'month' });
  await run.result();
  expect(await budgets.get(tenant)).toMatchObject({ spent: { costUsd: 1.5 }, reserved: { costUsd: 0 } });
});

test('a request with no maxTokens is given one that the budget can pay for', async () => {
  const sent: unknown[] = [];
  const model = priced(functionModel(({ settings }) => (sent.push(settings.maxTokens) ? DONE : '')));
  const { tenant, budgets, start, client } = await serveTenant({ model, settings: {} });
  await (await client.start('clerk', { prompt: 'Go.' })).result();
  for (const costUsd of [100, 5.75]) {
    await budgets.set(tenant, { costUsd, per: 'month' });
    await (await start()).result();
  }
  expect(sent).toEqual([undefined, 16_384, 5000]);
});

test('a model with no price is not asked under a cap on cost, and bad budgets are refused', async () => {
  const { tenant, budgets, start } = await serveTenant({ model: scriptedModel([DONE]) });
  await budgets.set(tenant, { costUsd: 5, per: 'month' });
  expect(await failureOf((await start()).result())).toMatchObject({
    message: expect.stringContaining('Give it a price'),
    usage: { requests: 0 },
  });
  await budgets.set(tenant, { totalTokens: 100_000, per: 'month' });
  await (await start()).result();
  expect((await budgets.list({ limit: 1000 })).map((budget) => budget.tenant)).toContain(tenant);

  await expect(budgets.set(tenant, { per: 'month' })).rejects.toThrow('Needs costUsd or totalTokens');
  await expect(budgets.set(tenant, { costUsd: -1, per: 'month' })).rejects.toThrow('costUsd');
  await expect(budgets.set(tenant, { costUsd: 1, per: 'week' as never })).rejects.toThrow('per');
  await expect(budgets.set('', { costUsd: 1, per: 'month' })).rejects.toThrow('The tenant');
});

test("a run that no budget covers does not touch the budgets' tables at its steps", async () => {
  const store = await openStore(temporal.env.options.store);
  const rename = (from: string, to: string) =>
    store.write(async ({ schema }) => {
      for (const table of ['budgets', 'budget_spending', 'budget_reservations'])
        await schema
          .alterTable(table + from)
          .renameTo(table + to)
          .execute();
    });
  const { tool } = watchedTool('look_up', { approval: true });
  const model = priced(scriptedModel([calling(call('look_up')), DONE]));
  const run = await (await serveTenant({ model, tools: [tool] })).start();
  const wait = await nthWait(run);

  await rename('', '_hidden');
  onTestFinished(() => rename('_hidden', '').finally(() => store.close()));
  await run.approve(wait.id);
  expect((await run.result({ signal: AbortSignal.timeout(60_000) })).output).toBe('Done.');
});
