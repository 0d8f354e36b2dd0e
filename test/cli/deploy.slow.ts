import { connect } from 'perdure/client';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { CLI_POLL, eventually, Project } from '../support/cli.js';
import { namespaceVariables, nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const project = new Project();
const perdure = (...args: string[]) => project.run(args);
const json = async (...args: string[]) => JSON.parse((await perdure(...args, '--json')).stdout);

const AGENT = `
  import { defineAgent, defineFlow, defineTool } from 'perdure';
  import { scriptedModel } from 'perdure/testing';
  const pay = defineTool({ name: 'pay', approval: true, execute: () => 'paid' });
  const note = defineTool({ name: 'note', execute: () => 'noted' });
  export const payer = defineAgent({ name: 'payer', tools: [pay], model: scriptedModel([{ calls: [{ name: 'pay' }] }, 'Done.']) });`;
const FLOW = `export const billing = defineFlow({ name: 'billing', workflow: new URL('./flows.ts', import.meta.url), steps: { pay, note } });`;
const writeFlow = (before = '') =>
  project.write(
    'flows.ts',
    `import { sleep } from '@temporalio/workflow';
     import { flowWorkflow } from 'perdure/workflow';
     export const billing = flowWorkflow(async (flow) => { ${before}; return flow.step('pay', {}); });`,
  );

beforeAll(() => {
  const { options } = temporal.env;
  Object.assign(project.env, namespaceVariables(options), { PERDURE_STORE: options.store });
  project.write('agents.ts', AGENT + FLOW);
  project.write('no-flow.ts', AGENT);
  writeFlow();
});
afterAll(() => project.close());

test('replay says when it finds nothing, passes the same code, and catches a changed flow', async () => {
  expect(await perdure('replay')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Nothing was checked'),
  });
  const { client } = temporal.env;
  const worker = project.launch(['worker', 'agents.ts']);
  const flow = await client.start('billing', { id: 'bill' });
  await Promise.all([nthWait(flow), nthWait(await client.start('payer', { id: 'pay', prompt: 'Pay.' }))]);
  worker.child.kill();
  await worker.finished;
  await client.start('payer', { id: 'unopened', prompt: 'Pay.' });
  await temporal.cli(...'workflow start --type theirs -t perdure -w theirs'.split(' '));

  expect(await perdure('replay', 'agents.ts')).toEqual({
    code: 0,
    stdout: 'Checked 3 runs, and none fails to replay.\n',
    stderr: '',
  });
  expect(await perdure('replay')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Not checked: 1 run of flows'),
  });
  expect(
    (await perdure('replay', '--query', 'WorkflowId = "bill" AND ExecutionStatus = "Running"')).stdout,
  ).toBe('Nothing was checked.\n');
  expect(await json('replay', 'agents.ts', '--limit', '1')).toMatchObject({
    checked: 1,
    skipped: { overLimit: true },
  });
  expect(await json('replay', 'agents.ts', '--query', 'WorkflowId = "pay"')).toMatchObject({ checked: 1 });
  expect(await perdure('replay', '--query', 'Nonsense =')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('refused the query'),
  });
  expect(await perdure('replay', 'no-flow.ts')).toMatchObject({
    code: 1,
    stdout: 'bill: no-flow.ts has no flow "billing".\n',
  });

  writeFlow("await sleep('1s')");
  expect(await perdure('replay', 'agents.ts')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^bill: .*Nondeterminism.*\n$/),
    stderr: 'perdure: 1 of 3 failed to replay.\n',
  });

  // To Temporal, one step looks like any other.
  writeFlow("await flow.step('note', {}).catch(() => undefined)");
  project.write('bill.json', (await temporal.env.histories('bill')).at(-1));
  expect(await json('replay', 'agents.ts', '--history', 'bill.json')).toMatchObject({
    failures: [{ id: 'bill.json', problem: expect.stringContaining('now takes "note" where it took "pay"') }],
  });

  // Deployed in spite of that, it holds the run up, and the right code then finishes it.
  const wrong = project.launch(['worker', 'agents.ts']);
  await flow.approve((await nthWait(flow)).id, { timeout: 1 });
  await wrong.sees(/now takes/);
  const why = async () => (await perdure('show', 'bill')).stderr;
  await expect
    .poll(why, CLI_POLL)
    .toMatch(/^Run bill stands still\. Worker .* failed its workflow task: .*now takes/);
  wrong.child.kill();
  await wrong.finished;
  writeFlow();
  project.launch(['worker', 'agents.ts']);
  expect((await flow.result()).output).toBe('paid');
});

test('show says that a run stands still because its flow no longer replays', async () => {
  const apart = { env: { PERDURE_TASK_QUEUE: 'changed' } };
  const old = project.launch(['worker', 'agents.ts'], apart);
  const client = await connect({ ...temporal.env.options, taskQueue: 'changed' });
  onTestFinished(() => client.close());
  const flow = await client.start('billing', {});
  const wait = await nthWait(flow);
  old.child.kill();
  await old.finished;
  writeFlow("await sleep('1s')");
  onTestFinished(() => void writeFlow());
  const changed = project.launch(['worker', 'agents.ts'], apart);
  await flow.approve(wait.id, { timeout: 1 });
  const why = async () => (await perdure('show', flow.id)).stderr;
  await expect.poll(why, CLI_POLL).toContain("Its history does not replay under the workers' code.");
  changed.child.kill();
});

test('a schedule is set, listed, paused, triggered and deleted', async () => {
  const set = ['schedule', 'set', 'rent', 'payer', 'Pay.', '--cron', '0 9 1 1 *'];
  const more = ['--time-zone', 'Asia/Tokyo', '--options', '{"metadata":{"team":"ops"}}'];
  expect(await json(...set, ...more)).toMatchObject({ id: 'rent', agent: 'payer', overlap: 'skip' });
  expect((await perdure('schedule', 'list')).stdout).toMatch(
    /rent +payer +0 9 1 1 \* +Asia\/Tokyo +skip +\d{4}-01-01T00:00:00Z/,
  );
  expect((await perdure('schedule', 'pause', 'rent')).stdout).toBe('Schedule rent is paused.\n');
  await perdure('schedule', 'trigger', 'rent');
  const shown = async () =>
    /paused\n\nLast runs:\n {2}(rent-\S+)/.exec((await perdure('schedule', 'show', 'rent')).stdout);
  const [, id = ''] = await eventually(shown, () => 'its run');
  expect(await temporal.env.client.run(id).status()).toMatchObject({ agent: 'payer' });
  expect(await perdure(...set, '--time-zone', 'Tokyo')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('"Tokyo" is not known'),
  });
  expect(await json('schedule', 'delete', 'rent')).toEqual({ id: 'rent', status: 'deleted' });
  expect(await perdure('schedule', 'resume', 'rent')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no schedule'),
  });
});
