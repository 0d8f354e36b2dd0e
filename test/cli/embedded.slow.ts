import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { test as base, expect, vi } from 'vitest';
import { AGENTS, eventually, Project, TEST_TIMEOUT_MS } from '../support/cli.js';
import { temporalCli } from '../support/temporal.js';

vi.setConfig({ testTimeout: TEST_TIMEOUT_MS });

const test = base.extend('project', ({ task: _ }, { onCleanup }) => {
  const project = new Project();
  onCleanup(() => project.close());
  return project;
});

/** The server's command line names its database, and so the project's folder. */
const processesOf = ({ folder }: Project) =>
  execFileSync('ps', ['-A', '-ww', '-o', 'args'], { encoding: 'utf8' })
    .split('\n')
    .filter((line) => line.includes(folder));

test.concurrent('a run is left at a wait, approved with nothing up, and finished by the same command', async ({
  project,
}) => {
  const args = ['run', 'refunds', 'A-1', '--id', 'ticket', '--agents', AGENTS];
  const first = project.launch(args);
  const [command] = await first.sees(/perdure approve .*(?=\n)/);
  first.child.kill('SIGINT');
  expect(await first.finished).toMatchObject({
    code: 130,
    stdout: '',
    stderr: expect.stringContaining('--id ticket'),
  });
  expect(processesOf(project)).toEqual([]);
  expect(existsSync(project.path('.perdure/temporal.json'))).toBe(false);
  expect(project.read('.perdure/.gitignore')).toBe('*\n');

  expect((await project.run(['waits'])).stdout).toContain(command);
  expect(await project.paste(command)).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Queued/) });
  expect(processesOf(project)).toEqual([]);

  const { code, stdout, stderr } = await project.run(args);
  expect({ code, stdout }).toEqual({ code: 0, stdout: 'Results: "refunded 9000"\n' });
  expect(stderr).toContain('logged by the tool');
  expect(stderr).not.toContain('needs approval');
  expect(project.read('refunds.log')).toBe('A-1 9000\n');
});

test.concurrent('a run takes over the server of dev when that is killed, and nothing is left behind', async ({
  project,
}) => {
  const dev = project.launch(['dev', AGENTS, '--port', '0', '--ui-port', '0', '--task-queue', 'dev']);
  const [, address, ui = ''] = await dev.sees(/Temporal: +([\d.:]+).*Web UI: +(\S+).*Serving/s);
  expect((await fetch(ui)).status).toBe(200);

  const guest = project.launch(['run', 'slow', 'guest', '--agents', AGENTS]);
  await project.appears('guest.started');
  expect(JSON.parse(project.read('.perdure/temporal.json'))).toEqual({ address, pid: dev.child.pid });
  dev.child.kill('SIGKILL');
  const announced = () => project.read('.perdure/temporal.json');
  await eventually(() => announced() === JSON.stringify({ address, pid: guest.child.pid }), announced);
  project.write('guest.go');
  expect(await guest.finished).toMatchObject({ code: 0, stdout: 'Results: "held"\n' });
  expect(processesOf(project)).toEqual([]);
});

test.concurrent('two runs that start together both finish, whichever hosts the server', async ({
  project,
}) => {
  const names = ['one', 'two'];
  const runs = names.map((name) =>
    project.launch(['run', 'slow', name, '--agents', AGENTS, '--task-queue', name]),
  );
  await Promise.all(names.map((name) => project.appears(`${name}.started`)));
  const { pid } = JSON.parse(project.read('.perdure/temporal.json'));
  for (const at of runs[0]?.child.pid === pid ? [0, 1] : [1, 0]) {
    project.write(`${names[at]}.go`);
    expect(await runs[at]?.finished).toMatchObject({ code: 0, stdout: 'Results: "held"\n' });
  }
  expect(processesOf(project)).toEqual([]);
});

test.concurrent('a run beside dev warns of its worker and leaves its agents listed', async ({ project }) => {
  const dev = project.launch(['dev', AGENTS, '--port', '0', '--ui-port', '0', '--console-port', '0']);
  const [, url] = await dev.sees(/Console: +(\S+).*Serving/s);
  const listed = async () => (await fetch(new URL('/v1/agents', url))).json();
  // Once it has served a run, dev is sure to be polling.
  project.write('first.go');
  expect(await project.run(['run', 'slow', 'first'])).toMatchObject({ code: 0 });
  const before = await listed();

  project.write('fewer.ts', `import { others } from ${JSON.stringify(AGENTS)};\nexport default others[1];`);
  const args = ['run', 'slow', 'first', '--agents', 'fewer.ts'];
  expect(await project.run(args)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining(`Task queue perdure is also served by ${dev.child.pid}@`),
  });
  expect(await listed()).toEqual(before);

  // Temporal goes on listing a worker that has exited.
  expect(await project.run([...args, '--task-queue', 'twice'])).toMatchObject({ code: 0 });
  const again = await project.run([...args, '--task-queue', 'twice']);
  expect([again.code, again.stderr]).toEqual([0, expect.not.stringContaining('also served')]);
});

test.concurrent('dev refuses a port that is taken', async ({ project }) => {
  const taken = createServer().listen(0, '127.0.0.1');
  await once(taken, 'listening');
  const { port } = taken.address() as AddressInfo;
  const result = await project.run(['dev', AGENTS, '--port', `${port}`, '--ui-port', '0']);
  taken.close();
  expect(result).toMatchObject({
    code: 1,
    stderr: `perdure: Port ${port} is not free. Choose another with --port.\n`,
  });
});

test.concurrent('with search attributes on, the embedded server registers them, and finds a run by them', async ({
  project,
}) => {
  project.env.PERDURE_SEARCH_ATTRIBUTES = 'true';
  const dev = project.launch(['dev', AGENTS, '--port', '0', '--ui-port', '0', '--console-port', '0']);
  const [, address = ''] = await dev.sees(/Temporal: +([\d.:]+)/);
  expect(await project.run(['run', 'echo', 'Hi', '--id', 'findable', '--detach'])).toMatchObject({ code: 0 });
  const list = ['workflow', 'list', '--query', 'PerdureAgent = "echo"'];
  await vi.waitFor(
    async () => expect(await temporalCli({ address, namespace: 'default' }, list)).toContain('findable'),
    { timeout: 30_000, interval: 500 },
  );
});
