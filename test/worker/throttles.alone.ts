import { setTimeout as sleep } from 'node:timers/promises';
import { activityInfo } from '@temporalio/activity';
import { agentTool, defineAgent, defineTool, type Model } from 'perdure';
import { functionModel, scriptedModel } from 'perdure/testing';
import { expect, test, vi } from 'vitest';
import { call, calling, gate } from '../support/agents.js';
import { nthWait, scheduled, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

/** Keeps the most that have been under way at once. */
function meter() {
  const seen = { now: 0, most: 0, starts: [] as number[] };
  async function pass(): Promise<string> {
    seen.starts.push(performance.now());
    seen.most = Math.max(seen.most, ++seen.now);
    await sleep(100);
    seen.now--;
    return 'Done.';
  }
  return { seen, pass };
}

const named = (name: string, model: Model): Model => ({ ...model, provider: 'acme', name });

test('a tool and a model each keep within their concurrency, however they were chosen, and hold up no other', async () => {
  const [tool, model, free] = [meter(), meter(), meter()];
  const big = named('big', functionModel(model.pass));
  const planner = scriptedModel([
    calling(...Array(4).fill(call('scarce')), ...Array(4).fill(call('plenty'))),
  ]);
  const agent = defineAgent({
    name: 'a',
    model: ({ step }) => (step === 1 ? planner : big),
    tools: [
      defineTool({ name: 'scarce', local: true, execute: tool.pass }),
      defineTool({ name: 'plenty', execute: free.pass }),
    ],
  });
  const direct = defineAgent({ name: 'b', model: big });
  const { client, startWorker } = await temporal.queue();
  await startWorker([agent, direct], {
    throttles: { tools: { scarce: { concurrency: 2 } }, models: { acme: { concurrency: 1 } } },
  });
  const runs = await Promise.all(
    [agent, agent, agent, direct, direct, direct].map((each) => client.start(each, { prompt: 'Go.' })),
  );
  const results = await Promise.all(runs.map((run) => run.result()));
  expect(results.map(({ usage }) => usage.requests)).toEqual([2, 2, 2, 1, 1, 1]);
  expect([tool.seen.most, tool.seen.starts.length, model.seen.most]).toEqual([2, 12, 1]);
  expect(free.seen.most).toBeGreaterThan(2);
  expect(scheduled(await temporal.history(runs[3]?.id ?? ''))).toHaveLength(1);
});

test('after a wait, a run keeps to the throttles that still stand, and does not queue for those that are gone', async () => {
  const queues: string[] = [];
  const note = () => queues.push(activityInfo().taskQueue.replace(/^[^/]*/, ''));
  const model = functionModel(() => (note() < 5 ? calling(call('pay')) : 'Done.'));
  const agent = defineAgent({
    name: 'a',
    model: named('big', model),
    tools: [defineTool({ name: 'pay', approval: true, local: true, execute: note })],
  });
  const { client, startWorker } = await temporal.queue();
  const throttles = { tools: { pay: { concurrency: 1 } }, models: { acme: { concurrency: 1 } } };
  const old = await startWorker([agent], { throttles });
  const run = await client.start(agent, { prompt: 'Go.' });
  await run.approve((await nthWait(run)).id);
  const second = await nthWait(run, 2);
  await old.shutdown();
  await startWorker([agent]);
  await run.approve(second.id);
  await run.result({ signal: AbortSignal.timeout(120_000) });
  expect(queues).toEqual(['/model/acme', '/tool/pay', '/model/acme', '', '']);
});

test('a rate holds over all workers', async () => {
  const { seen, pass } = meter();
  const agent = defineAgent({
    name: 'a',
    model: scriptedModel([calling(...Array(24).fill(call('metered'))), 'Done.']),
    tools: [defineTool({ name: 'metered', execute: pass })],
  });
  const throttles = { tools: { metered: { perSecond: 4 } } };
  const { start, startWorker } = await temporal.serve(agent, { throttles });
  await startWorker([agent], { throttles });
  await (await start()).result();
  // A slow machine can only lengthen this. Two workers that each allowed four a second would take under three.
  expect((seen.starts.at(-1) ?? 0) - (seen.starts[0] ?? 0)).toBeGreaterThan(4000);
});

test("waiting work goes by priority, and one tenant's backlog does not hold up another's sub-agents", async () => {
  const [order, held] = [[] as string[], gate()];
  const work = defineTool({
    name: 'work',
    execute: (_, { context }) => held.opened.then(() => order.push(String(context))),
  });
  const script = functionModel(({ instructions }, { step }) =>
    step === 1 ? calling(...Array(Number(instructions)).fill(call('work'))) : 'Done.',
  );
  const worker = defineAgent({
    name: 'worker',
    model: script,
    tools: [work],
    instructions: ({ context }) => (context === 'large' ? '40' : '3'),
  });
  const boss = defineAgent({
    name: 'boss',
    model: scriptedModel([calling(call('worker', { prompt: 'Go.' })), 'Done.']),
    tools: [agentTool(worker)],
  });
  const { client, options, startWorker } = await temporal.queue();
  await startWorker([boss], { throttles: { tools: { work: { concurrency: 1 } } } });

  async function backlog(count: number): Promise<void> {
    const describe = [
      'task-queue',
      'describe',
      '-t',
      `${options.taskQueue}/tool/work`,
      '--task-queue-type',
      'activity',
      '-o',
      'json',
    ];
    const waiting = async () =>
      Number(/"approximateBacklogCount":\s*"?(\d+)/.exec(await temporal.cli(...describe))?.[1]);
    await vi.waitUntil(async () => (await waiting()) >= count, { timeout: 60_000, interval: 300 });
  }
  const runs = [await client.start(worker, { prompt: 'Go.', context: 'large', fairness: { key: 'large' } })];
  await backlog(39);
  runs.push(await client.start(boss, { prompt: 'Go.', context: 'small', fairness: { key: 'small' } }));
  runs.push(await client.start(worker, { prompt: 'Go.', context: 'urgent', priority: 1 }));
  await backlog(45);
  held.open();
  await Promise.all(runs.map((run) => run.result()));
  expect(order.lastIndexOf('urgent')).toBeLessThan(10);
  expect(order.lastIndexOf('small')).toBeLessThan(23);
});

// From server 1.32, a worker with a free slot is handed its own workflows' activities, which then skip the task queue.
test("on a busy worker, an urgent run's steps go before those of runs that are under way", async () => {
  const order: string[] = [];
  const work = defineTool({
    name: 'work',
    execute: (_, { context }) => sleep(100).then(() => order.push(String(context))),
  });
  const step = calling(call('work'));
  const agent = defineAgent({ name: 'a', model: scriptedModel([step, step, step, 'Done.']), tools: [work] });
  const { client, startWorker } = await temporal.queue();
  await startWorker([agent], { concurrency: 2 });
  const start = (context: string, priority: number) =>
    client.start(agent, { prompt: 'Go.', context, priority });

  const runs = await Promise.all(Array.from({ length: 20 }, () => start('slow', 5)));
  await vi.waitUntil(() => order.length >= 2, { timeout: 60_000 });
  const urgent = await start('urgent', 1);
  const before = order.length;
  await Promise.all([...runs, urgent].map((run) => run.result()));
  // At the same priority, each of its steps would wait for all twenty runs, and its last call would be among the last.
  expect(order.lastIndexOf('urgent') - before).toBeLessThan(30);
});

test('a throttle or a priority that makes no sense is refused', async () => {
  const agent = defineAgent({ name: 'a', model: scriptedModel([]) });
  const { client, startWorker } = await temporal.queue();
  await expect(startWorker([agent], { throttles: { tools: { pay: {} } } })).rejects.toThrow(
    'tools.pay: Needs concurrency or perSecond',
  );
  await expect(client.start(agent, { prompt: 'Go.', priority: 9 })).rejects.toThrow('priority');
  await expect(client.start(agent, { prompt: 'Go.', fairness: { key: 'é'.repeat(40) } })).rejects.toThrow(
    '64 bytes',
  );
});
