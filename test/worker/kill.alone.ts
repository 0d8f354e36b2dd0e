import { expect, test } from 'vitest';
import { outcomesOf, resultsOf } from '../support/agents.js';
import { startFleet, work } from '../support/fleet.js';
import { allEvents, eventsOf, nthWait, textSeen } from '../support/temporal.js';

const PATIENT = { timeout: 40_000 };

test('SIGKILL during a model call: only that call is made again', async () => {
  const fleet = await startFleet(({ index }) =>
    index === 0
      ? { toolCalls: [work('first')] }
      : { text: 'One two three four.', silentAfter: index === 1 ? 2 : undefined },
  );
  const worker = fleet.startWorker();
  const run = await fleet.start();
  await eventsOf(run, 'text-delta');
  await worker.kill();
  fleet.startWorker();

  expect(await run.result()).toMatchObject({
    output: 'One two three four.',
    usage: { requests: 3, toolCalls: 1, estimated: true },
  });
  expect([fleet.asked(), await fleet.labels()]).toEqual([[0, 1, 1], ['first']]);
  expect(fleet.provider.requests[2]?.raw).toBe(fleet.provider.requests[1]?.raw);
  expect(textSeen(await allEvents(run))).toBe('One two three four.');
});

test('SIGKILL during tools: finished ones stand, a plain one is retried under its key, and once tools ask', async () => {
  const calls = [
    work('slow', true),
    work('quick'),
    work('paid', true, 'pay'),
    work('only', true, 'last_chance'),
  ];
  const fleet = await startFleet(({ results }) => (results.length ? results.join() : { toolCalls: calls }));
  const worker = fleet.startWorker();
  const run = await fleet.start();
  await run.approve((await nthWait(run)).id, { timeout: '30s' });
  await eventsOf(run, 'tool-finished');
  await expect.poll(fleet.labels, PATIENT).toHaveLength(4);
  await worker.kill();
  await fleet.release();
  fleet.startWorker();

  for (const { wait } of (await eventsOf(run, 'wait-opened', 3)).slice(1)) {
    expect((await fleet.entries()).filter(({ key }) => key === wait.idempotencyKey)).toHaveLength(1);
    await run.answer(wait.id, { action: 'result', result: `${wait.kind} of ${wait.tool}` });
  }
  expect((await run.result()).output).toBe('slow,quick,outcome of pay,outcome of last_chance');
  expect([fleet.asked(), (await fleet.labels()).sort()]).toEqual([
    [0, 4],
    ['only', 'paid', 'quick', 'slow', 'slow'],
  ]);
  expect(new Set((await fleet.entries()).map(({ key }) => key)).size).toBe(4);
});

test('SIGKILL as a wait opens: the same id is approved while no worker is up', async () => {
  const fleet = await startFleet(
    ({ results }) =>
      [{ toolCalls: [work('first')] }, { toolCalls: [work('paid', false, 'pay')] }][results.length] ??
      'Done.',
  );
  const worker = fleet.startWorker();
  const run = await fleet.start();
  const wait = await nthWait(run);
  await worker.kill();
  expect(await run.approve(wait.id, { by: 'ops', timeout: 100 })).toEqual({ status: 'queued' });
  fleet.startWorker();

  expect((await run.result()).output).toBe('Done.');
  expect([fleet.asked(), await fleet.labels()]).toEqual([
    [0, 1, 2],
    ['first', 'paid'],
  ]);
  expect(await run.waits({ all: true })).toMatchObject([{ id: wait.id, decision: { by: 'ops' } }]);
  expect(outcomesOf(await run.messages())).toEqual(['work:success', 'pay:success']);
});

test('SIGTERM during a tool: the worker drains, and the run goes on elsewhere', async () => {
  const fleet = await startFleet(({ results }) =>
    results.length ? 'Done.' : { toolCalls: [work('only', true, 'last_chance')] },
  );
  const worker = fleet.startWorker();
  const run = await fleet.start();
  await expect.poll(fleet.labels, PATIENT).toEqual(['only']);
  worker.signal('SIGTERM');
  setTimeout(fleet.release, 1000);
  expect(await worker.exited).toEqual([0, null]);
  expect((await run.status()).state).toBe('running');
  fleet.startWorker();

  await run.result();
  expect([resultsOf(await run.messages()), await fleet.labels()]).toMatchObject([
    [{ outcome: 'success' }],
    ['only'],
  ]);
});
