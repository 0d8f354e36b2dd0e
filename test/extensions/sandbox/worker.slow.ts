import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { defineAgent, type SandboxOptions, sandbox } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { failureOf, gate } from '../../support/agents.js';
import { scratch } from '../../support/scratch.js';
import { allEvents, nthWait, useTemporal } from '../../support/temporal.js';
import { shell, shellResults, sleepers, startService } from './rig.js';

const PATIENT = { timeout: 60_000 };
const temporal = useTemporal();

function agentWith(options: SandboxOptions, ...commands: string[]) {
  const model = scriptedModel([...commands.map(shell), 'Done.']);
  return defineAgent({ name: 'ops', model, tools: [sandbox(options)] });
}

test("two agents run at once on one worker, and neither has the other's credentials or workspace", async () => {
  const workspaces = await scratch();
  const bothRunning = gate();
  const service = await startService({
    // Each command is held until the other's is under way too.
    respond(_, response) {
      if (service.arrivals.length === 2) bothRunning.open();
      void bothRunning.opened.then(() => response.end('ok\n'));
    },
  });
  const agent = (name: string, other: string) =>
    defineAgent({
      name,
      tools: [
        sandbox({
          workspaces,
          network: [
            { ...service.rule, paths: [`/${name}`], credential: { secret: () => `secret-of-${name}` } },
          ],
        }),
      ],
      model: scriptedModel([
        shell(
          `touch ${name}.txt; curl -s ${service.url}/${name} ${service.url}/${other}; ls . ${workspaces}`,
        ),
        'Done.',
      ]),
    });
  const { client, startWorker } = await temporal.queue();
  await startWorker([agent('billing', 'support'), agent('support', 'billing')]);

  const check = async (name: string, other: string) => {
    const run = await client.start(name, { prompt: 'Go.' });
    await run.result();
    const messages = await run.messages();
    expect(shellResults(messages)[0]?.output.split('\n')).toEqual([
      'ok',
      `GET ${service.url}/${other} was refused: no rule allows this method and path.`,
      expect.stringContaining('No such file or directory'),
      ...['.:', `${name}.txt`, ''],
    ]);
    const kept = [messages, await allEvents(run), await temporal.env.histories(run.id)];
    expect(JSON.stringify(kept)).not.toContain('secret-of');
  };
  await Promise.all([check('billing', 'support'), check('support', 'billing')]);
  expect(service.arrivals.map(({ line, headers }) => `${line} ${headers.authorization}`).sort()).toEqual([
    'GET /billing Bearer secret-of-billing',
    'GET /support Bearer secret-of-support',
  ]);
  const files = (await readdir(workspaces)).map((name) => readdir(join(workspaces, name, 'files')));
  expect((await Promise.all(files)).sort()).toEqual([['billing.txt'], ['support.txt']]);
});

test('cancelling a run ends all the processes of its command', async () => {
  const { command, asleep, left } = sleepers();
  const { start } = await temporal.serve(agentWith({ workspaces: await scratch(), timeout: '10m' }, command));
  const run = await start();
  await expect.poll(asleep, PATIENT).toBe(3);
  await run.cancel();
  expect((await failureOf(run.result())).code).toBe('cancelled');
  await expect.poll(left, PATIENT).toBe(0);
});

test("a fork is told that it does not have its source's workspace", async () => {
  const { start } = await temporal.serve(
    agentWith({ workspaces: await scratch() }, 'touch a', 'touch b', 'ls'),
  );
  const source = await start();
  await source.result();
  const fork = await source.fork({ from: 2 });
  await fork.result();
  expect(shellResults(await source.messages())[2]?.output).toBe('a\nb\n');
  expect(shellResults(await fork.messages()).slice(1)).toEqual([
    expect.stringContaining('This run is a fork'),
    { exitCode: 0, output: '' },
  ]);
});

test('a command that its worker cut off is run again, and the model is told', async () => {
  const { command, asleep, left } = sleepers();
  const agent = agentWith(
    { workspaces: await scratch() },
    `ls begun 2>/dev/null && exit; touch begun; ${command}`,
  );
  const { start, worker, startWorker } = await temporal.serve(agent);
  const run = await start();
  await expect.poll(asleep, PATIENT).toBe(3);
  await worker.shutdown();
  await expect.poll(left, PATIENT).toBe(0);
  await startWorker([agent]);
  await run.result();
  expect(shellResults(await run.messages())).toEqual([
    { exitCode: 0, output: 'begun\n', notes: [expect.stringContaining('earlier attempt')] },
  ]);
});

test('a cut-off command that may have changed a service waits for a person', async () => {
  const service = await startService({ respond: () => undefined });
  const agent = agentWith(
    { workspaces: await scratch(), network: [service.rule] },
    `curl -d 5 ${service.url}/pay`,
  );
  const { start, worker, startWorker } = await temporal.serve(agent);
  const run = await start();
  await expect.poll(service.lines, PATIENT).toEqual(['POST /pay']);
  await worker.shutdown();
  await startWorker([agent]);
  expect([(await nthWait(run)).kind, service.lines()]).toEqual(['outcome', ['POST /pay']]);
  await run.cancel();
});
