import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { agentTool, defineAgent, defineCapability, type WaitPolicy } from 'perdure';
import { replayHistories, scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test } from 'vitest';
import { call, calling, failureOf, watchedTool } from '../support/agents.js';
import { scratch } from '../support/scratch.js';
import { nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const PATIENT = { timeout: 120_000 };

/** An agent with open approvals beside a sub-agent that is waiting too, so that it cannot continue as new. */
function besideSubAgent(approvals: number, waits: WaitPolicy = {}) {
  const reminders = new Map<string, number[]>();
  const [pay, sign] = [
    watchedTool('pay', { approval: true, waits }),
    watchedTool('sign', { approval: true }),
  ];
  const helper = defineAgent({
    name: 'helper',
    model: scriptedModel([calling(call('sign')), 'Signed.']),
    tools: [sign.tool],
  });
  const payments = Array.from({ length: approvals }, (_, index) => call('pay', { index }));
  const agent = defineAgent({
    name: 'clerk',
    model: scriptedModel([calling(call('helper', { prompt: 'Sign.' }), ...payments), 'Done.']),
    tools: [agentTool(helper), pay.tool],
    capabilities: [
      defineCapability({
        name: 'chat',
        onWait({ id, tool }, { reminder }) {
          if (tool === 'pay') reminders.set(id, [...(reminders.get(id) ?? []), reminder]);
        },
      }),
    ],
  });
  return { agent, pay, sign, reminders };
}

async function workflowOf(runId: string) {
  const { address, namespace } = temporal.env.options;
  const connection = await Connection.connect({ address });
  onTestFinished(() => connection.close());
  return new Client({ connection, namespace }).workflow.getHandle(runId);
}

async function expectReplay(runId: string) {
  const folder = await scratch();
  await writeFile(
    join(folder, 'history.json'),
    await temporal.cli('workflow', 'show', '-w', runId, '-o', 'json'),
  );
  expect(await replayHistories(folder)).toBe(1);
}

test('reminders beside a live sub-agent go on arriving, and stop adding to the history', async () => {
  const { agent, pay, reminders } = besideSubAgent(20, { remindEvery: '1s' });
  const run = await (await temporal.serve(agent)).start();
  await nthWait(run, 21);
  const workflow = await workflowOf(run.id);
  const series = async () =>
    (await workflow.describe()).raw.pendingActivities?.filter(
      ({ activityType }) => activityType?.name === 'perdure.remind',
    ).length;
  await expect.poll(series, { timeout: 300_000, interval: 500 }).toBe(20);

  const counts = () => [...reminders.values()].map((numbers) => numbers.length);
  const afterEachHasHad = async (more: number) => {
    const before = counts();
    const fewest = () => Math.min(...counts().map((count, index) => count - (before[index] ?? 0)));
    await expect.poll(fewest, PATIENT).toBeGreaterThanOrEqual(more);
    return (await workflow.describe()).historyLength;
  };
  const length = await afterEachHasHad(2);
  expect(length).toBeLessThan(3500);
  expect(await afterEachHasHad(3)).toBe(length);

  for (const { id } of await run.waits()) await run.approve(id);
  expect((await run.result()).output).toBe('Done.');
  expect(pay.starts).toHaveLength(20);
  await expectReplay(run.id);
});

test('signals that fill the history beside a live sub-agent fail the run cleanly, and a retry goes on', async () => {
  const { agent, pay, sign } = besideSubAgent(1);
  const run = await (await temporal.serve(agent)).start();
  await nthWait(run, 2);
  const workflow = await workflowOf(run.id);
  const junk = { waitId: 'none', padding: 'x'.repeat(1_900_000) };
  while (((await workflow.describe()).historySize ?? 0) <= 45 * 2 ** 20) {
    await workflow.signal('decide', junk);
    await expect.poll(async () => (await workflow.describe()).raw.pendingWorkflowTask, PATIENT).toBeFalsy();
  }
  expect(await failureOf(run.result())).toMatchObject({
    code: 'limit_exceeded',
    message: expect.stringContaining('Retry the run'),
  });

  await expect.poll(async () => (await workflow.describe()).status.name, PATIENT).toBe('FAILED');
  await expectReplay(run.id);
  await run.retry();
  await expect.poll(() => run.waits()).toHaveLength(2);
  for (const { id } of await run.waits()) await run.approve(id);
  expect((await run.result()).output).toBe('Done.');
  expect([pay.starts.length, sign.starts.length]).toEqual([1, 1]);
});
