import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { replayHistories } from 'perdure/testing';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { failureOf } from '../../support/agents.js';
import { scratch } from '../../support/scratch.js';
import { nthWait, useTemporal } from '../../support/temporal.js';
import { booking, released } from './booking.js';

const temporal = useTemporal();
beforeAll(() => temporal.env.startWorker({ agents: [booking] }).then(() => undefined));
beforeEach(() => void released.splice(0));

async function startApproved(context: { seats: number; needsConfirming?: boolean }) {
  const run = await temporal.env.client.start(booking, { context });
  const { id } = await nthWait(run);
  expect(await run.approve(id, { by: 'ann' })).toMatchObject({ needed: [{ count: 1 }] });
  await run.approve(id, { by: 'bob' });
  return run;
}

test("a flow's steps and questions take approvers, and a flow that fails undoes its steps", async () => {
  const run = await startApproved({ seats: 2, needsConfirming: true });
  const { id } = await nthWait(run, 2);
  for (const by of ['ann', 'bob']) await run.answer(id, 'yes', { by });
  expect(await failureOf(run.result())).toMatchObject({ code: 'stopped', step: undefined });
  expect(released).toEqual([2, 1]);
  await expect(run.retry()).rejects.toThrow('it has been compensated');
});

test('a long compensation continues as new, undoes each step once, and replays', async () => {
  const run = await startApproved({ seats: 90 });
  await failureOf(run.result());
  expect(released).toEqual(Array.from({ length: 90 }, (_, index) => 90 - index));
  expect((await run.status()).compensation).toBe('completed');
  await temporal.history(run.id);
  const histories = await temporal.env.histories(run.id);
  expect(histories).toHaveLength(3);
  const folder = await scratch();
  for (const [index, history] of histories.entries()) await writeFile(join(folder, `${index}.json`), history);
  expect(await replayHistories(folder, [booking])).toBe(3);
}, 180_000);

test('a flow can mark its failure as final', async () => {
  const run = await temporal.env.client.start(booking, { context: { seats: 0 } });
  await failureOf(run.result());
  await expect(run.retry()).rejects.toThrow('its failure is final');
});
