import { agentTool, defineAgent, type Tool } from 'perdure';
import { functionModel, scriptedModel, type TestReply } from 'perdure/testing';
import { expect, test, vi } from 'vitest';
import { call, calling, failureOf, gate, outcomesOf, untilAborted, watchedTool } from '../support/agents.js';
import { allEvents, eventsOf, nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const ask = (name: string, prompt = 'Help.') => call(name, { prompt });
const agent = (name: string, tools: Tool[], first: TestReply, more = {}) =>
  defineAgent({ name, tools, model: scriptedModel([first, `${name} is done.`]), ...more });

function family(tool: Tool) {
  const grandchild = agent('grandchild', [tool], calling(call(tool.name, { cents: 900 })));
  const child = agent('child', [agentTool(grandchild)], calling(ask('grandchild')));
  return agent('root', [agentTool(child)], calling(ask('child')));
}

async function queried(id: string) {
  return JSON.parse(await temporal.cli('workflow', 'query', '-w', id, '--name', 'status', '-o', 'json'))
    .queryResult[0];
}

test("a grandchild's approval is listed and answered at the root, after a restart, with the temporal CLI", async () => {
  const { tool, starts } = watchedTool('pay', { approval: true });
  const root = family(tool);
  const { start, worker, startWorker, client } = await temporal.serve(root);
  const run = await start();
  const wait = await nthWait(run);
  expect(wait).toMatchObject({ agent: 'grandchild', tool: 'pay' });
  expect(await run.status()).toMatchObject({
    state: 'waiting',
    waits: [{ id: wait.id }],
    usage: { requests: 3 },
  });
  const [child] = await client.runs({ parent: run.id });
  expect(await client.run(child?.id ?? '').status()).toMatchObject({
    agent: 'child',
    state: 'waiting',
    waits: [{ id: wait.id }],
  });

  await worker.shutdown();
  await startWorker([root]);
  const listed = { state: 'waiting', waits: [{ id: wait.id, runId: wait.runId, args: { cents: 900 } }] };
  await vi.waitFor(async () => expect(await queried(run.id)).toMatchObject(listed), { timeout: 30_000 });
  for (const approved of [true, false]) {
    await temporal
      .cli(
        'workflow',
        'signal',
        '-w',
        run.id,
        '--name',
        'decide',
        '--input',
        JSON.stringify({ waitId: wait.id, approved, by: 'ops' }),
      )
      .catch(() => undefined);
  }
  expect(await run.result()).toMatchObject({ output: 'root is done.', usage: { requests: 6, toolCalls: 3 } });
  expect(starts).toEqual([{ cents: 900 }]);
  expect((await allEvents(run)).filter(({ type }) => type === 'wait-opened')).toHaveLength(1);
  expect(await run.waits({ all: true })).toMatchObject([{ decision: { approved: true, by: 'ops' } }]);
  expect((await client.runs({ parent: null })).map(({ id }) => id)).toEqual([run.id]);
});

test('children run side by side, and a run cannot answer the wait of its sibling', async () => {
  const both = gate();
  let arrived = 0;
  const model = functionModel(async (_, { step }) => {
    if (++arrived === 2) both.open();
    await both.opened;
    return step === 1 ? calling(call('pay')) : 'Paid.';
  });
  const helper = defineAgent({ name: 'helper', model, tools: [watchedTool('pay', { approval: true }).tool] });
  const { start, client } = await temporal.serve(
    agent('root', [agentTool(helper)], calling(ask('helper', 'A.'), ask('helper', 'B.'))),
  );
  const run = await start();
  const [a, b] = [await nthWait(run, 1), await nthWait(run, 2)];
  expect(await client.run(a.runId).approve(b.id)).toEqual({ status: 'unknown-wait' });
  expect(await run.answer(a.id, 1)).toMatchObject({ status: 'invalid' });
  expect(await client.run(a.runId).approve(a.id)).toMatchObject({ status: 'applied' });
  expect(await run.deny(b.id)).toMatchObject({ status: 'applied' });
  await run.result();
  expect(outcomesOf(await run.messages())).toEqual(['helper:success', 'helper:success']);
});

test('cancellation flows down to a tool two levels below, and an abort flows up', async () => {
  const { start, client } = await temporal.serve(
    family(watchedTool('slow', { approval: true, execute: (_, { signal }) => untilAborted(signal) }).tool),
  );
  const [cancelled, aborted] = [await start(), await start()];
  await cancelled.approve((await nthWait(cancelled)).id);
  for await (const event of cancelled.events())
    if (event.type === 'sub-agent' && event.agent === 'grandchild' && event.event.type === 'tool-started')
      break;
  await cancelled.cancel();
  await aborted.abort((await nthWait(aborted)).id);
  expect(await failureOf(cancelled.result())).toMatchObject({ code: 'cancelled' });
  expect(await failureOf(aborted.result())).toMatchObject({ code: 'aborted' });
  expect(JSON.stringify(await allEvents(cancelled))).toContain('tool-errored');
  const runs = (await client.runs()).slice(0, 6);
  expect(runs.map(({ state }) => state)).toEqual(Array(6).fill('cancelled'));
});

test("a grandchild's wait that closes undecided is in the root's audit trail", async () => {
  const run = await (await temporal.serve(family(watchedTool('pay', { approval: true }).tool))).start();
  const { id } = await nthWait(run);
  await run.cancel();
  await failureOf(run.result());
  expect(await run.audit()).toMatchObject([
    { type: 'wait-opened' },
    { type: 'wait-closed', waitId: id, wait: { agent: 'grandchild' } },
  ]);
});

test('when a child alone is cancelled or terminated, its parent is told and goes on', async () => {
  const helper = agent('helper', [watchedTool('pay', { approval: true }).tool], calling(call('pay')));
  const { start, client } = await temporal.serve(
    agent('root', [agentTool(helper)], calling(ask('helper', 'A.'), ask('helper', 'B.'))),
  );
  const run = await start();
  await client.run((await nthWait(run, 1)).runId).cancel();
  await temporal.cli('workflow', 'terminate', '-w', (await nthWait(run, 2)).runId);
  await run.result();
  expect(outcomesOf(await run.messages())).toEqual(['helper:failed', 'helper:failed']);
  expect(await client.waits()).toEqual([]);
});

test('children that pause at the budget of the root share one wait, and all go on when it is raised', async () => {
  const usage = { inputTokens: 100, outputTokens: 10 };
  const helper = agent('helper', [watchedTool('act').tool], { calls: [call('act')], usage });
  const limits = { totalTokens: 50, onExceeded: 'wait' };
  const run = await (
    await temporal.serve(
      agent(
        'root',
        [agentTool(helper)],
        calling(ask('helper', 'A.'), ask('helper', 'B.'), ask('helper', 'C.')),
        { limits },
      ),
    )
  ).start();
  const wait = await nthWait(run);
  await vi.waitFor(
    async () => expect(await queried(run.id)).toMatchObject({ waits: [{ id: wait.id, kind: 'budget' }] }),
    { timeout: 30_000 },
  );
  expect(await run.answer(wait.id, { totalTokens: 40 })).toMatchObject({ status: 'invalid' });
  expect(await run.answer(wait.id, { totalTokens: null })).toMatchObject({ status: 'applied' });
  expect((await run.result()).usage).toMatchObject({ requests: 8, toolCalls: 6 });
  expect(await run.waits({ all: true })).toHaveLength(1);
});

test('a retry of the root resumes the child that failed, and the one that was waiting beside it', async () => {
  const [broken, waiting] = [gate(), watchedTool('pay', { approval: true })];
  let mended = false;
  const flaky = watchedTool('flaky', {
    policy: { attempts: 1 },
    execute: () => broken.opened.then(() => mended || Promise.reject(new Error('Down.'))),
  });
  const helpers = [
    agent('a', [flaky.tool], calling(call('flaky'))),
    agent('b', [waiting.tool], calling(call('pay'))),
  ];
  const run = await (
    await temporal.serve(
      agent(
        'root',
        helpers.map((helper) => agentTool(helper)),
        calling(ask('a'), ask('b')),
      ),
    )
  ).start();
  const wait = await nthWait(run);
  broken.open();
  expect(await failureOf(run.result())).toMatchObject({
    code: 'tool_failed',
    tool: 'a',
    usage: { requests: 3 },
  });

  mended = true;
  await run.retry();
  expect(await nthWait(run, 2)).toMatchObject({ id: wait.id });
  expect(await run.approve(wait.id)).toMatchObject({ status: 'applied' });
  expect((await run.result()).usage.requests).toBe(6);
  expect([flaky.starts.length, waiting.starts.length]).toEqual([2, 1]);
  expect(await eventsOf(run, 'delegated', 2)).toHaveLength(2);
});
