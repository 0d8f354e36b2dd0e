import { defineAgent, defineCapability, defineTool, type Tool } from 'perdure';
import { scriptedModel, type TestReply } from 'perdure/testing';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { call, calling, failureOf, outcomesOf, resultsOf, watchedTool } from '../support/agents.js';
import { eventsOf, nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const agentOf = (tools: Tool[], replies: TestReply[], more = {}) =>
  defineAgent({ name: 'clerk', model: scriptedModel([...replies, 'Done.']), tools, ...more });

test('an answer that does not fit leaves a question open, which holds no activity slot meanwhile', async () => {
  const schema = z.object({ cents: z.int().positive() });
  const tool = defineTool({ name: 'quote', execute: (_, ctx) => ctx.ask('How much?', { schema }) });
  const { start } = await temporal.serve(agentOf([tool], [calling(call('quote'))]), { concurrency: 1 });
  const runs = await Promise.all([start(), start(), start()]);
  const waits = await Promise.all(runs.map((run) => nthWait(run)));
  for (const [index, run] of runs.entries()) {
    const id = waits[index]?.id ?? '';
    expect(await run.answer(id, { cents: -1 })).toMatchObject({
      status: 'invalid',
      reason: expect.stringContaining('cents'),
    });
    expect(await run.waits()).toMatchObject([{ id, question: 'How much?' }]);
    expect(await run.answer(id, { cents: index + 1 })).toMatchObject({ status: 'applied' });
    await run.result();
    expect(resultsOf(await run.messages())).toMatchObject([{ content: { cents: index + 1 } }]);
  }
});

test('each wait that expires gets its default decision, or a denial when that does not suit it', async () => {
  const gated = (name: string, waits = {}) => watchedTool(name, { approval: true, waits });
  const [plain, lenient, unsuited] = [
    gated('plain'),
    gated('lenient', { onExpiry: 'approve' }),
    gated('unsuited', { onExpiry: { value: 1 } }),
  ];
  const quote = defineTool({
    name: 'quote',
    execute: (_, ctx) => ctx.ask('Name?', { onExpiry: { value: 'Nobody' } }),
  });
  const tools = [plain.tool, lenient.tool, unsuited.tool, quote];
  const { start } = await temporal.serve(
    agentOf(tools, [calling(...tools.map(({ name }) => call(name)))], { waits: { expiresAfter: 100 } }),
  );
  const run = await start();
  await run.result();
  expect(resultsOf(await run.messages())).toMatchObject([
    { outcome: 'denied', content: expect.stringContaining('none came in time') },
    { outcome: 'success' },
    { outcome: 'denied' },
    { content: 'Nobody' },
  ]);
  expect([plain, lenient, unsuited].map(({ starts }) => starts.length)).toEqual([0, 1, 0]);
  const waits = await run.waits({ all: true });
  expect(waits.map(({ decision }) => decision?.expired)).toEqual([true, true, true, true]);
  expect(await run.approve(waits[0]?.id ?? '')).toMatchObject({
    status: 'already-decided',
    decision: { expired: true },
  });
});

test('an approval that comes after the expiry, while no worker is up, is not sent', async () => {
  const { tool, starts } = watchedTool('pay', {
    approval: true,
    waits: { expiresAfter: '4s', onExpiry: 'abort' },
  });
  const agent = agentOf([tool], [calling(call('pay'))]);
  const { start, worker, startWorker } = await temporal.serve(agent);
  const run = await start();
  const { id, expiresAt = '' } = await nthWait(run);
  await worker.shutdown();
  await vi.waitUntil(() => Date.now() > Date.parse(expiresAt), { timeout: 10_000 });
  expect(['expired', 'already-decided']).toContain((await run.approve(id)).status);
  await startWorker([agent]);
  expect(await failureOf(run.result())).toMatchObject({ code: 'aborted' });
  expect([(await run.status()).state, starts]).toEqual(['cancelled', []]);
});

test('a hook hears of a wait and of its reminders, and one that fails is retried alone', async () => {
  const heard: Record<string, number[]> = { steady: [], flaky: [] };
  const steady = defineCapability({
    name: 'steady',
    onWait: (_, { reminder }) => heard.steady?.push(reminder),
  });
  const flaky = defineCapability({
    name: 'flaky',
    onWait(_, { reminder }) {
      if (heard.flaky?.push(reminder) === 1) throw new Error('The chat is down.');
    },
  });
  const pay = (name: string, waits = {}) => watchedTool(name, { approval: true, waits }).tool;
  const agent = agentOf(
    [pay('quiet'), pay('nagging', { remindEvery: 300 })],
    [calling(call('quiet')), calling(call('nagging'))],
    { capabilities: [flaky, steady] },
  );
  const run = await (await temporal.serve(agent)).start();
  const first = await nthWait(run);
  expect(await eventsOf(run, 'warning')).toMatchObject([
    { message: expect.stringContaining('The chat is down.') },
  ]);
  await vi.waitUntil(() => heard.flaky?.length === 2, { timeout: 20_000 });
  expect(heard).toEqual({ steady: [0], flaky: [0, 0] });
  await run.approve(first.id);

  const [reminded] = await eventsOf(run, 'wait-reminded', 2);
  await vi.waitUntil(() => heard.steady?.some((reminder) => reminder > 0), { timeout: 20_000 });
  await run.deny(reminded?.waitId ?? '');
  await run.result();
});

test('approving for always covers the waiting and the later calls of that tool alone, and the audit trail says so', async () => {
  const pay = watchedTool('pay', {
    approval: true,
    execute: ({ big }, ctx) => (big ? ctx.requireApproval('It is large.') : 'paid'),
  });
  const wipe = watchedTool('wipe', { approval: true });
  const replies = [
    calling(call('pay', { n: 1 }), call('pay', { n: 2 })),
    calling(call('pay', { n: 3 }), call('wipe'), call('pay', { big: true })),
  ];
  const run = await (await temporal.serve(agentOf([pay.tool, wipe.tool], replies))).start();
  const { id } = await nthWait(run, 2);
  expect(await run.answer(id, 1, { by: 'intern' })).toMatchObject({ status: 'invalid' });
  expect(await run.approve(id, { always: true, by: 'ops' })).toMatchObject({ decision: { always: true } });
  await nthWait(run, 4);
  const open = await run.waits();
  expect(open.map(({ tool, reason }) => [tool, reason]).sort()).toEqual([
    ['pay', 'It is large.'],
    ['wipe', undefined],
  ]);
  for (const wait of open) await run.deny(wait.id, { by: 'ops' });
  await run.result();
  expect(outcomesOf(await run.messages())).toEqual([
    'pay:success',
    'pay:success',
    'pay:success',
    'wipe:denied',
    'pay:denied',
  ]);

  const trail = await run.audit();
  expect(trail.filter(({ type }) => type === 'decision-refused')).toMatchObject([
    { by: 'intern', wait: { id } },
  ]);
  const covered = trail.filter((entry) => entry.type === 'wait-decided' && entry.decision.coveredBy === id);
  expect(covered).toMatchObject(
    Array(3).fill({ decision: { approved: true, by: 'ops' }, wait: { tool: 'pay' } }),
  );
});

test('an abort ends the run as cancelled, runs nothing, and closes the other waits', async () => {
  const { tool, starts } = watchedTool('pay', { approval: true });
  const { start, client } = await temporal.serve(
    agentOf([tool], [calling(call('pay', { n: 1 }), call('pay', { n: 2 }))]),
  );
  const run = await start();
  const { id } = await nthWait(run, 2);
  expect(await run.abort(id, { by: 'ops', note: 'Fraud.' })).toMatchObject({
    status: 'applied',
    decision: { aborted: true },
  });
  expect(await failureOf(run.result())).toMatchObject({
    code: 'aborted',
    message: expect.stringContaining('Fraud.'),
  });
  expect([(await run.status()).state, starts, await client.waits()]).toEqual(['cancelled', [], []]);
  expect(outcomesOf(await run.messages())).toEqual(['pay:interrupted', 'pay:interrupted']);
  const other = (await run.waits({ all: true })).find((wait) => wait.id !== id);
  expect(await client.wait(other?.id ?? '')).toMatchObject({ closed: true });
  expect(await client.wait(id)).not.toHaveProperty('closed');
  expect((await run.audit()).slice(2)).toMatchObject([
    { type: 'wait-decided', waitId: id },
    { type: 'wait-closed', waitId: other?.id, wait: other, reason: 'The run ended.' },
  ]);
});
