import { userInfo } from 'node:os';
import { expect, test, vi } from 'vitest';
import { agentsFile, TEST_TIMEOUT_MS } from '../support/cli.js';
import { servedProject, waitIds } from '../support/cli-served.js';
import { DOWN, ENTER, question, terminalOf } from '../support/cli-terminal.js';
import { eventsOf, nthWait } from '../support/temporal.js';

vi.setConfig({ testTimeout: TEST_TIMEOUT_MS });

const { project, client } = servedProject(agentsFile('treasury.ts'));
const ME = userInfo().username;
const inFinance = (name: string) => ['--by', name, '--group', 'finance'];
const perdure = (...args: string[]) => project.run(args);

async function failedRun(id: string, prompt: string) {
  const run = await client().start('treasurer', { id, prompt });
  await run.result().catch(() => undefined);
  return run;
}

test.concurrent('whoever starts a run cannot approve it, and two others can', async () => {
  const id = (await perdure('run', 'treasurer', 'pay', '--detach')).stdout.trim();
  const run = client().run(id);
  const wait = await nthWait(run);
  expect(wait.quorum?.excluded).toEqual([ME]);
  expect(await perdure('approve', wait.id, '--group', 'finance')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Give your name with --by'),
  });
  expect(await perdure('approve', wait.id, ...inFinance('ann'), '--group', 'staff')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(
      /^Counted: pay was approved by ann.*\nThe wait is still open, and needs 1 more from finance/,
    ),
  });

  // The command that began with no id attaches to its run, and shows the wait as it is now.
  const follower = project.launch(['run', 'treasurer', 'pay', '--id', id]);
  await follower.sees(/perdure abort .* --by NAME --group GROUP/);
  expect(follower.output.stderr).toMatch(
    /Summary: Pay \$500 to Acme\\u001b\[2J.*Approved by ann \(finance, staff\)\n +Approvers needed: 1 more from finance/s,
  );
  await run.approve(wait.id, { by: 'bob', groups: ['finance'] });
  expect(await follower.finished).toMatchObject({
    stdout: 'sent 500\n',
    stderr: expect.stringContaining('pay was approved by ann, bob'),
  });
});

test.concurrent('a command with --id sends no requester unless it names one, and a message names its sender', async () => {
  const run = await client().start('treasurer', { id: 'plain', prompt: 'pay' });
  expect((await perdure('run', 'treasurer', 'pay', '--id', 'plain', '--detach')).code).toBe(0);
  await waitIds(run);
  await perdure('fork', 'plain', '--id', 'forked', '--requester', 'rita', '--detach');
  expect((await nthWait(client().run('forked'))).quorum?.excluded).toEqual(['rita']);
  await perdure('send', 'talk', 'pay', '--agent', 'treasurer', '--detach');
  expect((await nthWait(client().run('talk'))).quorum?.excluded).toEqual([ME]);
});

test.concurrent('a prompt offers only what the wait takes, and is not repeated for one who has approved', async () => {
  const terminal = terminalOf(project, [
    'run',
    'treasurer',
    'pay',
    '--id',
    'asked',
    '--requester',
    'rita',
    ...inFinance('ann'),
  ]);
  await terminal.shows(question('Approvers needed: 2 from finance'));
  expect(terminal.screen()).not.toMatch(/Edit the arguments|rest of the run/);
  terminal.type(DOWN, ENTER);
  await terminal.shows(/approved by ann, and needs 1 more from finance/);

  const review = terminalOf(project, ['waits', 'asked', '-i', ...inFinance('Ann')]);
  expect((await review.finished).code).toBe(0);
  expect(review.screen()).toMatch(/You have approved this already.*left 1 for later/s);
  const run = client().run('asked');
  await run.approve((await nthWait(run)).id, { by: 'bob', groups: ['finance'] });
  expect((await terminal.finished).code).toBe(0);
  expect(terminal.screen().match(/What should happen/g)).toHaveLength(1);
});

test.concurrent('the audit trail has an escalation, and the decision of the group that it let in', async () => {
  const run = await client().start('treasurer', { id: 'late', prompt: 'rush' });
  await eventsOf(run, 'wait-escalated', 1);
  await perdure('deny', (await nthWait(run)).id, '--by', 'dee', '--group', 'cfo');
  expect((await perdure('audit', 'late')).stdout).toMatch(
    /rush was escalated to cfo\n.*rush was denied by dee/,
  );
});

test.concurrent('compensate follows a compensation, and takes up one that was stopped', async () => {
  const run = await failedRun('undone', 'book jam stop');
  const first = project.launch(['compensate', 'undone']);
  const [waitId = ''] = await waitIds(run);
  await first.sees(/perdure answer .* --retry/);
  await run.abort(waitId);
  expect(await first.finished).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/is stopped.*perdure compensate undone/),
  });

  const second = project.launch(['compensate', 'undone']);
  const [again = ''] = await waitIds(run);
  await run.answer(again, { action: 'result', result: 'by hand' });
  expect(await second.finished).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/jam +undone.*book +undone/s),
  });
  expect((await perdure('show', 'undone')).stdout).toMatch(/Undoing +completed.*\(stopped, final\)/s);
});

test.concurrent('compensate fails if a call has been skipped', async () => {
  const run = await failedRun('skipped', 'book jam stop');
  const [wait] = (await run.compensate()).waits;
  await run.answer(wait?.id ?? '', { action: 'fail' });
  const { code, stdout } = await perdure('compensate', 'skipped', '--json');
  expect([code, JSON.parse(stdout)]).toMatchObject([
    1,
    {
      state: 'incomplete',
      calls: [
        { tool: 'jam', outcome: 'skipped' },
        { tool: 'book', outcome: 'undone' },
      ],
    },
  ]);
});

test.concurrent("a schedule's runs have its requester", async () => {
  await perdure(
    'schedule',
    'set',
    'rent',
    'treasurer',
    'pay',
    '--cron',
    '@yearly',
    '--requester',
    'landlord',
  );
  await client().schedules.trigger('rent');
  const excluded = async () => (await client().waits()).map(({ quorum }) => quorum?.excluded);
  await expect.poll(excluded, { timeout: TEST_TIMEOUT_MS }).toContainEqual(['landlord']);
});

test.concurrent('a call that is settled in a compensation is not offered a retry', async () => {
  const run = await client().start('treasurer', { id: 'lost', prompt: 'lose' });
  await waitIds(run);
  expect((await perdure('compensate', 'lost')).stderr).toMatch(/it is waiting. Cancel it first/);
  await run.cancel();
  await run.result().catch(() => undefined);
  await run.compensate();
  const { stdout } = await perdure('waits', 'lost');
  expect([stdout.includes('--result'), stdout.includes('--retry')]).toEqual([true, false]);
});

test.concurrent("a wait at a tenant's budget shows the command that ends it", async () => {
  await perdure('budget', 'set', 'acme', '--tokens', '0', '--per', 'day', '--on-exceeded', 'wait');
  const run = await client().start('treasurer', {
    id: 'capped',
    prompt: 'book',
    metadata: { tenant: 'acme' },
  });
  await waitIds(run);
  const { stdout } = await perdure('waits', 'capped');
  expect(stdout).not.toMatch(/perdure (approve|answer)/);
  const [raise = ''] = /perdure budget set acme --tokens N --per day --on-exceeded wait/.exec(stdout) ?? [];
  expect((await project.paste(raise.replace(' N ', ' 9000000 '))).stdout).toMatch(
    /acme .* of 9,000,000.* day +wait/,
  );
  await run.result();
  expect(JSON.parse((await perdure('budget', 'list', '--json')).stdout)).toMatchObject([
    { tenant: 'acme', spent: { totalTokens: 40 } },
  ]);
  expect((await perdure('budget', 'delete', 'acme')).stdout).toMatch(/^Deleted/);
  expect(await perdure('budget', 'show', 'acme')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('has no budget'),
  });
});

test.concurrent.each([
  [['--cost', '-5'], /--cost.*number of dollars/],
  [['--tokens', '1.5'], /--tokens.*whole number/],
  [[], /needs --cost, --tokens or both/],
])('a budget of %j is refused', async (flags, message) => {
  const refused = await perdure('budget', 'set', 'globex', '--per', 'month', ...flags);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
});

test.concurrent('check says which tools have a rule for approvers', async () => {
  expect((await perdure('check', agentsFile('treasury.ts'))).stdout).toMatch(
    /treasurer: pay \(needs approval, under a rule for approvers\).* book, /,
  );
});
