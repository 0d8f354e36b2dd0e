import { setTimeout as sleep } from 'node:timers/promises';
import { defineAgent, defineModel } from 'perdure';
import { functionModel, scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test } from 'vitest';
import {
  call,
  calling,
  failureOf,
  gate,
  outcomesOf,
  resultsOf,
  untilAborted,
  watchedTool,
} from '../support/agents.js';
import { startProvider } from '../support/provider.js';
import { allEvents, eventsOf, nthWait, textSeen, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

test('cancelling mid-tool gives each open call an interrupted result, and the transcript can be continued', async () => {
  const tools = [
    watchedTool('quick').tool,
    watchedTool('polite', { execute: (_, { signal }) => untilAborted(signal) }).tool,
    watchedTool('deaf', { once: true, execute: () => new Promise(() => {}) }).tool,
    watchedTool('finishing', {
      execute: (_, { signal }) => untilAborted(signal).catch(() => sleep(50, 'Paid.')),
    }).tool,
    watchedTool('gated', { approval: true }).tool,
  ];
  const model = functionModel(({ messages }) =>
    messages.length === 1 ? calling(...tools.map(({ name }) => call(name))) : 'Resumed.',
  );
  const { start } = await temporal.serve(defineAgent({ name: 'a', model, tools }));
  const run = await start();
  await Promise.all([eventsOf(run, 'tool-started', 4), eventsOf(run, 'tool-finished'), nthWait(run)]);
  await run.cancel();

  expect((await failureOf(run.result())).code).toBe('cancelled');
  expect(await run.status()).toMatchObject({ state: 'cancelled', waits: [] });
  const history = await run.messages();
  expect(outcomesOf(history)).toEqual([
    'quick:success',
    'polite:interrupted',
    'deaf:interrupted',
    'finishing:success',
    'gated:interrupted',
  ]);
  expect((await temporal.history(run.id)).at(-1)?.eventType).toBe('EVENT_TYPE_WORKFLOW_EXECUTION_CANCELED');
  expect((await (await start({ prompt: 'Go on.', history })).result()).output).toBe('Resumed.');
});

test('cancelling a long stream aborts the request, and records its usage as an estimate', async () => {
  const provider = await startProvider(() => ({ text: Array(6000).fill('four'), tokenDelayMs: 10 }));
  onTestFinished(() => provider.close());
  const run = await (
    await temporal.serve(defineAgent({ name: 'a', model: defineModel('openai:gpt-5', provider.options) }))
  ).start();
  await eventsOf(run, 'text-delta', 10);
  await run.cancel();
  const { usage } = await failureOf(run.result());
  await expect.poll(() => provider.requests[0]?.aborted, { timeout: 15_000 }).toBe(true);

  expect(usage).toMatchObject({ requests: 1, estimated: true });
  expect(usage.outputTokens).toBeGreaterThanOrEqual(10);
  expect(usage.costUsd).toBeGreaterThan(0);
  const events = await allEvents(run);
  expect([events.at(-1)?.type, textSeen(events), provider.requests.length]).toEqual(['run-cancelled', '', 1]);
  expect(await run.status()).toMatchObject({ state: 'cancelled', usage });
  expect((await run.messages()).map(({ role }) => role)).toEqual(['user']);
});

test.each(['model', 'tool'])(
  'a %s sends no heartbeat before one is due, and still hears of a cancellation',
  async (busy) => {
    let signal: AbortSignal | undefined;
    const stay = (given: { signal: AbortSignal }) => {
      ({ signal } = given);
      return untilAborted(signal);
    };
    // The first heartbeat is due after 30 seconds.
    const policy = { heartbeatTimeout: '1h' } as const;
    const agent = defineAgent({
      name: 'a',
      model: functionModel((_, info) => (busy === 'model' ? stay(info) : calling(call('slow')))),
      tools: [watchedTool('slow', { execute: (_, ctx) => stay(ctx) }).tool],
      policies: { model: policy, tool: policy },
    });
    const run = await (await temporal.serve(agent)).start();
    await expect.poll(() => signal, { timeout: 15_000 }).toBeDefined();
    await sleep(1000);
    const described = JSON.parse(await temporal.cli('workflow', 'describe', '-w', run.id, '-o', 'json'));
    expect(described.pendingActivities).toEqual([
      expect.not.objectContaining({ lastHeartbeatTime: expect.anything() }),
    ]);
    await temporal.cli('workflow', 'cancel', '-w', run.id);
    await expect.poll(() => signal?.aborted, { timeout: 15_000 }).toBe(true);
  },
);

test('an approval and then a cancellation, both sent while no worker is up, run nothing', async () => {
  const { tool, starts } = watchedTool('pay', { approval: true });
  const agent = defineAgent({ name: 'a', tools: [tool], model: scriptedModel([calling(call('pay'))]) });
  const { start, worker, startWorker } = await temporal.serve(agent);
  const run = await start();
  const { id } = await nthWait(run);
  await worker.shutdown();
  const unopened = await start();
  await run.approve(id, { timeout: 1 });
  await Promise.all([run.cancel(), unopened.cancel()]);
  await startWorker([agent]);
  expect((await failureOf(run.result())).code).toBe('cancelled');
  expect(await failureOf(unopened.result())).toMatchObject({ code: 'cancelled', usage: { requests: 0 } });
  expect(starts).toEqual([]);
});

test('cancelling a run that has ended changes nothing', async () => {
  const run = await (
    await temporal.serve(defineAgent({ name: 'a', model: scriptedModel(['Done.']) }))
  ).start();
  await run.result();
  await run.cancel();
  expect((await run.status()).state).toBe('completed');
});

test('when an operator terminates workflows, followers and listings show that they ended', async () => {
  const agent = defineAgent({
    name: 'doomed',
    tools: [watchedTool('pay', { approval: true }).tool],
    model: scriptedModel([calling(call('pay'))]),
  });
  const { start, client } = await temporal.serve(agent);
  const [followed, listed, asked] = [await start(), await start(), await start()];
  const [, , wait] = await Promise.all([nthWait(followed), nthWait(listed), nthWait(asked)]);
  const following = allEvents(followed);
  await Promise.all(
    [followed, listed, asked].map(({ id }) => temporal.cli('workflow', 'terminate', '-w', id)),
  );

  expect((await following).at(-1)).toMatchObject({ type: 'run-cancelled', error: { code: 'terminated' } });
  expect(outcomesOf(await followed.messages())).toEqual(['pay:interrupted']);
  expect(await asked.approve(wait.id)).toEqual({ status: 'closed', state: 'cancelled' });
  expect(await client.waits()).toEqual([]);
  expect((await client.runs({ agent: 'doomed' })).map(({ state }) => state)).toEqual(
    Array(3).fill('cancelled'),
  );
});

test('a shutdown that outlasts its grace hands the work to another worker, and cancels nothing', async () => {
  const retried = watchedTool('retried', {
    execute: (_, ctx) => (ctx.attempt === 1 ? untilAborted(ctx.signal) : 'ok'),
  });
  const once = watchedTool('once', { once: true, execute: (_, { signal }) => untilAborted(signal) });
  const agent = defineAgent({
    name: 'a',
    tools: [retried.tool, once.tool],
    model: scriptedModel([calling(call('retried'), call('once')), 'Done.']),
  });
  const { start, worker, startWorker } = await temporal.serve(agent, { shutdownGrace: 50 });
  const run = await start();
  await eventsOf(run, 'tool-started', 2);
  await worker.shutdown();
  await startWorker([agent]);
  await run.answer((await nthWait(run)).id, { action: 'result', result: 'ok' });
  expect((await run.result()).output).toBe('Done.');
  expect([retried.starts.length, once.starts.length]).toEqual([2, 1]);
});

test('the limit on elapsed time interrupts a tool and a wait, and fails the run', async () => {
  const tools = [
    watchedTool('slow', { once: true, execute: (_, { signal }) => untilAborted(signal) }).tool,
    watchedTool('gated', { approval: true }).tool,
  ];
  const model = functionModel(({ instructions }) =>
    instructions ? 'Done.' : calling(call('slow'), call('gated')),
  );
  const { start } = await temporal.serve(
    defineAgent({ name: 'a', model, tools, limits: { elapsed: '90d' } }),
  );
  expect((await (await start({ prompt: 'Go.', instructions: 'Be quick.' })).result()).output).toBe('Done.');

  const run = await start({ prompt: 'Go.', limits: { elapsed: '3s' } });
  expect(await failureOf(run.result())).toMatchObject({
    code: 'limit_exceeded',
    message: expect.stringContaining('elapsed limit of 3s'),
  });
  expect(await run.status()).toMatchObject({ state: 'failed', waits: [] });
  expect(outcomesOf(await run.messages())).toEqual(['slow:interrupted', 'gated:interrupted']);
  expect((await failureOf((await start({ prompt: 'Go.', limits: { elapsed: 1 } })).result())).code).toBe(
    'limit_exceeded',
  );
});

test('a payment that lands after a cancellation can be traced, and a call that never started says so', async () => {
  const bank = gate();
  let key = '';
  const pay = watchedTool('pay', {
    once: true,
    execute(_, ctx) {
      key = ctx.idempotencyKey;
      return bank.opened.then(() => 'Paid.');
    },
  });
  const tools = [pay.tool, watchedTool('gated', { approval: true }).tool];
  const run = await (
    await temporal.serve(
      defineAgent({ name: 'a', tools, model: scriptedModel([calling(call('pay'), call('gated'))]) }),
    )
  ).start();
  await eventsOf(run, 'tool-started');
  await run.cancel();
  await failureOf(run.result());
  expect(resultsOf(await run.messages())).toMatchObject([
    { content: expect.stringContaining(key) },
    { content: expect.stringContaining('had not started') },
  ]);
  bank.open();
  await expect
    .poll(() => run.status(), { timeout: 20_000 })
    .toMatchObject({ state: 'cancelled', lateResults: [{ tool: 'pay', content: 'Paid.' }] });
});
