import { defineAgent, mcpServer } from 'perdure';
import { scriptedModel, type TestEnvironment } from 'perdure/testing';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { host } from '../support/mcp-host.js';
import { httpFixture, stdioFixture } from '../support/mcp-servers.js';
import { newEnvironment } from '../support/temporal.js';

const SOON = { timeout: 30_000 };
const policy = { attempts: 3, initialDelay: 10, heartbeatTimeout: 2000 };

let env: TestEnvironment;
beforeAll(async () => {
  env = await newEnvironment();
});
afterAll(() => env.close());

const question = {
  method: 'elicitation/create',
  params: {
    message: 'Which account?',
    requestedSchema: { type: 'object', properties: { id: { type: 'string' } } },
  },
};

it.each([
  { once: false, calls: 2 },
  { once: true, calls: 1 },
])('keeps a question through the loss of its worker, with once: $once', async ({ once, calls }) => {
  const server = await httpFixture();
  const model = scriptedModel([{ calls: [{ name: 'act', args: { ask: [question] } }] }, 'Done.']);
  const tools = [mcpServer({ ...server.options, elicitation: true, once, policy })];
  const agents = [defineAgent({ name: 'asker', model, tools })];
  const first = await env.startWorker({ agents, shutdownGrace: 1 });
  const run = await env.client.start('asker', { prompt: 'Go' });
  const waitOf = (kind: string) =>
    vi.waitUntil(async () => (await run.waits()).find((wait) => wait.kind === kind), SOON);
  const asked = await waitOf('question');
  await first.shutdown();
  const second = await env.startWorker({ agents });
  onTestFinished(() => second.shutdown());

  if (!once) await vi.waitUntil(() => server.seen('call').length === 2, SOON);
  const outcome = once ? await waitOf('outcome') : undefined;
  expect(server.seen('call')).toHaveLength(calls);
  if (outcome) await run.answer(outcome.id, { action: 'retry' });
  await run.answer(asked.id, { id: 'A-1' });
  await run.result();
  expect((await run.messages()).find(({ role }) => role === 'tool')).toMatchObject({
    content: { answers: [{ action: 'accept', content: { id: 'A-1' } }] },
  });
});

it('a process that misses the version probe gets the old handshake, and a second probe if it refuses that', async () => {
  const servers = [stdioFixture({}, 'deaf'), stdioFixture({}, 'deaf', 'modern')];
  const results = servers.map(({ options }) => host(options).call());
  expect(await Promise.all(results)).toEqual(['ran act', 'ran act']);
  expect(servers.map(({ seen }) => seen('start').length)).toEqual([1, 2]);
});
