import { activityInfo } from '@temporalio/activity';
import { beforeAll, beforeEach, expect, test, vi } from 'vitest';
import { assignPosition } from '../../../src/activities/flow/replay-log.js';
import { failureDeliveries, flowPositions } from '../../../src/store/records/flow-log.js';
import { open } from '../../store/opening.js';
import { failureOf, gate } from '../../support/agents.js';
import { nthWait, useTemporal } from '../../support/temporal.js';
import { coping, world } from './definitions.js';

const temporal = useTemporal();
beforeAll(() => temporal.env.startWorker({ agents: [coping] }).then(() => undefined));
beforeEach(() => void Object.assign(world, { done: [], down: new Set(), before: {} }));
const start = (context: string, more = {}) => temporal.env.client.start(coping, { context, ...more });

async function failed(kind: string, ...down: string[]) {
  world.down = new Set(down);
  const run = await start(kind);
  const error = await failureOf(run.result());
  world.down.clear();
  return { run, error };
}

test('a failure that the flow has gone on from stands in a retry and in a fork', async () => {
  const { run, error } = await failed('fallback', 'primary', 'ship');
  expect(error).toMatchObject({ code: 'flow_failed', step: 3 });
  await (await run.fork({ from: 3 })).result();
  await run.retry();
  await run.result();
  expect(world.done).toEqual(['backup', 'ship', 'ship']);
});

test('one retry takes back all the failures of one outage', async () => {
  const { run } = await failed('parallel', 'a', 'b', 'c');
  await run.retry();
  await run.result();
  expect(world.done.toSorted()).toEqual(['a', 'b', 'c']);
});

test('a retry does not repeat a step that was given a random value, and goes on if that was in a checkpoint', async () => {
  const [random, kept] = [(await failed('random', 'ship')).run, (await failed('checkpointed', 'ship')).run];
  await Promise.all([random.retry(), kept.retry()]);
  expect((await failureOf(random.result())).message).toContain('Step 1, "act", finished before the retry');
  await kept.result();
  expect(world.done.map((what) => what.split(' ')[0])).toEqual(['charge', 'charge', 'ship']);
});

const done = (what: string) => vi.waitUntil(() => world.done.includes(what), { timeout: 30_000 });

test('a step that came too late for its deadline does so in a retry and in a fork too', async () => {
  world.before = { check: () => done('refund') };
  const { run } = await failed('deadline', 'ship');
  const fork = await run.fork();
  await run.retry();
  expect([(await run.result()).output, (await fork.result()).output]).toEqual([false, false]);
  expect(world.done).toEqual(['refund', 'check', 'ship', 'ship']);
  const timers = (await temporal.history(run.id)).filter(({ eventType }) => /TIMER/.test(eventType));
  expect(timers).toEqual([]);
});

test("a retry that Temporal's own timer sends down the other branch fails, and runs nothing", async () => {
  world.before = { check: () => done('refund') };
  const { run } = await failed('bareDeadline', 'ship');
  await run.retry();
  // On a slow machine the timer may win again.
  const ending = await run.result().then(({ output }) => `in time: ${output}`, String);
  expect(ending).toMatch(/Step 2, "act", finished before the retry.*flow\.sleep|^in time: false$/);
  expect(world.done.filter((what) => what !== 'ship')).toEqual(['refund', 'check']);
});

test('a timer that loses its race does not keep the run open, and one that is no duration fails it', async () => {
  expect((await (await start('inTime')).result()).output).toMatchObject({ did: 'quick' });
  expect((await failed('badSleep')).error.message).toContain('flow.sleep takes milliseconds');
});

test('branches keep their results, and the order in which they finished, in a retry and in a fork', async () => {
  world.before = { slow: () => done('quick is 1') };
  const { run } = await failed('numbered', 'ship');
  const fork = await run.fork();
  await run.retry();
  expect([(await run.result()).output, (await fork.result()).output]).toEqual([
    [2, 1],
    [2, 1],
  ]);
  expect(world.done).toEqual(['quick', 'quick is 1', 'slow', 'slow is 2', 'book quick,slow', 'ship', 'ship']);
});

test('a flow reads the same usage at each step in a retry, and a fork goes on from it', async () => {
  const { run } = await failed('metered', 'ship');
  const fork = await run.fork({ from: 3 });
  expect(await fork.result()).toMatchObject({ output: 3, usage: { toolCalls: 2 } });
  await run.retry();
  expect((await run.result()).output).toBe(3);
  expect(world.done).toEqual(['round 0', 'round 1', 'round 2', 'round 2', 'ship', 'ship']);
});

test('a second retry is not held to a step that only the first failure led to', async () => {
  const { run } = await failed('compensating', 'primary');
  world.down.add('ship');
  await run.retry();
  await failureOf(run.result());
  world.down.clear();
  await run.retry();
  await run.result();
  expect(world.done).toEqual(['stamp tell', 'primary', 'ship', 'file']);
});

test('a step that may repeat one from after the failure is put to a person', async () => {
  const { run } = await failed('batch', 'a');
  await run.retry();
  const wait = await nthWait(run);
  expect(wait).toMatchObject({
    args: { what: 'b receipt 1' },
    reason: expect.stringContaining('step 2 ran "act" with {"what":"b receipt 0"}'),
  });
  await run.deny(wait.id);
  await failureOf(run.result());
  expect(world.done).toEqual(['b receipt 0', 'a']);
});

test('a step that is tried again keeps its lead over what came after its failure', async () => {
  world.down.add('primary');
  const run = await start('lateRival');
  await done('stamp tell');
  await run.answer((await nthWait(run)).id, 'yes');
  await failureOf(run.result());
  world.down.clear();
  await run.retry();
  expect((await run.result()).output).toBe('paid');
});

/** The positions of the two steps that race at the start of a flow, the winner's first. */
async function positionsInRace(runId: string) {
  const store = await open(temporal.env.options.store);
  const read = async (step: number) => ({
    step,
    ...(await store.read((db) => flowPositions.read(db, runId, step))),
  });
  const both = await Promise.all([read(1), read(2)]);
  return both.sort((a, b) => (a.delivered?.place ?? Infinity) - (b.delivered?.place ?? Infinity));
}

/** Repeats the write that gave the winner its position, from a workflow task that is `eventsLater` into the history. */
async function repeatWinnersWrite(runId: string, eventsLater: number) {
  const [{ step = 0, execution = '', historyLength = 0 } = {}] = await positionsInRace(runId);
  const store = await open(temporal.env.options.store);
  await store.writeRun(runId, (writer) =>
    assignPosition(writer, step, { execution, historyLength: historyLength + eventsLater }),
  );
}

test('a step that is tried again keeps its lead if the workflow task that ended the run was repeated', async () => {
  const { run } = await failed('rival', 'primary');
  await repeatWinnersWrite(run.id, 3);
  const held = gate();
  world.before = { primary: () => held.opened };
  await run.retry();
  const asked = await vi.waitUntil(async () => (await run.waits())[0], { timeout: 30_000 });
  await run.answer(asked.id, 'yes');
  await vi.waitUntil(async () => (await positionsInRace(run.id))[0]?.delivered, { timeout: 30_000 });
  held.open();
  expect((await run.result()).output).toBe('paid');
});

test.each([
  ['an earlier workflow task', -3],
  ['the same workflow task', 0],
])('a late write from %s does not change who wins a race in a retry', async (_, eventsLater) => {
  const id = `late${eventsLater}`;
  world.down.add('ship');
  world.before = { check: () => done('refund'), ship: () => repeatWinnersWrite(id, eventsLater) };
  const run = await start('deadline', { id });
  await failureOf(run.result());
  Object.assign(world, { down: new Set(), before: {} });
  await run.retry();
  expect((await run.result()).output).toBe(false);
});

test('a run can be cancelled while a step that is tried again holds its place', {
  timeout: 60_000,
}, async () => {
  world.down.add('pay');
  const run = await start('paying');
  await run.approve((await nthWait(run)).id);
  await failureOf(run.result());
  await run.retry();
  expect(await nthWait(run, 2)).toMatchObject({ kind: 'outcome' });
  await run.cancel();
  expect(await failureOf(run.result())).toMatchObject({ code: 'cancelled' });
});

test('recorded results end a race as they did in the source', async () => {
  world.before = { check: () => done('refund') };
  const run = await start('deadline');
  await run.result();
  const fork = await run.fork({ from: 1, tools: 'recorded-or-live' });
  expect([(await fork.result()).output, world.done]).toEqual([false, ['refund', 'check', 'ship']]);
});

test("a limit's refusal is a step's failure: a retry checks the limit again, unless the flow went on without", async () => {
  const run = await start('limited', { limits: { toolCalls: 1 } });
  expect(await failureOf(run.result())).toMatchObject({ code: 'limit_exceeded', step: 2 });
  await run.retry();
  expect(await failureOf(run.result())).toMatchObject({ code: 'limit_exceeded', step: 2 });
  await run.retry({ limits: { toolCalls: 2 } });
  await run.result();
  expect(world.done).toEqual(['a', 'stamp tell', 'b']);

  const thrifty = await start('thrifty', { limits: { toolCalls: 1 } });
  await failureOf(thrifty.result());
  await thrifty.retry({ limits: { toolCalls: 9 } });
  expect((await thrifty.result()).output).toBe('skipped');
});

test("retrying a fork starts a sub-agent of its own, and leaves the source's alone", async () => {
  const { run } = await failed('agent', 'primary');
  const fork = await run.fork({ from: 2 });
  await failureOf(fork.result());
  await fork.retry();
  expect((await fork.result()).usage.requests).toBe(2);
  const states = (id: string) =>
    temporal.env.client.runs({ parent: id }).then((runs) => runs.map(({ state }) => state));
  expect([await states(run.id), await states(fork.id)]).toEqual([['failed'], ['completed']]);
});

test('a fork is refused while a once step before it has no result', async () => {
  const [started, held] = [gate(), gate()];
  world.before = {
    slow() {
      started.open();
      return held.opened;
    },
    beside: () => started.opened,
  };
  const run = await start('inFlight');
  expect(await nthWait(run)).toMatchObject({ step: 3 });
  // The first two steps start together, so either may be step 1.
  await expect(run.fork({ from: 3 })).rejects.toThrow(/its step [12], "once", has started and has no result/);
  await run.cancel();
  held.open();
  await failureOf(run.result());
});

test('a rejection that the flow leaves unhandled fails the run, and does not stall it', async () => {
  expect((await failed('unhandled', 'primary')).error).toMatchObject({
    code: 'tool_failed',
    message: expect.stringContaining('primary is down'),
  });
});

test('a failure whose delivery was lost to crashes is still given to the flow to handle', async () => {
  const store = await open(temporal.env.options.store);
  world.before.primary = () => {
    const { workflowId = '', runId } = activityInfo().workflowExecution ?? {};
    return store.writeRun(workflowId, (writer) =>
      failureDeliveries.write(writer, { execution: String(runId), ordinal: 1 }, 4),
    );
  };
  world.down.add('primary');
  await (await start('fallback')).result();
  expect(world.done).toEqual(['backup', 'ship']);
});

test("a flow's steps count against its limit on tool calls, also side by side", async () => {
  const run = await start('parallel', { limits: { toolCalls: 2 } });
  expect(await failureOf(run.result())).toMatchObject({ code: 'limit_exceeded' });
  expect(world.done).not.toContain('c');
});

test("memory refuses what JSON would alter, and an activity's error keeps its message", async () => {
  expect((await (await start('memory')).result()).output).toEqual([
    expect.stringContaining('"ifVersion" is undefined'),
    expect.stringContaining('plain JSON'),
  ]);
  expect((await failed('activity')).error).toMatchObject({
    code: 'flow_failed',
    message: expect.stringContaining('The card was declined.'),
  });
});

test('a model call that is cancelled is counted by estimate', async () => {
  const run = await start('model');
  await vi.waitUntil(() => world.done.length, { timeout: 30_000 });
  await run.cancel();
  expect((await failureOf(run.result())).usage).toMatchObject({
    requests: 1,
    inputTokens: 1001,
    estimated: true,
  });
});
