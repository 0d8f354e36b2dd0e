import { defineAgent } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { expect, test, vi } from 'vitest';
import { failureOf } from '../support/agents.js';
import { useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const [old, added] = ['old', 'added'].map((name) => defineAgent({ name, model: scriptedModel([name]) })) as [
  ReturnType<typeof defineAgent>,
  ReturnType<typeof defineAgent>,
];

/** An old worker that takes every task, beside a new one that has been created and does not poll yet. */
async function halfDeployed() {
  const { client, options, startWorker } = await temporal.queue();
  const { createWorker } = await import('perdure/worker');
  const newWorker = await createWorker({ ...options, agents: [old, added] });
  await startWorker([old]);
  const run = await client.start(added, { prompt: 'Go.' });
  const blocked = async () =>
    (await temporal.cli('workflow', 'query', '-w', run.id, '--name', 'status')).includes('no agent named');
  await vi.waitUntil(blocked, { timeout: 30_000, interval: 100 });
  return { client, run, newWorker };
}

test('a run of an agent that a deploy adds waits for a worker that has it, and an unknown name fails', async () => {
  const { client, run, newWorker } = await halfDeployed();
  const unknown = await client.start('misspelt', { prompt: 'Go.' });
  expect((await failureOf(unknown.result())).code).toBe('unknown_agent');
  expect((await run.status()).state).toBe('running');
  void newWorker.run();
  expect(await run.result().finally(() => newWorker.shutdown())).toMatchObject({ output: 'added' });
});

test('such a run fails if the deploy is rolled back', async () => {
  const { run, newWorker } = await halfDeployed();
  await newWorker.shutdown();
  expect((await failureOf(run.result())).code).toBe('unknown_agent');
});
