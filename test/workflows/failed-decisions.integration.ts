import { defineAgent, type WaitPolicy } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { RunWriter } from '../../src/store/records/run-writer.js';
import { call, calling, outcomesOf, watchedTool } from '../support/agents.js';
import { nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

/** Makes the next write of a decision fail with an error that Temporal does not retry. */
function failNextDecision() {
  const { emit } = RunWriter.prototype;
  let failures = 0;
  const spy = vi.spyOn(RunWriter.prototype, 'emit').mockImplementation(function (this: RunWriter, event) {
    if (event.type === 'wait-decided' && failures++ === 0) throw new Error('The row is damaged.');
    return emit.call(this, event);
  });
  onTestFinished(() => spy.mockRestore());
  return () => failures;
}

async function startPaying(waits?: WaitPolicy) {
  const tools = [watchedTool('pay', { approval: true, waits }).tool];
  const agent = defineAgent({ name: 'clerk', model: scriptedModel([calling(call('pay')), 'Done.']), tools });
  return (await temporal.serve(agent)).start();
}

test('an expiry whose activity fails is tried again', async () => {
  const writes = failNextDecision();
  const run = await startPaying({ expiresAfter: 100 });
  await run.result();
  expect([writes(), outcomesOf(await run.messages())]).toEqual([2, ['pay:denied']]);
  expect(await run.waits({ all: true })).toMatchObject([{ decision: { expired: true } }]);
});

test('a decision whose activity fails is tried again', async () => {
  const writes = failNextDecision();
  const run = await startPaying();
  expect(await run.approve((await nthWait(run)).id, { timeout: '30s' })).toMatchObject({ status: 'applied' });
  await run.result();
  expect([writes(), outcomesOf(await run.messages())]).toEqual([2, ['pay:success']]);
});
