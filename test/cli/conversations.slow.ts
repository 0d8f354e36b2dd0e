import { afterAll, describe, expect, test, vi } from 'vitest';
import { Project, TEAM, TEST_TIMEOUT_MS } from '../support/cli.js';
import { servedProject, waitIds } from '../support/cli-served.js';
import { CTRL_C, CTRL_D, DOWN, ENTER, question, terminalOf, UP } from '../support/cli-terminal.js';

vi.setConfig({ testTimeout: TEST_TIMEOUT_MS });

const { project, client } = servedProject(TEAM);
const PATIENT = ['--timeout', '60s'];
const json = async (...args: string[]) => JSON.parse((await project.run([...args, '--json'])).stdout);
const prompted = (after: string) => new RegExp(`${after}\\n> $`);

describe.concurrent('send', () => {
  test('starts a conversation, answers a repeated id as before, and finish completes it', async () => {
    const first = await project.run(['send', 'plain', 'One', '--agent', 'clerk', '--id', 'a']);
    expect(first).toMatchObject({
      code: 0,
      stdout: 'Heard One\n',
      stderr: expect.stringContaining('Turn 1 completed'),
    });
    project.write('list.txt', 'Eggs');
    expect(await json('send', 'plain', 'Two', '--file', 'list.txt')).toMatchObject({
      id: 'plain',
      turn: 2,
      output: expect.stringMatching(/^Heard One \| Two.*list\.txt/s),
      usage: { requests: 1 },
    });
    expect((await project.run(['send', 'plain', 'One', '--id', 'a'])).stdout).toBe('Heard One\n');
    expect((await project.run(['show', 'plain'])).stdout).toMatch(/Kind +conversation, idle after 2 turns/);
    expect(await project.run(['interrupt', 'plain'])).toMatchObject({
      code: 1,
      stderr: 'perdure: Run "plain" has no turn under way.\n',
    });
    expect(await json('finish', 'plain', ...PATIENT)).toEqual({ runId: 'plain', status: 'applied' });
    expect(await project.run(['send', 'plain', 'Late'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('has ended'),
    });
    expect((await project.run(['chat', 'clerk', '--id', 'plain'])).stderr).toMatch(
      /^perdure: .*has ended.*\n$/,
    );
  });

  test('queues or steers in mid-turn, and each sender gets the result of its own turn', async () => {
    const detached = await project.run([
      'send',
      'busy',
      'use hold busy',
      '--agent',
      'clerk',
      '--detach',
      '--id',
      'm',
    ]);
    expect(detached.stdout).toBe('m\n');
    await project.appears('busy.started');
    const queued = project.launch(['send', 'busy', 'Queued', '--json']);
    const steering = project.launch(['send', 'busy', 'Steered', '--steer', '--json']);
    await Promise.all([queued.sees(/Turn 1 is under way/), steering.sees(/Turn 1 is under way/)]);
    let received = 0;
    for await (const { type } of client().run('busy').events())
      if (type === 'message-received' && ++received === 3) break;
    project.write('busy.go');
    expect(JSON.parse((await steering.finished).stdout)).toMatchObject({
      turn: 1,
      output: 'Heard use hold busy | Steered',
    });
    expect(JSON.parse((await queued.finished).stdout)).toMatchObject({
      turn: 2,
      output: expect.stringMatching(/Queued$/),
    });
  });

  test('fails when its turn is interrupted, and the conversation goes on', async () => {
    const sending = project.launch(['send', 'stopped', 'use hold stopped', '--agent', 'clerk']);
    await project.appears('stopped.started');
    expect(await json('interrupt', 'stopped', ...PATIENT)).toEqual({
      runId: 'stopped',
      status: 'applied',
      turn: 1,
    });
    expect(await sending.finished).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/\nperdure: Turn 1 of run "stopped" .*interrupted\.\n$/),
    });
    expect((await json('send', 'stopped', 'On')).turn).toBe(2);
  });

  test('passes the context on, and refuses one that nothing would use', async () => {
    const context = ['--context', '{"name":"Ada"}'];
    expect((await project.run(['send', 'hello', 'Hi', '--agent', 'greeter', ...context])).stdout).toBe(
      'Hello, Ada.\n',
    );
    expect((await project.run(['send', 'hello', 'Hi', ...context])).stderr).toMatch(
      /^perdure: .*needs --agent\.\n$/,
    );
    expect((await project.run(['send', 'nobody', 'Hi'])).stderr).toMatch(/^perdure: .*"nobody".*\n$/);
  });
});

describe.concurrent('chat in a pipe', () => {
  test.each(['utf8', 'utf16le'] as const)(
    'takes one message a line in %s, and comes back by the command that it prints',
    async (encoding) => {
      const input = Buffer.from('\ufeffGrüße\r\n\r\nTwo', encoding);
      const { code, stdout, stderr } = await project.run(['chat', 'clerk'], { input });
      expect({ code, stdout }).toEqual({ code: 0, stdout: 'Heard Grüße\nHeard Grüße | Two\n' });
      const again = await project.paste(`echo Three | ${/To come back: (.*)/.exec(stderr)?.[1]} --json`);
      expect(JSON.parse(again.stdout)).toMatchObject({ turn: 3, output: 'Heard Grüße | Two | Three' });
    },
  );

  test('stops at a turn that fails', async () => {
    const input = Buffer.from('One\nbreak\nThree\n');
    expect(await project.run(['chat', 'clerk', '--id', 'piped'], { input })).toMatchObject({
      code: 1,
      stdout: 'Heard One\n',
      stderr: expect.stringMatching(/\nperdure: Turn 2 .*The model broke\.\n$/),
    });
    expect((await client().run('piped').status()).conversation).toEqual({ turn: 2, idle: true });
  });

  test('answers each line before the next has come, and SIGINT interrupts the turn and leaves', async () => {
    const chat = project.launch(['chat', 'clerk', '--id', 'live']);
    chat.child.stdin.write('One\n');
    await chat.sees(/Heard One/);
    chat.child.stdin.write('use hold live\n');
    await project.appears('live.started');
    chat.child.kill('SIGINT');
    expect((await chat.finished).code).toBe(130);
    expect((await client().run('live').send('On')).turn).toBe(3);
  });
});

describe.concurrent('chat in a terminal', () => {
  test('asks about a wait, survives a failed turn and Ctrl-C at a question, and resumes with the recent turns', async () => {
    const chat = terminalOf(project, ['chat', 'clerk', '--id', 'talk']);
    await chat.shows(prompted('leaves'));
    chat.type('One', ENTER, 'break', ENTER, 'Two', ENTER);
    await chat.shows(
      prompted('> One\\nHeard One\\n> break\\n(?:.*\\n)*! Turn 2 .*\\n?.*\\n> Two\\nHeard One \\| Two'),
    );
    chat.type('use pay rent', ENTER);
    await chat.shows(question('"what": "rent"'));
    chat.type(DOWN, ENTER);
    await chat.shows(prompted('Got paid rent'));
    chat.type('use pay tax', ENTER);
    await chat.shows(question('"what": "tax"'));
    chat.type(CTRL_C);
    await chat.shows(prompted('! Interrupted\\.'));
    expect(chat.screen()).not.toContain('The run waits');
    chat.type('Never sent', CTRL_C, CTRL_D);
    expect((await chat.finished).code).toBe(0);
    expect(chat.screen()).toContain('To come back: perdure chat clerk --id talk');
    expect(await client().run('talk').status()).toMatchObject({
      conversation: { turn: 5, idle: true },
      waits: [],
    });

    const again = terminalOf(project, ['chat', 'clerk', '--id', 'talk']);
    await again.shows(
      /earlier turns\.\n> Two\nHeard One \| Two\n> use pay rent\n→ pay.*\nGot paid rent\n> use pay tax\n.*\n> $/,
    );
    again.type(CTRL_C);
    expect((await again.finished).code).toBe(0);
  });

  test('a sentence typed at a question decides nothing, and a wait that was left is asked about on return', async () => {
    const args = ['chat', 'clerk', '--id', 'left'];
    const chat = terminalOf(project, args);
    await chat.shows(prompted('leaves'));
    chat.type('use pay rent', ENTER);
    await chat.shows(question('"what": "rent"'));
    chat.type('hello', ENTER);
    await chat.shows(/The run waits/);
    chat.type(CTRL_D);
    expect((await chat.finished).code).toBe(0);
    await waitIds(client().run('left'));

    const again = terminalOf(project, args);
    await again.shows(question('"what": "rent"'));
    again.type(UP, ENTER);
    await again.shows(/Why, for the record/);
    again.type('Fraud', ENTER);
    await again.shows(prompted('aborted the run: Fraud'));
    again.type('On', ENTER);
    await again.shows(prompted('\\| On'));
  });

  const alone = new Project();
  afterAll(() => alone.close());

  test('with --agents, Ctrl-C interrupts the turn and spares the hosted worker', async () => {
    const chat = terminalOf(alone, ['chat', 'clerk', '--agents', TEAM]);
    await chat.shows(prompted('leaves'));
    chat.type('use hold it', ENTER);
    await alone.appears('it.started');
    chat.type(CTRL_C);
    await chat.shows(prompted('! Interrupted\\.'));
    chat.type('On', ENTER);
    await chat.shows(prompted('Heard use hold it \\| On'));
    chat.type(CTRL_D);
    expect((await chat.finished).code).toBe(0);

    const [{ id }] = JSON.parse((await alone.run(['runs', '--json'])).stdout);
    expect((await alone.run(['send', id, 'More', '--agents', TEAM])).stdout).toBe(
      'Heard use hold it | On | More\n',
    );
    expect((await alone.run(['finish', id])).stdout).toMatch(/^Queued/);
  });
});
