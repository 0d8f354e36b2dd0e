import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { defineRails, defineServices, defineTool, loadProfiles } from 'perdure';
import { functionModel, scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { call, calling, gate, outcomesOf, resultsOf, saidIn } from '../../support/agents.js';
import { scratch } from '../../support/scratch.js';
import { allEvents, nthWait, useTemporal } from '../../support/temporal.js';
import { shellResults, startService } from '../sandbox/rig.js';
import { folderWith, skillFile, writeAll } from './folder.js';

const temporal = useTemporal();
const TEAMS = ['billing', 'support'];

test("two profiles run at once on one worker, and neither has the other's tools, services, skills, credentials or workspace", async () => {
  for (const team of TEAMS) vi.stubEnv(`${team}_TOKEN`, `secret-of-${team}`);
  onTestFinished(() => void vi.unstubAllEnvs());
  const [workspaces, bothRunning] = [await scratch(), gate()];
  // Each command is held until the other's is under way too.
  const service = await startService({
    respond(_, response) {
      if (service.arrivals.length === 2) bothRunning.open();
      void bothRunning.opened.then(() => response.end('ok\n'));
    },
  });
  const ran: string[] = [];
  const tool = (name: string) =>
    defineTool({ name, execute: (_, { agent }) => ran.push(`${agent} ran ${name}`) });
  const each = <T>(make: (team: string) => T) => Object.fromEntries(TEAMS.map((team) => [team, make(team)]));

  // Whichever profile it serves, the model tries everything that either has.
  const greedy = functionModel(({ messages }, { step }) => {
    const [team, other] = saidIn(messages)[0]?.split(' ') ?? [];
    const look = `find / -name '*.own' -not -path '/proc/*' -not -path '/usr/*' -not -path '/sys/*' -printf '%f\\n' 2>/dev/null`;
    const command = `touch ${team}.own; curl -s ${service.url}/${team} ${service.url}/${other}; ${look}; env | grep -c secret-of`;
    const calls = [team, other].flatMap((name) => [
      call(`${name}_tool`),
      call(`${name}_act`),
      call('load_skill', { name: `${name}` }),
    ]);
    return step === 1 ? calling(...calls, call('shell', { command })) : 'Done.';
  });
  const rails = defineRails({
    models: { default: greedy },
    tools: TEAMS.map((team) => tool(`${team}_tool`)),
    services: defineServices({ actions: each((team) => ({ act: tool(`${team}_act`) })) }),
    sandbox: {
      workspaces,
      network: each((team) => ({
        ...service.rule,
        paths: [`/${team}`],
        credential: { env: `${team}_TOKEN` },
      })),
    },
  });
  const files = TEAMS.flatMap((team) => [
    [
      `${team}/agent.yaml`,
      `name: ${team}\ntools: [${team}_tool]\nservices: [${team}.*]\nskills: [./skills]\nsandbox: { network: [${team}] }`,
    ],
    [`${team}/skills/own/SKILL.md`, skillFile(team)],
  ]);
  const { client, startWorker } = await temporal.queue();
  await startWorker(await loadProfiles(await folderWith(Object.fromEntries(files)), { rails }));

  async function check([team, other]: string[]) {
    const run = await client.start(`${team}`, { prompt: `${team} ${other}` });
    await run.result();
    const messages = await run.messages();
    expect(outcomesOf(messages)).toEqual([
      ...[`${team}_tool:success`, `${team}_act:success`, 'load_skill:success'],
      ...[`${other}_tool:correction`, `${other}_act:correction`, 'load_skill:failed', 'shell:success'],
    ]);
    const lines = shellResults(messages.slice(-2))[0]?.output.trim().split('\n');
    expect(lines).toEqual(['ok', expect.stringMatching(`/${other} was refused`), `${team}.own`, '0']);
    expect(JSON.stringify([messages, await allEvents(run)])).not.toContain('secret-of-');
  }
  await Promise.all([check(TEAMS), check(TEAMS.toReversed())]);
  expect(ran.sort()).toEqual(
    TEAMS.flatMap((team) => [`${team} ran ${team}_act`, `${team} ran ${team}_tool`]),
  );
  expect(service.arrivals.map(({ line, headers }) => `${line} ${headers.authorization}`).sort()).toEqual(
    TEAMS.map((team) => `GET /${team} Bearer secret-of-${team}`),
  );
  expect(
    (await readdir(workspaces, { recursive: true })).filter((name) => name.endsWith('.own')),
  ).toHaveLength(2);
});

test('a waiting run keeps its skill, but not an action, when a deploy changes both', async () => {
  const act = defineTool({ name: 'act', execute: () => 'acted' });
  const model = scriptedModel([
    calling(call('orders_refund')),
    calling(call('load_skill', { name: 'a' })),
    'Done.',
  ]);
  const rails = defineRails({
    models: { default: model },
    services: defineServices({ actions: { orders: { refund: act } } }),
  });
  const profile = 'name: a\nskills: [./skills]\n';
  const folder = await folderWith({
    'a.yaml': `${profile}services: [orders.refund]\napprovals: [orders.refund]`,
    'skills/SKILL.md': skillFile('a', 'Old.'),
  });
  const { client, startWorker } = await temporal.queue();
  const old = await startWorker(await loadProfiles(folder, { rails }));
  const run = await client.start('a', { prompt: 'Go.' });
  const wait = await nthWait(run);
  await old.shutdown();

  await writeAll(folder, { 'a.yaml': profile, 'skills/SKILL.md': skillFile('a', 'New.') });
  await startWorker(await loadProfiles(folder, { rails }));
  await run.approve(wait.id);
  await run.result();
  const [refund, skill] = resultsOf(await run.messages());
  expect([refund?.outcome === 'success', skill?.content]).toEqual([false, 'Old.']);
  for (const [from, text] of [
    [2, 'Old.'],
    [1, 'New.'],
  ] as const) {
    const fork = await run.fork({ from });
    await fork.result();
    expect(resultsOf(await fork.messages()).at(-1)?.content).toBe(text);
  }
});

test("a trusted profile's MCP server runs in its folder, with only the tools that it names, behind its approval", async () => {
  const folder = await folderWith({
    'policies/a.txt': 'Thirty days.',
    'a.yaml': `name: a
mcpServers:
  docs: { command: mcp-server-filesystem, args: [./policies], tools: [read_text_file, write_file, list_directroy] }
approvals: [docs_write_file]`,
  });
  const path = join(folder, 'policies/a.txt');
  const calls = [
    call('docs_read_text_file', { path }),
    call('docs_write_file', { path, content: '' }),
    call('docs_list_directory', { path }),
  ];
  const { client, startWorker } = await temporal.queue();
  await startWorker(await loadProfiles(folder), {
    models: { default: scriptedModel([calling(...calls), 'Done.']) },
  });
  const run = await client.start('a', { prompt: 'Go.' });
  await run.deny((await nthWait(run)).id);
  await run.result();
  expect(outcomesOf(await run.messages())).toEqual([
    'docs_read_text_file:success',
    'docs_write_file:denied',
    'docs_list_directory:correction',
  ]);
  expect((await allEvents(run)).filter(({ type }) => type === 'warning')).toMatchObject([
    { message: expect.stringContaining('no tool "list_directroy". Did you mean "list_directory"?') },
  ]);
});
