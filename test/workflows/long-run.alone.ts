import { randomBytes } from 'node:crypto';
import { Client, Connection } from '@temporalio/client';
import Sqlite from 'better-sqlite3';
import { defineAgent, defineTool } from 'perdure';
import { functionModel } from 'perdure/testing';
import { expect, onTestFinished, test } from 'vitest';
import { call, calling, watchedTool } from '../support/agents.js';
import { nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

async function temporalClient() {
  const connection = await Connection.connect({ address: temporal.env.options.address });
  onTestFinished(() => connection.close());
  return new Client({ connection, namespace: temporal.env.options.namespace });
}

/** The size of each of a run's executions, as the server counts it. */
async function historySizes(runId: string): Promise<number[]> {
  const { workflow } = await temporalClient();
  await workflow.getHandle(runId).result();
  const sizes: number[] = [];
  for (const json of await temporal.env.histories(runId)) {
    const execution =
      JSON.parse(json).events[0].workflowExecutionStartedEventAttributes.originalExecutionRunId;
    sizes.push((await workflow.getHandle(runId, execution).describe()).historySize ?? Number.NaN);
  }
  return sizes;
}

function storeBytes(): number {
  const store = new Sqlite(temporal.env.options.store, { readonly: true });
  const bytes =
    Number(store.pragma('page_count', { simple: true })) *
    Number(store.pragma('page_size', { simple: true }));
  store.close();
  return bytes;
}

test('1,000 steps with 5 KB results take at most 3 KB of history each, and a store in proportion', async () => {
  const STEPS = 1000;
  const sizeAt = new Map<number, number>();
  const read = defineTool({ name: 'read', execute: () => randomBytes(2500).toString('hex') });
  const model = functionModel((_, { step }) => {
    if (step % 250 === 1) sizeAt.set(step - 1, storeBytes());
    return step <= STEPS ? { text: 'Reading on.', calls: [call('read')] } : 'Done.';
  });
  const { start } = await temporal.serve(
    defineAgent({ name: 'reader', model, tools: [read], limits: { requests: null } }),
  );
  const began = performance.now();
  const run = await start();
  expect((await run.result()).usage).toMatchObject({
    requests: STEPS + 1,
    toolCalls: STEPS,
    inputTokens: (STEPS + 1) * 10,
  });
  const seconds = (performance.now() - began) / 1000;

  const sizes = await historySizes(run.id);
  const historyPerStep = sizes.reduce((sum, size) => sum + size) / STEPS;
  const transcript = JSON.stringify(await run.messages()).length;
  const growth = (from: number) =>
    ((sizeAt.get(from + 250) ?? Number.NaN) - (sizeAt.get(from) ?? Number.NaN)) / 250;
  console.log({
    seconds,
    executions: sizes.length,
    historyPerStep,
    transcript,
    store: storeBytes(),
    first: growth(0),
    last: growth(750),
  });
  expect(sizes.length).toBeGreaterThan(1);
  expect(historyPerStep).toBeLessThanOrEqual(3000);
  expect(growth(750)).toBeLessThan(growth(0) * 1.1);
  expect(storeBytes()).toBeLessThan(transcript * 2);
  await expect(start({ id: run.id, prompt: 'Other.' })).rejects.toMatchObject({ code: 'run_conflict' });
  expect((await (await temporalClient()).workflow.getHandle(run.id).describe()).memo).toHaveProperty(
    'perdure.store',
  );
});

test('a waiting run outlives a flood of useless signals, keeps its histories short, and repeats nothing', async () => {
  const [look, pay] = [watchedTool('look'), watchedTool('pay', { approval: true })];
  const model = functionModel((_, { step }) => (step === 1 ? calling(call('look'), call('pay')) : 'Done.'));
  const run = await (
    await temporal.serve(defineAgent({ name: 'a', model, tools: [look.tool, pay.tool] }))
  ).start();
  const wait = await nthWait(run);
  const handle = (await temporalClient()).workflow.getHandle(run.id);
  const log = run.events()[Symbol.asyncIterator]();
  for (let sent = 0; sent < 1000; sent += 50) {
    await Promise.all(
      Array.from({ length: 50 }, () => handle.signal('decide', { waitId: 'w_0', approved: true })),
    );
    for (let refused = 0; refused < 50; ) if ((await log.next()).value.type === 'decision-refused') refused++;
  }
  expect((await run.approve(wait.id, { timeout: '60s' })).status).toBe('applied');
  expect((await run.result()).usage).toMatchObject({ requests: 2, toolCalls: 2 });
  const histories = await temporal.env.histories(run.id);
  expect(Math.max(...histories.map((json) => JSON.parse(json).events.length))).toBeLessThan(1500);
  expect([look.starts.length, pay.starts.length, (await run.waits({ all: true })).length]).toEqual([1, 1, 1]);
});

test('a reply with 500 gated calls with large arguments can be queried and decided', async () => {
  const { tool, starts } = watchedTool('pay', { approval: true });
  const calls = Array.from({ length: 500 }, (_, n) => call('pay', { n, memo: 'x'.repeat(10_000) }));
  const model = functionModel((_, { step }) => (step === 1 ? calling(...calls) : 'Done.'));
  const run = await (await temporal.serve(defineAgent({ name: 'a', model, tools: [tool] }))).start();
  await nthWait(run, 500);
  const handle = (await temporalClient()).workflow.getHandle(run.id);
  await expect
    .poll(async () => (await handle.query<{ waits: unknown[] }>('status')).waits.length, { timeout: 60_000 })
    .toBe(500);
  for (const { id } of await run.waits()) await handle.signal('decide', { waitId: id, approved: true });
  expect([(await run.result()).usage.toolCalls, starts.length]).toEqual([500, 500]);
});
