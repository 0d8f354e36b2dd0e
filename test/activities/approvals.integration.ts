import { defineAgent, defineTool, type Json } from 'perdure';
import { scriptedModel, type TestReply } from 'perdure/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import {
  call,
  calling,
  failureOf,
  outcomesOf,
  resultsOf,
  watchedModel,
  watchedTool,
} from '../support/agents.js';
import { eventsOf, nthWait, QUICK, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const pay = (cents: number) => call('refund', { cents });

function refunds(...replies: TestReply[]) {
  const paid: Json[] = [];
  const refund = defineTool({
    name: 'refund',
    input: z.object({ cents: z.int().positive(), memo: z.string().optional() }),
    approval: ({ cents }) => cents > 50,
    execute: ({ cents }) => `Paid ${paid[paid.push(cents) - 1]}.`,
  });
  return {
    agent: defineAgent({ name: 'a', tools: [refund], model: scriptedModel([...replies, 'Done.']) }),
    paid,
    refund,
  };
}

test('a gated call waits, runs once approved, and who and when are on record', async () => {
  const { agent, paid } = refunds(calling(pay(100)));
  const { start, client } = await temporal.serve(agent);
  const run = await start();
  const wait = await nthWait(run);
  expect(await run.status()).toMatchObject({
    state: 'waiting',
    waits: [{ id: wait.id, kind: 'approval', tool: 'refund', args: { cents: 100 } }],
  });
  expect(await client.waits()).toContainEqual(wait);
  expect(paid).toEqual([]);

  const before = new Date().toISOString();
  expect(await run.approve(wait.id, { by: 'ops', note: 'Checked.' })).toMatchObject({ status: 'applied' });
  expect((await run.result()).output).toBe('Done.');
  const [{ decision } = wait] = await run.waits({ all: true });
  expect(decision).toEqual({
    approved: true,
    by: 'ops',
    note: 'Checked.',
    at: expect.toSatisfy((at) => at >= before),
  });
  expect([paid, await run.waits(), (await client.wait(wait.id))?.decision]).toEqual([[100], [], decision]);
});

test('the rule, the approver and the tool get the same repaired arguments, and an edit is parsed too', async () => {
  const [ruled, ran]: [unknown[], unknown[]] = [[], []];
  const schedule = defineTool({
    name: 'schedule',
    input: z.object({ due: z.coerce.date(), cents: z.array(z.coerce.bigint()), memo: z.string().optional() }),
    approval: (args) => ruled.push(args) > 0,
    execute: (args) => ran.push(args),
  });
  const [first, second] = ['2027-03-01T00:00:00.000Z', '2027-04-01T00:00:00.000Z'];
  const asked = calling(call('schedule', { due: first, cents: '["70"]', memo: null }));
  const agent = defineAgent({ name: 'a', tools: [schedule], model: scriptedModel([asked, asked, 'Done.']) });
  const run = await (await temporal.serve(agent)).start();

  const wait = await nthWait(run);
  expect(wait.args).toStrictEqual({ due: first, cents: ['70'] });
  await run.approve(wait.id);
  await run.approve((await nthWait(run, 2)).id, { args: { due: second, cents: ['5'] } });
  await run.result();
  expect(ruled[0]).toStrictEqual({ due: new Date(first), cents: [70n] });
  expect(ran).toStrictEqual([ruled[0], { due: new Date(second), cents: [5n] }]);
});

test('when many decide at once, one wins and each loser learns the recorded decision', async () => {
  const { agent, paid } = refunds(calling(pay(100)));
  const run = await (await temporal.serve(agent)).start();
  const { id } = await nthWait(run);
  const amounts = [101, 102, 103, 104, 105, 106];
  const results = await Promise.all(
    amounts.map((cents) => run.approve(id, { by: `desk ${cents}`, args: { cents }, timeout: '30s' })),
  );
  await run.result();
  expect(results.map(({ status }) => status).sort()).toEqual([
    ...Array(5).fill('already-decided'),
    'applied',
  ]);
  const winner = amounts[results.findIndex(({ status }) => status === 'applied')];
  for (const result of results) expect(result).toMatchObject({ decision: { by: `desk ${winner}` } });
  expect(paid).toEqual([winner]);
});

test('a denial tells the model why, and a later approval is refused', async () => {
  const { agent, paid } = refunds(calling(pay(100), pay(5)));
  const run = await (await temporal.serve(agent)).start();
  const { id } = await nthWait(run);
  await eventsOf(run, 'tool-finished');
  expect(paid).toEqual([5]);
  await run.deny(id, { by: 'ops', note: 'Over the limit.' });
  await run.result();
  expect(await run.approve(id)).toMatchObject({
    status: 'already-decided',
    decision: { approved: false, by: 'ops' },
  });
  expect(resultsOf(await run.messages())).toMatchObject([
    { outcome: 'denied', content: expect.stringContaining('Over the limit.') },
    { outcome: 'success', content: 'Paid 5.' },
  ]);
  expect(paid).toEqual([5]);
});

test('three gated calls, answered in reverse, each get their own answer as it arrives', async () => {
  const { agent, paid } = refunds(calling(pay(100), pay(200), pay(300)));
  const run = await (await temporal.serve(agent)).start();
  const waits = (await eventsOf(run, 'wait-opened', 3)).map(({ wait }) => wait);
  const waitFor = (cents: number) =>
    waits.find(({ args }) => JSON.stringify(args) === `{"cents":${cents}}`)?.id ?? '';
  await run.approve(waitFor(300), { args: { cents: 30 } });
  await eventsOf(run, 'tool-finished');
  expect([paid, (await run.status()).state]).toEqual([[30], 'waiting']);
  await run.deny(waitFor(200));
  await run.approve(waitFor(100));
  await run.result();
  expect(resultsOf(await run.messages())).toMatchObject([
    { content: 'Paid 100.' },
    { outcome: 'denied' },
    { content: 'Paid 30.', replacedArgs: { cents: 30 } },
  ]);
});

test('a call repeated on the next step, id and all, needs an approval of its own', async () => {
  const again = calling({ ...pay(100), id: 'call_1' });
  const { agent, paid } = refunds(again, again);
  const run = await (await temporal.serve(agent)).start();
  const first = await nthWait(run);
  await run.approve(first.id);
  const second = await nthWait(run, 2);
  expect(second.id).not.toBe(first.id);
  expect((await run.approve(first.id)).status).toBe('already-decided');
  expect([paid, await run.waits()]).toEqual([[100], [second]]);
});

test('a wrong answer leaves the wait open, and says what was wrong', async () => {
  const { agent, paid } = refunds(calling(pay(100)));
  const { start } = await temporal.serve(agent);
  const [run, other] = [await start(), await start()];
  const { id } = await nthWait(run);
  expect(await run.approve(id, { args: { cents: -1 } })).toMatchObject({
    status: 'invalid',
    reason: expect.stringContaining('cents:'),
  });
  expect(await run.answer(id, true)).toMatchObject({
    status: 'invalid',
    reason: expect.stringContaining('takes an approval'),
  });
  expect(await run.approve('w_nothing')).toEqual({ status: 'unknown-wait' });
  expect(await run.approve((await nthWait(other)).id)).toEqual({ status: 'unknown-wait' });
  await expect(run.approve(id, { arguments: { cents: 1 } } as never)).rejects.toThrow(
    'no option "arguments"',
  );
  await expect(run.approve(id, { args: null })).rejects.toThrow('args must be the new arguments');
  await expect(run.approve(id, Promise.resolve({ args: { cents: 1 } }) as never)).rejects.toThrow(
    'Await it first',
  );
  await expect(run.approve(id, { args: (() => ({ cents: 1 })) as never })).rejects.toThrow(
    'holds a function at args',
  );
  expect(paid).toEqual([]);
  expect((await run.approve(id, { args: { cents: 60, memo: 'x'.repeat(3_000_000) } })).status).toBe(
    'applied',
  );
  await run.result();
  expect(paid).toEqual([60]);
});

test('malformed signals are logged and ignored', async () => {
  const { agent, paid } = refunds(calling(pay(100)));
  const { start } = await temporal.serve(agent);
  const [run, other] = [await start(), await start()];
  const { id } = await nthWait(run);
  const json = (value: unknown) => ['--input', JSON.stringify(value)];
  const signals = [
    [],
    json('yes'),
    json({ waitId: id, approved: 'false' }),
    json({ waitId: id, approved: true, arguments: { cents: 1 } }),
    json({ waitId: 'w_nothing', approved: true }),
    json({ waitId: (await nthWait(other)).id, approved: true }),
    json({ waitId: id, ref: 'nothing' }),
    ['--input', '{"waitId":', '--input-meta', 'encoding=unheard/of'],
  ];
  await Promise.all(
    signals.map((input) => temporal.cli('workflow', 'signal', '-w', run.id, '--name', 'decide', ...input)),
  );
  await eventsOf(run, 'decision-refused', signals.length);
  expect([paid, (await run.waits()).length, (await other.waits()).length]).toEqual([[], 1, 1]);
  await run.approve(id);
  expect((await run.result()).output).toBe('Done.');
});

test('a decision is queued while no worker is up, and the new code carries the run on', async () => {
  const { agent } = refunds(calling(pay(100)));
  const { start, worker, startWorker } = await temporal.serve(agent);
  const run = await start();
  const { id } = await nthWait(run);
  await worker.shutdown();
  expect(await run.approve(id, { by: 'first', timeout: 50 })).toEqual({ status: 'queued' });
  expect(await run.deny(id, { by: 'second', timeout: 50 })).toEqual({ status: 'queued' });

  const { model, requests } = watchedModel(['Done anew.']);
  const tools = [watchedTool('extra').tool, watchedTool('refund', { approval: true }).tool];
  await startWorker([defineAgent({ name: 'a', model, tools, instructions: 'Version two.' })]);
  expect((await run.result()).output).toBe('Done anew.');
  expect(requests).toMatchObject([
    { instructions: 'Version two.', messages: [{}, {}, { content: 'refund done' }] },
  ]);
  expect(await eventsOf(run, 'decision-refused')).toMatchObject([{ by: 'second', waitId: id }]);
});

test('when a deploy has removed the waiting tool, the model is told', async () => {
  const { agent, paid } = refunds(calling(pay(100)));
  const { start, worker, startWorker } = await temporal.serve(agent);
  const run = await start();
  const { id } = await nthWait(run);
  await worker.shutdown();
  await startWorker([defineAgent({ name: 'a', model: scriptedModel(['', 'I cannot refund.']) })]);
  await run.approve(id);
  expect((await run.result()).output).toBe('I cannot refund.');
  expect(resultsOf(await run.messages())).toMatchObject([
    { outcome: 'failed', content: expect.stringContaining('no longer exists') },
  ]);
  expect(paid).toEqual([]);
});

test('a failing call closes the waits beside it, and each call still gets one result', async () => {
  const { refund, paid } = refunds();
  const broken = watchedTool('broken', {
    policy: { ...QUICK, attempts: 2 },
    execute: () => Promise.reject(new Error('Down')),
  });
  const model = scriptedModel([calling(pay(100), call('broken'), pay(5))]);
  const run = await (
    await temporal.serve(defineAgent({ name: 'a', model, tools: [refund, broken.tool] }))
  ).start();
  expect((await failureOf(run.result())).tool).toBe('broken');
  expect(await run.approve((await nthWait(run)).id)).toEqual({ status: 'closed', state: 'failed' });
  expect(outcomesOf(await run.messages())).toEqual([
    'refund:interrupted',
    'broken:interrupted',
    'refund:success',
  ]);
  expect(paid).toEqual([5]);
});

test('a run is started, queried and approved with the temporal CLI alone', async () => {
  const { agent, paid } = refunds(calling(pay(100)));
  const { options, client } = await temporal.serve(agent);
  const workflow = async (...args: string[]) =>
    JSON.parse((await temporal.cli('workflow', ...args, '-w', 'plain', '-o', 'json')) || '{}');
  const query = async () => (await workflow('query', '--name', 'status')).queryResult[0];
  await workflow(
    'start',
    '--type',
    'agentRun',
    '--task-queue',
    options.taskQueue,
    '--input',
    '{"agent":"a","prompt":"Refund me."}',
  );
  await expect.poll(query, { timeout: 20_000 }).toMatchObject({
    state: 'waiting',
    step: 1,
    usage: { requests: 1 },
    waits: [{ kind: 'approval', tool: 'refund', args: { cents: 100 } }],
  });
  const waitId = (await query()).waits[0].id;
  expect(await temporal.cli('workflow', 'metadata', '-w', 'plain')).toContain(waitId);
  await temporal.cli(
    'workflow',
    'signal',
    '-w',
    'plain',
    '--name',
    'decide',
    '--input',
    JSON.stringify({ waitId, approved: true, by: 'ops' }),
  );
  const { result } = await workflow('result');
  expect(result).toEqual(await client.run('plain').result());
  expect([result.output, paid, (await query()).state]).toEqual(['Done.', [100], 'completed']);
});
