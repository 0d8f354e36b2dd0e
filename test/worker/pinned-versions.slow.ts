import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { nthWait } from '../support/temporal.js';
import { approved, useDeployments } from './versioned-fleet.js';

const { project, fleet } = useDeployments();

test('auto-upgrading runs that wait under one version finish under the next, and a pinned flow does not', async () => {
  const { client, change, start } = await fleet();
  const old = await start('v1');
  await change('promote', 'v1');
  const run = await client.start('payer', { prompt: 'Pay.' });
  const [following, staying] = [await client.start('following', {}), await client.start('staying', {})];
  await Promise.all([run, following, staying].map((each) => nthWait(each)));

  await start('v2');
  expect(await change('promote', 'v2')).toMatchObject({
    current: 'v2',
    previous: 'v1',
    versions: [
      { buildId: 'v2', status: 'current' },
      { buildId: 'v1', status: 'draining' },
    ],
  });
  expect(await approved(staying)).toBe('v1');
  await old.shutdown();
  expect(await approved(run)).toBe('v2,v2,v2');
  expect(await approved(following)).toBe('v2');
});

test('pinned runs finish on their version with their sub-agents, and a conversation moves between turns', async () => {
  const { client, options, change, start, signature } = await fleet('pinned');
  const old = await start('v1');
  await change('promote', 'v1');
  const run = await client.start('payer', { prompt: 'Pay.' });
  const flow = await client.start('following', {});
  const chat = client.conversation('signer', { id: randomUUID() });
  expect((await chat.send('One.')).output).toBe('v1');
  await Promise.all([nthWait(run), nthWait(flow)]);

  const replay = async (...flags: string[]) => {
    const query = ['--query', `TaskQueue = "${options.taskQueue}" AND ExecutionStatus = "Running"`];
    const place = [
      '--address',
      options.address,
      '--namespace',
      options.namespace,
      '--task-queue',
      options.taskQueue,
    ];
    return JSON.parse((await project.run(['replay', '--json', ...place, ...query, ...flags])).stdout);
  };
  expect(await replay()).toMatchObject({ checked: 0, skipped: { pinned: 3 } });
  expect(await replay('--pinned')).toMatchObject({ checked: 2, failures: [], skipped: { flows: 1 } });

  await start('v2');
  await change('promote', 'v2');
  expect(await signature()).toBe('v2');
  expect(await approved(run)).toBe('v1,v1,v1');
  expect(await approved(flow)).toBe('v1');
  expect((await chat.send('Two.')).output).toBe('v2');
  await old.shutdown();
  expect(await chat.send('Three.')).toMatchObject({ output: 'v2', turn: 3 });
});
