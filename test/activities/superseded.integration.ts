import { defineAgent, defineCapability, defineTool, type ToolContext } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { call, calling, gate, resultsOf, watchedTool } from '../support/agents.js';
import { allEvents, eventsOf, nthWait, QUICK, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

/** Tries every way in which a tool can write, and says which of them threw. */
async function writeEverything(ctx: ToolContext, word: string) {
  ctx.progress({ message: word });
  const writes = await Promise.allSettled([
    ctx.state.set('word', word),
    ctx.setMetadata({ word }),
    ctx.setMetadata({ word }, { on: 'run' }),
    ctx.memory('run').set(word, word),
    ctx.artifacts.save(`${ctx.runId}/${word}`, word),
  ]);
  return writes.map(({ status }) => status);
}

test('a tool attempt that timed out and wakes two steps later changes nothing', async () => {
  const [wake, woken] = [gate(), gate()];
  let lateWrites: string[] = [];
  const slow = defineTool({
    name: 'slow',
    policy: { ...QUICK, timeout: 3000, attempts: 5 },
    async execute(_, ctx) {
      if (ctx.attempt > 1) return writeEverything(ctx, 'fresh');
      await wake.opened;
      lateWrites = await writeEverything(ctx, 'stale');
      woken.open();
      return 'stale';
    },
  });
  const read = defineTool({ name: 'read', approval: true, execute: (_, ctx) => ctx.state.get('word') });
  const model = scriptedModel([
    calling(call('slow')),
    calling(call('other')),
    calling(call('read')),
    'Done.',
  ]);
  const tools = [slow, watchedTool('other').tool, read];
  const { start, client } = await temporal.serve(defineAgent({ name: 'clerk', model, tools }));
  const run = await start();
  const wait = await nthWait(run);
  wake.open();
  await woken.opened;
  await run.approve(wait.id);
  await run.result();

  expect(lateWrites).toEqual(['fulfilled', 'fulfilled', 'fulfilled', 'rejected', 'rejected']);
  expect(resultsOf(await run.messages()).at(-1)?.content).toBe('fresh');
  expect((await run.status()).metadata).toEqual({ word: 'fresh' });
  expect((await run.steps())[0]?.metadata).toEqual({ word: 'fresh' });
  expect(await client.memory({ run: run.id }).list()).toMatchObject([{ key: 'fresh' }]);
  expect(await client.artifacts.list({ run: run.id })).toMatchObject([{ name: `${run.id}/fresh` }]);
  expect(JSON.stringify(await allEvents(run))).not.toContain('stale');
});

test("a superseded attempt's result stands if it comes first, and the attempt after it can still write", async () => {
  const [first, second] = [gate(), gate()];
  const slow = defineTool({
    name: 'slow',
    policy: { ...QUICK, timeout: 5000 },
    async execute(_, ctx) {
      if (ctx.attempt > 1) first.open();
      await (ctx.attempt === 1 ? first : second).opened;
      await ctx.state.set('attempt', ctx.attempt);
      return `attempt ${ctx.attempt}`;
    },
  });
  const read = defineTool({ name: 'read', execute: (_, ctx) => ctx.state.get('attempt') });
  const model = scriptedModel([calling(call('slow')), calling(call('read')), 'Done.']);
  const run = await (
    await temporal.serve(defineAgent({ name: 'clerk', model, tools: [slow, read] }))
  ).start();
  await eventsOf(run, 'tool-finished');
  second.open();
  await run.result();
  expect(resultsOf(await run.messages()).map(({ content }) => content)).toEqual(['attempt 1', 2]);
});

test("a conversation's onRunEnd hook can still label the run, and a leftover tool cannot", async () => {
  let leftover: ToolContext | undefined;
  const tool = defineTool({
    name: 'look',
    execute(_, ctx) {
      leftover = ctx;
      return 'Seen.';
    },
  });
  const labeller = defineCapability({
    name: 'label',
    onRunEnd: (_, ctx) => ctx.setMetadata({ ended: true }, { on: 'run' }),
  });
  const model = scriptedModel([calling(call('look')), 'Done.']);
  const agent = defineAgent({ name: 'clerk', model, tools: [tool], capabilities: [labeller] });
  const run = await (await temporal.serve(agent)).start({ prompt: 'Go.', conversation: true });
  await eventsOf(run, 'turn-completed');
  await run.finish();
  await run.result();
  await leftover?.setMetadata({ ended: false }, { on: 'run' });
  expect([Boolean(leftover), (await run.status()).metadata]).toEqual([true, { ended: true }]);
});
