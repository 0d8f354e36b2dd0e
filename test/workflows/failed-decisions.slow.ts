import { agentTool, defineAgent } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Store } from '../../src/store/store.js';
import { call, calling, watchedTool } from '../support/agents.js';
import { nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const ATTEMPTS_IN_A_ROW = 4;

test("decisions that fail every attempt are queued again, for the run's own wait and for a sub-agent's", async () => {
  const [pay, sign] = [watchedTool('pay', { approval: true }), watchedTool('sign', { approval: true })];
  const helper = defineAgent({
    name: 'helper',
    model: scriptedModel([calling(call('sign')), 'Signed.']),
    tools: [sign.tool],
  });
  const model = scriptedModel([calling(call('helper', { prompt: 'Sign.' }), call('pay')), 'Done.']);
  const agent = defineAgent({ name: 'clerk', model, tools: [agentTool(helper), pay.tool] });
  const run = await (await temporal.serve(agent)).start();
  await nthWait(run, 2);
  const status = () => temporal.cli('workflow', 'query', '-w', run.id, '--name', 'status');
  await expect.poll(status, { interval: 500 }).toMatch(/"pay".*"sign"/);
  const waits = await run.waits();

  // Temporal does not retry an error of this kind.
  const damaged = new Error('The row is damaged.');
  const reads = vi.spyOn(Store.prototype, 'read').mockRejectedValue(damaged);
  const mend = () => reads.mockRestore();
  onTestFinished(mend);
  for (const { id } of waits) {
    const decision = JSON.stringify({ waitId: id, approved: true });
    await temporal.cli('workflow', 'signal', '-w', run.id, '--name', 'decide', '--input', decision);
  }
  await expect.poll(() => reads.mock.calls.length, { timeout: 60_000 }).toBe(2 * ATTEMPTS_IN_A_ROW);
  mend();
  expect(await run.waits()).toHaveLength(2);

  expect((await run.result({ signal: AbortSignal.timeout(120_000) })).output).toBe('Done.');
  expect([pay.starts.length, sign.starts.length]).toEqual([1, 1]);
});
