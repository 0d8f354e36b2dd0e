import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startPostgres } from '../support/postgres.js';
import { supervisedWorker } from '../support/supervised-worker.js';
import { PATIENT } from '../support/worker-processes.js';

test('results that finish while Postgres is away are kept, and the outage is logged', async () => {
  const postgres = await startPostgres();
  onTestFinished(() => postgres.close());
  const worker = await supervisedWorker({ store: postgres.url(await postgres.createDatabase()) });
  const runs = await Promise.all(['work a', 'pay b'].map(worker.start));
  await worker.untilStarted(2);

  await postgres.kill();
  await worker.touch('released');
  await vi.waitUntil(() => worker.logged('a finished result is kept in memory').length === 2, PATIENT);
  // The outage outlasts the calls' heartbeat timeout of two seconds.
  await sleep(5000);
  await postgres.start();

  for (const run of runs) {
    expect((await run.result()).output).toBe('Done.');
    expect(await run.waits({ all: true })).toEqual([]);
  }
  expect([worker.exitCodes, (await worker.starts()).sort()]).toEqual([[], ['a', 'b']]);
});
