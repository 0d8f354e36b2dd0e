import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { agentTool, defineAgent } from 'perdure';
import { replayHistories, scriptedModel } from 'perdure/testing';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { call, calling, failureOf } from '../../support/agents.js';
import { scratch } from '../../support/scratch.js';
import { nthWait, useTemporal } from '../../support/temporal.js';
import { booking, defineBooking, released } from './booking.js';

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

test('an internal flow is not listed, and only an agent can start it', async () => {
  const flow = defineBooking({ internal: true });
  const model = scriptedModel([calling(call('book', { seats: 0 })), 'Done.']);
  const clerk = defineAgent({ name: 'clerk', model, tools: [agentTool(flow)] });
  const { client, start } = await temporal.serve(clerk, { agents: [clerk, flow] });
  expect((await client.agents()).map(({ name }) => name)).toEqual(['clerk']);
  const alone = await client.start(flow, { context: { seats: 0 } });
  expect((await failureOf(alone.result())).message).toContain('"book" is internal');
  // This is the error with which the flow's own code ends.
  const delegating = await start({ prompt: 'Book.' });
  expect((await failureOf(delegating.result())).message).toContain('The flight is cancelled.');
});
