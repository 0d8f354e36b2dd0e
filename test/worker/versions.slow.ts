import { createWorker, type Deployment } from 'perdure/worker';
import { expect, test } from 'vitest';
import { AGENTS, CLI_POLL, eventually } from '../support/cli.js';
import { namespaceVariables, nthWait } from '../support/temporal.js';
import { agentsOf, approved, useDeployments } from './versioned-fleet.js';

const { temporal, project, fleet } = useDeployments();

test('a ramp shares out the runs, and a rollback ends it, or else goes back a version', async () => {
  const { name, deploy, change, start, signature } = await fleet();
  const old = await start('v1');
  await start('v2');
  await change('promote', 'v1');
  expect((await deploy('rollback')).stderr).toContain('no earlier version');
  expect((await deploy('promote', 'v3')).stderr).toMatch(
    /No worker has joined .* v3. Its versions are v2, v1/,
  );

  expect(await change('ramp', 'v2', '50%')).toMatchObject({
    current: 'v1',
    ramping: { buildId: 'v2', percent: 50 },
  });
  expect((await deploy('list')).stdout).toMatch(/v2 +ramping 50% .*\n.* v1 +current/);
  // Temporal chooses by a hash of the run's id, so these always fall the same way.
  const signatures = (round: string) =>
    Promise.all([...'abcdefghijkl'].map((id) => signature(`${round}-${id}`)));
  expect(new Set(await signatures('ramped'))).toEqual(new Set(['v1', 'v2']));
  expect(await change('rollback')).not.toHaveProperty('ramping');
  expect(new Set(await signatures('ended'))).toEqual(new Set(['v1']));

  await change('ramp', 'v2', '10');
  expect((await deploy('promote', 'v2')).stdout).toBe(`${name}: v2 is current.\n`);
  expect(await signature()).toBe('v2');
  expect(await change('rollback')).toMatchObject({ current: 'v1', previous: 'v2' });
  expect(await signature()).toBe('v1');

  await change('promote', 'v2');
  await old.shutdown();
  // A worker counts as gone 90 seconds after its last poll.
  const refusal = async () => (await deploy('ramp', 'v1', '1')).stderr;
  await expect
    .poll(refusal, { timeout: 240_000, interval: 20_000 })
    .toContain('No worker of version v1 is up');
  await change('promote', 'v1', '--force');
});

test("a version that drops a throttle is promoted only by force, and then serves the throttle's waiting runs", async () => {
  const { client, deploy, change, start } = await fleet();
  const old = await start('v1');
  await start('v2', false);
  await change('promote', 'v1');
  const run = await client.start('payer', { prompt: 'Pay.' });
  await nthWait(run);
  // Temporal minds only a queue that has had a task lately.
  expect(await approved(await client.start('payer', { prompt: 'Pay.' }))).toBe('v1,v1,v1');
  expect((await deploy('promote', 'v2')).stderr).toContain('If one was removed on purpose, add --force.');
  await change('promote', 'v2', '--force');
  await old.shutdown();
  expect(await approved(run)).toBe('v2,v2,v2');
});

test('show says why a run stands still, and nothing of one that waits as it should', async () => {
  const { client, options, name, change, start } = await fleet('pinned');
  const env = { ...namespaceVariables(options), PERDURE_STORE: options.store };
  const said = async (id: string) => (await project.run(['show', id], { env })).stderr;
  const says = (id: string, cause: string) => expect.poll(() => said(id), CLI_POLL).toContain(cause);
  const run = await client.start('payer', { prompt: 'Pay.' });
  await says(run.id, `Run ${run.id} stands still. No worker has taken its task from the queue`);
  const old = await start('v1');
  await says(
    run.id,
    `Workers of version v1 of ${name} are up, and get no runs until "perdure deploy promote".`,
  );
  await change('promote', 'v1');
  const wait = await nthWait(run);
  expect(await said(run.id)).toBe('');

  await old.shutdown();
  await says((await client.start('signer', { prompt: 'Sign.' })).id, 'No worker of the current version v1');
  await start('v2');
  await change('promote', 'v2');
  await run.approve(wait.id, { timeout: 1 });
  await says(run.id, `It is pinned to version v1 of ${name}`);
  await temporal.cli(
    'workflow',
    'update-options',
    '-w',
    run.id,
    '--versioning-override-behavior',
    'auto_upgrade',
  );
  expect((await run.result()).output).toBe('v2,v2,v2');
});

test('show says which agent a run is waiting for a worker to have', async () => {
  const { client, options, startWorker } = await temporal.queue();
  const old = await startWorker(agentsOf('v1'));
  const run = await client.start('payer', { prompt: 'Pay.' });
  const wait = await nthWait(run);
  await old.shutdown();
  await startWorker(agentsOf('v2').filter(({ name }) => name === 'signer'));
  await run.approve(wait.id, { timeout: 1 });
  const env = { ...namespaceVariables(options), PERDURE_STORE: options.store };
  const said = async () => (await project.run(['show', run.id], { env })).stderr;
  await expect.poll(said, CLI_POLL).toMatch(/stands still\. .*"payer"/);
});

test('the worker command takes its version from flags and variables', async () => {
  const { address, namespace } = temporal.env.options;
  const env = {
    ...namespaceVariables({ address, namespace }),
    PERDURE_TASK_QUEUE: 'flagged',
    PERDURE_DEPLOYMENT: 'flagged',
  };
  const half = await project.run(['worker', AGENTS], { env });
  expect([half.code, half.stderr]).toEqual([1, expect.stringContaining('needs a build id')]);
  const buildId = 'app@sha256:1.2+3/a';
  await project
    .launch(['worker', AGENTS, '--build-id', buildId], { env })
    .sees(/It is version .* of flagged/);
  const promoted = async () => (await project.run(['deploy', 'promote', buildId], { env })).code === 0;
  await eventually(promoted, () => 'the promotion');
  const all = await project.run(['deploy', 'list', '--json', '--address', address, '--namespace', namespace]);
  expect(JSON.parse(all.stdout)).toContainEqual(
    expect.objectContaining({ name: 'flagged', current: buildId }),
  );
  const missing = await project.run(['deploy', 'rollback', '--deployment', 'other'], { env });
  expect(missing.stderr).toContain('has no deployment "other"');
  const nowhere = await project.run(['deploy', 'list', '--namespace', 'absent'], { env });
  expect(nowhere.stderr).toMatch(/namespace "?absent"? is not found/i);
});

test('a flow that pins itself still runs on a worker with no version', async () => {
  const { client, startWorker } = await temporal.queue();
  await startWorker(agentsOf('v0'));
  const run = await client.start('staying', {});
  await eventually(
    async () => (await run.waits())[0],
    () => 'its wait',
  );
  expect(await approved(run)).toBe('v0');
});

test.each([
  [{ name: 'a.b', buildId: '1' }, /needs a name/],
  [{ name: 'a', buildId: '' }, /needs a build id/],
  [{ name: 'a', buildId: '1', behavior: 'PINNED' }, /"auto-upgrade" or "pinned"/],
  [{ name: 'a', buildID: '1' }, /no option "buildID"/],
])('the deployment %j is refused', async (deployment, cause) => {
  const options = { ...temporal.env.options, agents: agentsOf('v1'), deployment: deployment as Deployment };
  await expect(createWorker(options)).rejects.toThrow(cause);
});
