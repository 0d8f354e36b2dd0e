import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, readdir, rm, symlink, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { agentTool, defineAgent, defineTool, handOff, type SandboxBackend, sandbox } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { call, calling, failureOf, outcomesOf } from '../../support/agents.js';
import { scratch } from '../../support/scratch.js';
import { exec, runCommands, shell, shellResults, sleepers, startService } from './rig.js';

const PATIENT = { timeout: 60_000 };
afterEach(() => vi.unstubAllEnvs());

test('files last from command to command, and a failure is a result', async () => {
  const { results } = await runCommands(
    { env: { GREETING: 'a "b" $c' } },
    'echo "$GREETING" > note; echo gone > /tmp/note; chmod 0 .',
    'cat note; echo warning > /dev/stderr; ls /tmp; cat; exit 3',
  );
  expect(results).toEqual([
    { exitCode: 0, output: '', notes: ['This command began in a new, empty workspace.'] },
    { exitCode: 3, output: 'a "b" $c\nwarning\n' },
  ]);
});

test("a command cannot read the worker's files or variables, or write outside its workspace", async () => {
  const [closed, open] = [await scratch(), await scratch()];
  await writeFile(join(closed, 'key'), 'hidden-in-a-file');
  await writeFile(join(open, 'guide'), 'guide\n');
  await symlink(join(closed, 'key'), join(open, 'link'));
  vi.stubEnv('WORKER_SECRET', 'hidden-in-a-variable');
  const { outputs } = await runCommands(
    { readable: [open] },
    `cat ${open}/guide ${closed}/key ${open}/link`,
    `touch ${open}/new ${closed}/new`,
    'env; cat /proc/*/environ',
  );
  expect(outputs[0]).toMatch(/^guide\n.*key: No such file.*\n.*link: No such file.*\n$/);
  expect(outputs[1]).toMatch(/Read-only file system\n.*No such file/);
  expect(outputs[2]).toContain('HOME=/workspace');
  expect(outputs.join()).not.toContain('hidden-in');
  expect([await readdir(closed), await readdir(open)]).toEqual([['key'], ['guide', 'link']]);
});

test('a command has no privileges, and nothing of the machine is mounted for writing', async () => {
  const { outputs } = await runCommands(
    {},
    "grep -E '^(CapEff|CapBnd|NoNewPrivs|Seccomp):' /proc/self/status | tr -d '\\t'",
    "grep ' rw[, ]' /proc/mounts | cut -d ' ' -f 2 | sort",
    'ls /etc /usr',
    "python3 -c 'import socket; socket.socket(socket.AF_VSOCK)'",
  );
  expect(outputs[0]).toMatch(/^CapEff:0+\nCapBnd:0+\nNoNewPrivs:1\nSeccomp:2\n$/);
  // Only root owns the devices, so only for root are they locked.
  const devices = process.getuid?.() === 0 ? /^$/ : /^\/dev\/(null|zero|full|u?random|tty)$/;
  const writable = outputs[1]?.split('\n').filter((path) => path && !devices.test(path));
  expect(writable).toEqual(['/dev/pts', '/dev/shm', '/tmp', '/workspace']);
  expect(outputs[3]).toContain('Operation not permitted');
  expect(outputs[2]).toContain('passwd');
  expect(outputs[2]).not.toMatch(/^(shadow|ssh|ssl|src)$/m);
});

test('without a rule there is no network', async () => {
  const service = await startService({ plain: true });
  const { results } = await runCommands({}, `curl -sS ${service.url}`);
  expect([results[0]?.exitCode, service.arrivals]).toEqual([7, []]);
});

test('output is cut in the middle, and need not be UTF-8', async () => {
  const { outputs } = await runCommands(
    { maxOutputBytes: 100 },
    "printf 'start\\xff\\0'; head -c 20000000 /dev/zero | tr '\\0' x; printf end",
  );
  expect(outputs[0]).toBe(`start\ufffd\0${'x'.repeat(43)}\n[19999910 bytes left out]\n${'x'.repeat(47)}end`);
});

test.each([1, 30, 1500])('a limit of %i ms ends every process', async (timeout) => {
  const { command, left } = sleepers();
  const { results } = await runCommands({ timeout }, command);
  expect(results[0]).toMatchObject({
    exitCode: null,
    notes: [expect.anything(), expect.stringContaining('limit')],
  });
  await expect.poll(left, PATIENT).toBe(0);
});

test('what a command leaves in the background ends with it', async () => {
  const { background, left } = sleepers();
  expect((await runCommands({}, `${background} echo done`)).outputs).toEqual(['done\n']);
  await expect.poll(left, PATIENT).toBe(0);
});

test('a process that is killed leaves none of its commands', async () => {
  const { command, asleep, left } = sleepers();
  const script = `
    import { bubblewrap } from '${new URL('../../../dist/extensions/sandbox/bubblewrap.js', import.meta.url)}';
    const [script, workspace] = process.argv.slice(1);
    const { signal } = new AbortController();
    await bubblewrap.run({ script, workspace, readable: [], hidden: [], env: {}, signal, onOutput() {} });`;
  const worker = spawn(process.execPath, ['--input-type=module', '-e', script, command, await scratch()]);
  onTestFinished(() => void worker.kill('SIGKILL'));
  await expect.poll(asleep, PATIENT).toBe(3);
  worker.kill('SIGKILL');
  await expect.poll(left, PATIENT).toBe(0);
});

test('another backend is given the command once it is approved', async () => {
  const backend: SandboxBackend = {
    async run({ script, workspace, onOutput }) {
      onOutput(Buffer.from(`${script} among ${(await readdir(workspace)).length} files`));
      return 4;
    },
  };
  const tools = [sandbox({ workspaces: await scratch(), backend, approval: true })];
  const agent = defineAgent({ name: 'ops', tools, model: scriptedModel([shell('ls'), 'Done.']) });
  const onWait = vi.fn(() => ({ approved: true }));
  const { messages } = await runDirect(agent, { prompt: 'Go.', onWait });
  expect(onWait).toHaveBeenCalledOnce();
  expect(shellResults(messages)).toEqual([
    { exitCode: 4, output: 'ls among 0 files', notes: [expect.stringContaining('new, empty')] },
  ]);
});

test('where bubblewrap is missing, the run fails and nothing is run', async () => {
  const [bin, outside] = [await scratch(), await scratch()];
  for (const name of ['cat', 'sh', 'unshare', 'mount']) {
    await symlink((await exec('sh', ['-c', `command -v ${name}`])).stdout.trim(), join(bin, name));
  }
  vi.stubEnv('PATH', bin);
  const error = await failureOf(runCommands({}, `echo > ${outside}/ran`));
  expect(error.message).toMatch(/cannot be isolated: .*bwrap.*not found.*needs bash, socat, bubblewrap/);
  expect(await readdir(outside)).toEqual([]);
});

test('a readable path that would show workspaces or a secret is refused', async () => {
  const folder = await scratch();
  await mkdir(join(folder, 'inner'));
  await writeFile(join(folder, 'token'), 'a-secret-token');
  vi.stubEnv('TOKEN_FILE', join(folder, 'token'));
  for (const options of [
    { readable: [folder], workspaces: join(folder, 'workspaces') },
    { readable: [join(folder, 'inner')], workspaces: folder },
    { readable: [folder], network: [{ host: 'service.test', credential: { env: 'TOKEN' } }] },
    { readable: [join(folder, 'missing')] },
  ]) {
    expect((await failureOf(runCommands(options, 'true'))).message).toContain('cannot be isolated');
  }
});

test('a run with the same id, a sub-agent and an agent that is handed the run each start empty', async () => {
  const tools = [sandbox({ workspaces: await scratch() })];
  const look = shell('ls; touch mine');
  const child = defineAgent({
    name: 'child',
    tools,
    model: scriptedModel([look, ({ messages }) => `saw "${shellResults(messages)[0]?.output}"`]),
  });
  const model = scriptedModel([
    look,
    calling(call('child', { prompt: 'Go.' })),
    calling(call('pass')),
    look,
    'Done.',
  ]);
  const next = defineAgent({ name: 'next', tools, model });
  const first = defineAgent({
    name: 'first',
    model,
    tools: [...tools, agentTool(child), handOff(next, { name: 'pass' })],
  });
  for (const prompt of ['Once.', 'Again.']) {
    const [own, delegated, , handed] = shellResults((await runDirect(first, { prompt })).messages);
    expect([own?.output, delegated, handed?.output]).toEqual(['', 'saw ""', '']);
  }
});

test('first commands that start side by side, as steps of a flow can, share one workspace', async () => {
  const tool = sandbox({ workspaces: await scratch() });
  const both = defineTool({
    name: 'both',
    execute: (_, ctx) =>
      Promise.all(['touch a', 'touch b'].map((command) => tool.runtime.execute({ command }, ctx))),
  });
  const model = scriptedModel([calling(call('both')), shell('ls'), 'Done.']);
  const { messages } = await runDirect(defineAgent({ name: 'ops', model, tools: [tool, both] }), {
    prompt: 'Go.',
  });
  expect(shellResults(messages)[1]?.output).toBe('a\nb\n');
});

test('when its workspace is not on this machine, the model is told, and the command is not run', async () => {
  const workspaces = await scratch();
  const model = scriptedModel([
    shell('touch before'),
    () => rm(workspaces, { recursive: true }).then(() => shell('touch blindly')),
    shell('ls'),
    'Done.',
  ]);
  const agent = defineAgent({ name: 'ops', model, tools: [sandbox({ workspaces })] });
  const { messages } = await runDirect(agent, { prompt: 'Go.' });
  expect(outcomesOf(messages)).toEqual(['shell:success', 'shell:failed', 'shell:success']);
  expect(shellResults(messages).slice(1)).toEqual([
    expect.stringContaining('Your workspace is gone'),
    { exitCode: 0, output: '' },
  ]);
});

test('an expired workspace is removed, and nothing else is', async () => {
  const [workspaces, outside] = [await scratch(), await scratch()];
  await writeFile(join(outside, 'kept'), '');
  await runCommands({ workspaces, keepFor: '1h' }, `mkdir -p a/b; ln -s ${outside} link; chmod 0 a`);
  const [expiring = ''] = await readdir(workspaces);
  await runCommands({ workspaces, keepFor: '7d' }, 'true');
  await mkdir(join(workspaces, 'other'));
  const yesterday = new Date(Date.now() - 86_400_000);
  for (const name of await readdir(workspaces)) await utimes(join(workspaces, name), yesterday, yesterday);
  const staying = (await readdir(workspaces)).filter((name) => name !== expiring);

  await runCommands({ workspaces, keepFor: '1h' }, 'true');
  await expect.poll(async () => (await readdir(workspaces)).join(), PATIENT).not.toContain(expiring);
  expect(await readdir(workspaces)).toEqual(expect.arrayContaining(staying));
  expect(existsSync(join(outside, 'kept'))).toBe(true);
});
