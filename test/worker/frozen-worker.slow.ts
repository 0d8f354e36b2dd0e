import { expect, test } from 'vitest';
import { gate } from '../support/agents.js';
import { startFleet, work } from '../support/fleet.js';
import { allEvents, nthWait, textSeen } from '../support/temporal.js';

const PATIENT = { timeout: 40_000 };

// Each poll that the frozen worker has open swallows a task for ten seconds, which makes this slow.
test('a frozen worker that wakes after its step was done elsewhere changes nothing', async () => {
  const stale = gate();
  const fleet = await startFleet(async ({ index }) => {
    if (index === 0) return stale.opened.then(() => ({ text: 'Stale. ', toolCalls: [work('stale')] }));
    return index === 1 ? { text: 'Fresh. ', toolCalls: [work('paid', false, 'pay')] } : 'Done.';
  });
  const frozen = fleet.startWorker();
  const run = await fleet.start();
  await expect.poll(fleet.asked, PATIENT).toEqual([0]);
  frozen.signal('SIGSTOP');
  stale.open();
  fleet.startWorker();
  const wait = await nthWait(run);

  frozen.signal('SIGCONT');
  frozen.signal('SIGTERM');
  await frozen.exited;
  await run.approve(wait.id);
  expect(textSeen(await allEvents(run))).toBe('Fresh. Done.');
  expect([fleet.asked(), await fleet.labels()]).toEqual([[0, 0, 1], ['paid']]);
});
