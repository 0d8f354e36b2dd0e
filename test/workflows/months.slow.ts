import { defineAgent, defineCapability } from 'perdure';
import { createTestEnvironment, functionModel, scriptedModel, type TestEnvironment } from 'perdure/testing';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { call, calling, outcomesOf, saidIn, watchedTool } from '../support/agents.js';
import { nthWait } from '../support/temporal.js';

const reminders: number[] = [];
const pay = watchedTool('pay', { approval: true });
const clerk = defineAgent({
  name: 'clerk',
  model: scriptedModel([calling(call('pay')), 'Done.']),
  tools: [pay.tool],
  waits: { expiresAfter: '30d', remindEvery: '7d' },
  capabilities: [defineCapability({ name: 'chat', onWait: (_, { reminder }) => reminders.push(reminder) })],
});
const echo = defineAgent({
  name: 'echo',
  model: functionModel(({ messages }) => saidIn(messages).join(' ')),
  limits: { elapsed: '1h' },
});

let env: TestEnvironment;
beforeAll(async () => {
  env = await createTestEnvironment({ agents: [clerk, echo], timeSkipping: true });
});
afterAll(() => env.close());

test('a wait is reminded of each week, and expires after 30 days', async () => {
  const run = await env.client.start(clerk, { prompt: 'Go.' });
  await nthWait(run);
  for (const count of [1, 2, 3, 4]) {
    await vi.waitUntil(() => reminders.length === count, { timeout: 30_000 });
    await env.skip('7d');
  }
  await env.skip('47h');
  expect([(await run.status()).state, reminders]).toEqual(['waiting', [0, 1, 2, 3, 4]]);
  await env.skip('2h');
  await run.result();
  expect([outcomesOf(await run.messages()), pay.starts]).toEqual([['pay:denied'], []]);
  expect(await run.waits({ all: true })).toMatchObject([{ decision: { approved: false, expired: true } }]);
});

test('a conversation goes on after 25 idle hours, and after a month', async () => {
  const chat = env.client.conversation(echo, { id: 'chat' });
  await chat.send('One.');
  await env.skip('25h');
  await chat.send('Two.');
  await env.skip('31d');
  expect(await chat.send('Three.')).toMatchObject({ output: 'One. Two. Three.', turn: 3 });
});
