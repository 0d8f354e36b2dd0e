import { userInfo } from 'node:os';
import { expect, test, vi } from 'vitest';
import { AGENTS, TEST_TIMEOUT_MS } from '../support/cli.js';
import { screenOf } from '../support/cli-screen.js';
import { servedProject, waitIds } from '../support/cli-served.js';
import { BACKSPACE, CTRL_C, DOWN, ENTER, question, terminalOf } from '../support/cli-terminal.js';

vi.setConfig({ testTimeout: TEST_TIMEOUT_MS });

const { project, client } = servedProject();
const inTerminal = (...args: string[]) => terminalOf(project, args);

test.concurrent('a discarded reply is erased, and the result is shown once', async () => {
  const terminal = inTerminal('run', 'stutter', 'Hi', '--id', 'stutter');
  await terminal.shows(/A false start.*and on/s);
  project.write('stutter.go');
  expect((await terminal.finished).code).toBe(0);
  expect(terminal.screen()).toMatch(
    /^Run stutter\nStep 1 .*\n! The reply was discarded.*\nStep 1 .*\nThe true reply\.\nCompleted.*$/,
  );
});

test.concurrent("a model's control sequences are shown and not obeyed", async () => {
  const { stdout } = await inTerminal('run', 'echo', '\x1b]0;title\x07\u202e').finished;
  expect(screenOf(stdout)).toContain('You said: \\u001b]0;title\\u0007\\u202e');
});

test.concurrent('several waits are asked in turn: approve, edit, deny, and one decided elsewhere', async () => {
  const terminal = inTerminal('run', 'refunds', 'A-1,A-2,A-3,A-4', '--id', 'four');
  const run = client().run('four');
  await terminal.shows(question('"order": "A-1"'));
  terminal.type(DOWN, ENTER);

  await terminal.shows(question('"order": "A-2"'));
  terminal.type(DOWN, DOWN, ENTER);
  await terminal.shows(/Arguments to approve/);
  terminal.type(BACKSPACE, BACKSPACE, ENTER);
  await terminal.shows(/is not JSON/);
  terminal.type('}', ENTER);

  await terminal.shows(question('"order": "A-3"'));
  terminal.type(DOWN, DOWN, DOWN, ENTER);
  await terminal.shows(/A note for the model/);
  terminal.type('Too much', ENTER);

  await terminal.shows(question('"order": "A-4"'));
  const [last = ''] = await waitIds(run);
  await run.deny(last, { by: 'ops' });

  expect((await terminal.finished).code).toBe(0);
  expect(terminal.screen()).toContain('refund was denied by ops');
  expect(terminal.screen()).not.toContain('◆');
  const by = userInfo().username;
  expect((await run.waits({ all: true })).map((wait) => wait.decision)).toMatchObject([
    { approved: true, by },
    { approved: true, by, args: { order: 'A-2', cents: 900 } },
    { approved: false, by, note: 'Too much' },
    { approved: false, by: 'ops' },
  ]);
});

test.concurrent('Enter alone decides nothing, Ctrl-C cancels nothing, and coming back asks only what is open', async () => {
  const args = ['run', 'refunds', 'B-1,B-2', '--id', 'later'];
  const first = inTerminal(...args);
  await first.shows(question('"order": "B-1"'));
  first.type(ENTER);
  await first.shows(question('"order": "B-2"'));
  first.type(DOWN, CTRL_C);
  expect((await first.finished).code).toBe(130);
  expect(first.screen()).toMatch(/perdure approve later w.*--id later.*perdure cancel later/s);

  const run = client().run('later');
  const [wait = ''] = await waitIds(run, 2);
  await run.approve(wait, { timeout: '40s' });
  const second = inTerminal(...args);
  await second.shows(question('"order": "B-2"'));
  second.type(DOWN, ENTER);
  expect((await second.finished).code).toBe(0);
  expect(second.screen().match(/needs approval/g)).toHaveLength(1);
});

test.concurrent('a call cut off by a second signal is settled at the prompt, or with answer', async () => {
  const queue = ['--task-queue', 'doomed'];
  const worker = project.launch(['worker', AGENTS, ...queue]);
  const [asked, answered] = [
    inTerminal('run', 'slow', 'one', ...queue),
    project.launch(['run', 'slow', 'two', ...queue]),
  ];
  await Promise.all([project.appears('one.started'), project.appears('two.started')]);
  worker.child.kill('SIGINT');
  await worker.sees(/Giving the work under way/);
  worker.child.kill('SIGINT');
  expect((await worker.finished).code).toBe(130);

  project.launch(['worker', AGENTS, ...queue]);
  await asked.shows(question('was cut off'));
  asked.type(DOWN, DOWN, ENTER);
  await asked.shows(/What the call returned/);
  asked.type('"found it"', ENTER);
  const [command] = await answered.sees(/perdure answer .* --fail.*(?=\n)/);
  expect((await project.paste(command.replace('--fail', '--fail "Never arrived"'))).code).toBe(0);

  expect(screenOf((await asked.finished).stdout)).toContain('Results: "found it"');
  expect((await answered.finished).stdout).toBe('Results: "Never arrived"\n');
});
