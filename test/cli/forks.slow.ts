import { afterAll, expect, test, vi } from 'vitest';
import { Project, TEAM, TEST_TIMEOUT_MS } from '../support/cli.js';
import { servedProject } from '../support/cli-served.js';

vi.setConfig({ testTimeout: TEST_TIMEOUT_MS });

const { project, client } = servedProject(TEAM);
const alone = new Project();
afterAll(() => alone.close());
const out = async (...args: string[]) => (await project.run(args)).stdout;
const json = async (...args: string[]) => JSON.parse(await out(...args, '--json'));

test.concurrent('steps gives the call id that a fork edits, and diff and show --step tell what changed', async () => {
  await out('run', 'clerk', 'use note a, note b', '--id', 'source');
  const [, call] =
    /^1 +clerk +(\S+) +note {"what":"a"} → "noted a"$/m.exec(await out('steps', 'source')) ?? [];
  const edit = ['--result', `${call}="a=edited"`, '--instructions', 'Be brief.', '--metadata', 'try=2'];
  expect(await out('fork', 'source', '--from', '2', '--id', 'edited', ...edit)).toBe(
    'Got a=edited & noted b\n',
  );
  expect([project.read('a.log'), project.read('b.log')]).toEqual(['x', 'xx']);

  expect(await out('diff', 'source', 'edited')).toMatch(
    /- source: not set\n +\+ edited: "Be brief\.".*share 2 messages, and part at step 1.*noted a.*\+ edited.*a=edited/s,
  );
  expect(await json('diff', 'source', 'source')).toEqual({ inputs: [], shared: 6 });
  expect(await out('show', 'edited', '--step', '3')).toMatch(
    /Instructions\n +Be brief\..*Tools.*note.*Messages.*a=edited.*Reply.*Got a=edited/s,
  );
  expect(await json('show', 'source', '--step', '1')).toMatchObject([{ request: { instructions: 'Obey.' } }]);
  expect(await json('steps', 'edited', '--limit', '1')).toMatchObject([{ step: 1, inherited: true }]);
  expect(await out('show', 'edited')).toMatch(/Fork of +source, from step 2\nMetadata +try=2\n/);
  expect(await out('runs', '--metadata', 'try=2')).toMatch(/^RUN.*\nedited .*fork of source from step 2\n$/);
});

test.concurrent('a recorded fork runs no tool, and nor does a fork of it until --live', async () => {
  await out('run', 'clerk', 'use note c', '--id', 'wet');
  expect(await out('fork', 'wet', '--from', '1', '--recorded', '--id', 'dry', '--detach')).toBe('dry\n');
  await client().run('dry').result();
  expect(await out('fork', 'dry', '--from', '1')).toBe('Got noted c\n');
  expect(await out('fork', 'wet', '--from', '1', '--recorded-or-live')).toBe('Got noted c\n');
  expect(project.read('c.log')).toBe('x');
  await out('fork', 'dry', '--from', '1', '--live');
  expect(project.read('c.log')).toBe('xx');
});

test.concurrent('the follower shows a recorded result', async () => {
  project.write('seen.go');
  await (await client().start('clerk', { id: 'seen', prompt: 'use hold seen' })).result();
  const queue = ['--task-queue', 'later'];
  const following = project.launch(['fork', 'seen', '--from', '1', '--recorded', ...queue]);
  await following.sees(/No worker has taken up run/);
  project.launch(['worker', TEAM, ...queue]);
  expect((await following.finished).stderr).toMatch(/\nStep 1.*\n✓ hold \(recorded\) "held"\nStep 2/);
});

test.concurrent('a fork of a conversation returns after its turn, and stays open', async () => {
  const chat = client().conversation('clerk', { id: 'chat' });
  for (const text of ['One', 'Two', 'Three']) await chat.send(text);
  expect(await project.run(['fork', 'chat', '--from', '2', '--id', 'branch'])).toMatchObject({
    code: 0,
    stdout: 'Heard One | Two\n',
    stderr: expect.stringContaining('stays open: perdure send branch'),
  });
  expect(await out('send', 'branch', 'Four')).toBe('Heard One | Two | Four\n');
});

test.concurrent('a retry is followed past the old failure, with raised limits and through a wait', async () => {
  const failed = await project.run([
    'run',
    'clerk',
    'use fragile d, pay d',
    '--id',
    'again',
    '--limit',
    'requests=1',
  ]);
  expect(failed).toMatchObject({ code: 1, stderr: expect.stringContaining('It is down.') });
  project.write('d.go');
  expect(await project.run(['retry', 'again'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('requests limit of 1'),
  });
  const retrying = project.launch(['retry', 'again', '--limit', 'requests=none']);
  await project.paste((await retrying.sees(/perdure approve .*(?=\n)/))[0]);
  expect(await retrying.finished).toMatchObject({ code: 0, stdout: 'Got mended & paid d\n' });
  expect((await project.run(['retry', 'again'])).stderr).toMatch(/^perdure: .*it is completed.*\n$/);
});

test.concurrent('retry and fork host their own worker with --agents', async () => {
  const hosted = (...args: string[]) => alone.run([...args, '--agents', TEAM]);
  expect((await hosted('run', 'clerk', 'use fragile e', '--id', 'own')).code).toBe(1);
  alone.write('e.go');
  expect(await hosted('retry', 'own')).toMatchObject({ code: 0, stdout: 'Got mended\n' });
  expect(await hosted('fork', 'own', '--model', 'nobody:none')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('nobody'),
  });
  expect(await hosted('fork', 'own')).toMatchObject({ code: 0, stdout: 'Got mended\n' });
});

test.concurrent.each([
  [['fork', 'a', '--from', '0'], /--from.*whole number/],
  [['fork', 'a', '--result', 'call'], /--result.*a name, "=" and a value/],
  [['fork', 'a', '--result', 'call=text'], /--result call is not JSON/],
  [['fork', 'a', '--recorded', '--recorded-or-live'], /cannot be used with/],
  [['fork', 'absent'], /"absent"/],
  [['retry', 'a', '--limit', 'tokens=5'], /The limits are requests, toolCalls/],
  [['retry', 'a', '--limit', 'costUsd=1,50'], /must be a number/],
  [['runs', '--metadata', 'a=1', '--metadata', 'a=2'], /given already/],
  [['run', 'clerk', '--agents', TEAM], /needs a prompt/],
  [['waits', '--interactive'], /needs a terminal/],
])('%j is refused in one line', async (args, message) => {
  const { code, stderr } = await project.run(args);
  expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringMatching(/^perdure: .*\n$/) });
  expect(stderr).toMatch(message);
});
