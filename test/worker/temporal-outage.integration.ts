import { expect, test } from 'vitest';
import { startFleet, work } from '../support/fleet.js';
import { eventsOf, nthWait } from '../support/temporal.js';

const PATIENT = { timeout: 40_000 };

test('Temporal is killed during a wait, and again with the worker while a finished tool is unreported', async () => {
  const fleet = await startFleet(
    ({ results }) =>
      [{ toolCalls: [work('first')] }, { toolCalls: [work('paid', true, 'pay')] }][results.length] ?? 'Done.',
  );
  const worker = fleet.startWorker();
  const run = await fleet.start();
  const wait = await nthWait(run);
  await fleet.restartTemporal();
  await run.approve(wait.id, { timeout: '30s' });
  await expect.poll(fleet.labels, PATIENT).toEqual(['first', 'paid']);

  await fleet.restartTemporal(async () => {
    await fleet.release();
    await eventsOf(run, 'tool-finished', 2);
    await worker.kill();
  });
  fleet.startWorker();
  expect((await run.result()).output).toBe('Done.');
  expect([fleet.asked(), await fleet.labels(), (await run.waits({ all: true })).length]).toEqual([
    [0, 1, 2],
    ['first', 'paid'],
    1,
  ]);
}, 120_000);
