import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startFleet, work } from '../support/fleet.js';
import { scratch } from '../support/scratch.js';
import { eventsOf, nthWait, startOwnTemporal } from '../support/temporal.js';

const PATIENT = { timeout: 40_000 };

test('Temporal is killed during a wait, and again with the worker while a finished tool is unreported', async () => {
  const server = await startOwnTemporal({ database: join(await scratch(), 'temporal.db') });
  const fleet = await startFleet(
    ({ results }) =>
      [{ toolCalls: [work('first')] }, { toolCalls: [work('paid', true, 'pay')] }][results.length] ?? 'Done.',
    server.namespace,
  );
  const worker = fleet.startWorker();
  const run = await fleet.start();
  const wait = await nthWait(run);
  await server.kill();
  await server.revive();
  await run.approve(wait.id, { timeout: '30s' });
  await expect.poll(fleet.labels, PATIENT).toEqual(['first', 'paid']);

  await server.kill();
  await fleet.release();
  await eventsOf(run, 'tool-finished', 2);
  await worker.kill();
  await server.revive();
  fleet.startWorker();
  expect((await run.result()).output).toBe('Done.');
  expect([fleet.asked(), await fleet.labels(), (await run.waits({ all: true })).length]).toEqual([
    [0, 1, 2],
    ['first', 'paid'],
    1,
  ]);
}, 120_000);
