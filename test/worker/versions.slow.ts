import { randomUUID } from 'node:crypto';
import { agentTool, defineAgent, defineFlow, defineTool } from 'perdure';
import type { Run } from 'perdure/client';
import { functionModel } from 'perdure/testing';
import { createWorker, type Deployment } from 'perdure/worker';
import { afterAll, expect, test } from 'vitest';
import { z } from 'zod';
import { call, calling, resultsOf } from '../support/agents.js';
import { AGENTS, eventually, Project } from '../support/cli.js';
import { namespaceVariables, nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const project = new Project();
afterAll(() => project.close());

/** The same agents in each version. Whatever they do, they sign with the version's name. */
function agentsOf(version: string) {
  const signer = defineAgent({ name: 'signer', model: functionModel(() => version) });
  const pay = defineTool({ name: 'pay', approval: true, execute: () => version });
  const payer = defineAgent({
    name: 'payer',
    tools: [pay, agentTool(signer)],
    model: functionModel(({ messages }, { step }) => {
      if (step < 3) return calling(step === 1 ? call('pay') : call('signer', { prompt: 'Sign.' }));
      return [
        ...resultsOf(messages).map(({ content }) => /v\d/.exec(JSON.stringify(content))),
        version,
      ].join();
    }),
  });
  const workflow = new URL('./fixtures/versioned-flows.ts', import.meta.url);
  const flows = ['following', 'staying'].map((name) =>
    defineFlow({ name, workflow, output: z.string(), steps: { pay } }),
  );
  return [payer, signer, ...flows];
}

async function fleet(behavior?: Deployment['behavior']) {
  const { client, options, startWorker } = await temporal.queue();
  const name = `fleet-${randomUUID()}`;
  const env = { ...namespaceVariables(options), PERDURE_DEPLOYMENT: name };
  const deploy = (...args: string[]) => project.run(['deploy', ...args], { env });
  async function change(...args: string[]) {
    const { code, stdout, stderr } = await deploy(...args, '--json');
    expect([code, stderr]).toEqual([0, '']);
    return JSON.parse(stdout);
  }
  const service = async (...args: string[]) =>
    JSON.parse(await temporal.cli('worker', 'deployment', ...args, '-o', 'json'));
  async function start(buildId: string, throttled = true) {
    // The throttle gives `pay` a task queue of its own, which is then part of the version.
    const throttles = throttled ? { tools: { pay: { concurrency: 5 } } } : {};
    const worker = await startWorker(agentsOf(buildId), {
      throttles,
      deployment: { name, buildId, behavior },
    });
    const queues = () =>
      service('describe-version', '--deployment-name', name, '--build-id', buildId).catch(() => ({}));
    await eventually(
      async () => (await queues()).taskQueuesInfos?.length === (throttled ? 3 : 2),
      () => `version ${buildId}`,
    );
    return worker;
  }
  const signature = async (id?: string) =>
    (await (await client.start('signer', { id, prompt: 'Sign.' })).result()).output;
  return { client, options, name, deploy, change, start, signature };
}

async function approved(run: Run) {
  await run.approve((await nthWait(run)).id);
  return (await run.result()).output;
}

test('auto-upgrading runs that wait under one version finish under the next, and a pinned flow does not', async () => {
  const { client, change, start } = await fleet();
  const old = await start('v1');
  await change('promote', 'v1');
  const run = await client.start('payer', { prompt: 'Pay.' });
  const [following, staying] = [await client.start('following', {}), await client.start('staying', {})];
  await Promise.all([run, following, staying].map((each) => nthWait(each)));

  await start('v2');
  expect(await change('promote', 'v2')).toMatchObject({
    ...{ current: 'v2', previous: 'v1' },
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
  const refused = async () => {
    const { stderr } = await deploy('ramp', 'v1', '1');
    return stderr.includes('No worker of version v1 is up');
  };
  await eventually(refused, () => 'Temporal to miss the worker');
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
  const says = (id: string, cause: string) =>
    expect.poll(() => said(id), { timeout: 60_000 }).toContain(cause);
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
  await expect.poll(said, { timeout: 60_000 }).toMatch(/stands still\. .*"payer"/);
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
