import { defineAgent, mcpServer } from 'perdure';
import { scriptedModel, type TestEnvironment, type TestReply } from 'perdure/testing';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import type { McpServerOptions } from '../../src/mcp/server.js';
import { failureOf, isRunning } from '../support/mcp-host.js';
import { httpFixture, serve, stdioFixture } from '../support/mcp-servers.js';
import { newEnvironment } from '../support/temporal.js';

const SOON = { timeout: 30_000 };
const policy = { attempts: 3, initialDelay: 10 };

let env: TestEnvironment;
beforeAll(async () => {
  env = await newEnvironment();
});
afterAll(() => env.close());

async function start(options: McpServerOptions, ...replies: TestReply[]) {
  const model = scriptedModel([...replies, 'Done.']);
  const worker = await env.startWorker({
    agents: [defineAgent({ name: 'user', model, tools: [mcpServer({ ...options, policy })] })],
  });
  onTestFinished(() => worker.shutdown());
  return { worker, run: await env.client.start('user', { prompt: 'Go' }) };
}

it('runs each call as an activity, and shows "not found" to the model with no retry', async () => {
  const server = stdioFixture();
  const result = { isError: true, content: [{ type: 'text', text: 'Page not found' }] };
  const { run, worker } = await start(
    server.options,
    { calls: [{ name: 'act', args: { result } }] },
    { calls: [{ name: 'act' }] },
  );
  expect(await run.result()).toMatchObject({ output: 'Done.' });
  expect((await run.messages()).filter(({ role }) => role === 'tool')).toMatchObject([
    { outcome: 'correction', content: expect.stringContaining('Page not found') },
    { outcome: 'success', content: 'ran act' },
  ]);
  expect(server.seen('call')).toHaveLength(2);

  const [history = ''] = await env.histories(run.id);
  const events: { activityTaskScheduledEventAttributes?: { activityType: { name: string } } }[] =
    JSON.parse(history).events;
  const activities = events.map((event) => event.activityTaskScheduledEventAttributes?.activityType.name);
  expect(activities.filter((name) => /tool/i.test(name ?? ''))).toHaveLength(2);

  await worker.shutdown();
  expect(server.seen('start').map(({ pid }) => isRunning(pid))).toEqual([false]);
});

it('retries an idempotent call that crashes its server by policy, under one idempotency key', async () => {
  const tools = [{ name: 'act', inputSchema: { type: 'object' }, annotations: { idempotentHint: true } }];
  const server = await httpFixture({ tools });
  const { run } = await start(server.options, { calls: [{ name: 'act', args: { crash: true } }] });
  expect(await failureOf(run.result())).toMatchObject({ code: 'tool_failed', tool: 'act' });
  const keys = server.seen('call').map(({ meta }) => JSON.stringify(meta, ['perdure/idempotencyKey']));
  expect(keys).toEqual([expect.stringContaining('idempotencyKey'), keys[0], keys[0]]);
});

it('sends an approved call once, though its session expired during the wait and the reply is lost', async () => {
  const server = await httpFixture();
  const calls = [{ name: 'act', args: { crash: true } }];
  const { run } = await start({ ...server.options, approval: () => true }, { calls });
  const wait = await vi.waitUntil(async () => (await run.waits())[0], SOON);
  server.sessions.clear();
  await run.approve(wait.id);
  await vi.waitUntil(async () => (await run.waits())[0]?.kind === 'outcome', SOON);
  expect(server.seen('call')).toHaveLength(1);
});

it('fails at once on a 401, with the header in no history or event', async () => {
  const asked = vi.fn();
  const { url } = await serve(({ headers }, response) => {
    asked();
    response.writeHead(401).end(`Bad key ${headers.authorization}`);
  });
  const { run } = await start({ url, headers: { authorization: 'Bearer hush-token' } });
  const failure = await failureOf(run.result());
  expect(failure).toMatchObject({ code: 'toolset_failed', message: expect.stringContaining('HTTP 401') });
  expect(asked).toHaveBeenCalledOnce();
  const records = [failure.message];
  for await (const event of run.events()) records.push(JSON.stringify(event));
  for (const history of await env.histories(run.id)) {
    records.push(history.replace(/"data": *"([^"]*)"/g, (_, payload) => atob(payload)));
  }
  expect(records.at(-1)).toContain('HTTP 401');
  expect(records.join()).not.toContain('hush');
});

it("sends a call only once the server's approvers, which depend on the call, have approved it", async () => {
  const server = await httpFixture();
  const approvers: McpServerOptions['approvers'] = ({ tool, args }) => ({
    count: Number(args.people),
    groups: [tool],
  });
  const { run } = await start(
    { ...server.options, approvers },
    { calls: [{ name: 'act', args: { people: 2 } }] },
  );
  const wait = await vi.waitUntil(async () => (await run.waits())[0], SOON);
  expect(wait.quorum?.needed).toEqual([{ count: 2, groups: ['act'] }]);
  const approve = (by: string, group: string) =>
    run.approve(wait.id, { by, groups: [group], timeout: '30s' });
  expect(await approve('eve', 'sales')).toMatchObject({ status: 'invalid' });
  expect(await approve('ann', 'act')).toMatchObject({ status: 'applied', decision: { partial: true } });
  expect(server.seen('call')).toHaveLength(0);
  await approve('bob', 'act');
  await run.result();
  expect(server.seen('call')).toHaveLength(1);
});

it('says in its outline that it has a rule for approvers', () => {
  const { outline } = mcpServer({ url: 'http://127.0.0.1/mcp', approvers: { count: 2 } });
  expect(outline).toMatchObject([{ approvalMode: 'always', hasApprovers: true }]);
});
