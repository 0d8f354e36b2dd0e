import { existsSync, readdirSync, readFileSync } from 'node:fs';
import Sqlite from 'better-sqlite3';
import { defineAgent } from 'perdure';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import type { Finding } from '../../src/cli/commands/doctor/finding.js';
import { openStore } from '../../src/store/store.js';
import { Project, TEST_TIMEOUT_MS } from '../support/cli.js';
import { httpFixture, serve, stdioFixture } from '../support/mcp-servers.js';
import { startPostgres } from '../support/postgres.js';
import { type MockReply, type MockRequest, startProvider } from '../support/provider.js';
import { namespaceVariables, useTemporal } from '../support/temporal.js';

vi.setConfig({ testTimeout: TEST_TIMEOUT_MS });

const temporal = useTemporal();
const IMPORTS = `
  import { appendFileSync } from 'node:fs';
  import * as p from 'perdure';
  import { z } from 'zod';
  const effect = (what) => () => void appendFileSync('effects', what);
  const refund = p.defineTool({ name: 'refund', input: z.object({ cents: z.int() }), execute: effect('tool') });`;

/** Does what each probe asks, and calls `refund` wherever it can. */
function capable({ raw, results }: MockRequest): MockReply | string {
  const parcel = { status: 'zq-late', urgent: true };
  if (results.length) return `It says: ${results[0]}`;
  if (raw.includes('get_locker_code'))
    return { toolCalls: [{ name: 'get_locker_code', args: { locker: 12 } }] };
  if (raw.includes('"refund"')) return { toolCalls: [{ name: 'refund', args: { cents: 5 } }] };
  if (!raw.includes('zq-late')) return '1, 2, 3';
  return raw.includes('"tools"')
    ? { toolCalls: [{ name: 'final_result', args: parcel }] }
    : JSON.stringify(parcel);
}

async function setUp(script: Parameters<typeof startProvider>[0] = capable) {
  const project = new Project();
  const provider = await startProvider(script);
  onTestFinished(async () => void (await Promise.all([project.close(), provider.close()])));
  Object.assign(project.env, provider.env, namespaceVariables(temporal.env.options));

  /** `lines` holds each finding by its subject and check, as "status: message". */
  async function doctor(args: string[] = [], env: Record<string, string> = {}) {
    const finished = await project.run(['doctor', ...args, '--json'], { env });
    const { ok, checks }: { ok: boolean; checks: Finding[] } = JSON.parse(finished.stdout);
    expect(finished.code).toBe(ok ? 0 : 1);
    const lines: Record<string, string> = {};
    for (const { subject, check, status, message } of checks) {
      const name = `${subject}, ${check}`;
      lines[name] = [lines[name], `${status}: ${message}`].filter(Boolean).join('\n');
    }
    return { ...finished, ok, lines };
  }
  const sentTo = (model: string) => provider.requests.filter(({ body }) => body.model === model);
  return { project, provider, doctor, sentTo };
}

const like = (pattern: RegExp) => expect.stringMatching(pattern);

describe('agents', () => {
  test('checks each model and server of a team once, sends what a run sends, and runs nothing', async () => {
    const { project, provider, doctor, sentTo } = await setUp();
    const docs = stdioFixture({ tools: ['search'] });
    const crm = await httpFixture({ tools: ['find'] });
    project.write('mcp.json', JSON.stringify({ mcpServers: { crm: crm.options } }));
    project.write(
      'agents.ts',
      `${IMPORTS}
      console.log('Loading.');
      const docs = p.mcpServer({ ...${JSON.stringify(docs.options)}, prefix: 'docs' });
      const model = 'openai:gpt-6.1-sol';
      const billing = p.defineAgent({ name: 'billing', model, tools: [docs], providerTools: [{ type: 'web_search' }] });
      const writer = p.defineAgent({ name: 'writer', model: [model, 'anthropic:claude-sonnet-5-5'] });
      export const support = p.defineAgent({
        name: 'support',
        model,
        instructions: ['Be kind.', (ctx) => 'You are ' + ctx.agent + '.'],
        settings: { maxTokens: 900 },
        tools: [refund, docs, p.defineToolset({ name: 'all', tools: [p.mcpConfig('mcp.json')] }), p.handOff(billing)],
        output: p.defineOutput({ schema: z.object({ reply: z.string() }), execute: effect('output') }),
        capabilities: [p.defineCapability({
          name: 'audit', onRunStart: effect('start'), onEvent: effect('event'), model: { before: effect('hook') },
        })],
      });
      export const publish = p.defineFlow({ name: 'publish', workflow: './flows.ts', agents: { writer } });`,
    );

    const { ok, lines, stderr } = await doctor(['agents.ts']);
    expect(lines).toMatchObject({
      'Node, version': like(/^pass/),
      'MCP server docs, tools': 'pass: It connects, and lists docs_search.',
      'MCP server crm, tools': 'pass: It connects, and lists crm_find.',
      'Model openai:gpt-6.1-sol, stream': 'pass: The reply arrived in 3 pieces.',
      'Model openai:gpt-6.1-sol, tool call': like(/^pass/),
      'Model openai:gpt-6.1-sol, tool output': like(/^pass/),
      'Model openai:gpt-6.1-sol, agent support': like(/^pass: .*4 tools and its output schema.*model hooks/),
      'Model openai:gpt-6.1-sol, agent billing': like(/^pass: .*Not checked: the tools that the provider/),
      'Model anthropic:claude-sonnet-5-5, agent writer': like(/^pass/),
      'Model anthropic:claude-sonnet-5-5, tool call': like(/^pass/),
    });
    expect(ok).toBe(true);
    expect(stderr).toMatch(/requests to openai:gpt-6.1-sol, anthropic:claude-sonnet-5-5\. They are real/);
    // Four for the probes, and one for each agent.
    expect([sentTo('gpt-6.1-sol').length, sentTo('claude-sonnet-5-5').length]).toEqual([7, 5]);
    expect(provider.requests.filter(({ raw }) => raw.includes('"web_search'))).toEqual([]);
    expect([docs.seen('start').length, docs.seen('call'), crm.seen('call')]).toEqual([1, [], []]);
    expect(() => process.kill(Number(docs.seen('start')[0]?.pid), 0)).toThrow('ESRCH');
    expect(readdirSync(project.folder).sort()).toEqual(['agents.ts', 'mcp.json']);

    const prompt = 'This is a connection test. Answer as briefly as you can.';
    project.write('support.ts', "export { support } from './agents.ts';");
    await project.run([
      'run',
      'support',
      prompt,
      '--agents',
      'support.ts',
      '--limit',
      'requests=1',
      '--task-queue',
      'once',
    ]);
    const [byDoctor, byRun] = provider.requests.filter(({ raw }) => raw.includes('You are support.'));
    expect(byDoctor?.body).toEqual(byRun?.body);
  });

  test('tells a refusal from a model that does not comply, and names the fix without any secret', async () => {
    const { project, provider, doctor, sentTo } = await setUp((request) => {
      const { body, raw, headers } = request;
      const refuse = (status: number, message: string) => ({ error: { status, message } });
      if (body.model === 'locked') return refuse(401, `Bad key ${headers.authorization}\x1b[2J`);
      if (body.model === 'unverified' && body.stream) return refuse(400, 'You must be verified to stream.');
      if (body.model === 'picky' && raw.includes('"refund"'))
        return refuse(400, 'Invalid schema for refund.');
      if (body.model === 'thinker') return { reasoning: 'Let me think', finish: 'length' };
      return body.model === 'chatty' || body.model === 'plain' ? 'I would rather talk.' : capable(request);
    });
    const down = await serve(() => undefined);
    await down.stop();
    project.write(
      'agents.mjs',
      `${IMPORTS}
      const models = ['locked', 'unverified', 'picky', 'chatty', 'thinker'].map((name) => 'openai-chat:' + name);
      const away = p.defineModel('openai-chat:away', { baseUrl: '${down.url}', apiKey: 'none' });
      export const clerk = p.defineAgent({
        name: 'clerk',
        model: [...models, away, 'anthropic:claude-sonnet-5-5', 'opnai:typo'],
        tools: [refund, p.mcpServer({ command: './no-such-server' }), p.mcpServer({ url: '${down.url}', prefix: 'extra', optional: true })],
      });
      export const talker = p.defineAgent({
        name: 'talker',
        model: 'openai-chat:plain',
        settings: { providerOptions: { 'openai-chat': { stream: true } } },
        deps: () => { throw new Error('No postgres://app:hunter22@db/shop with ' + process.env.SHOP_TOKEN); },
      });
      export const boss = p.defineAgent({ name: 'boss', model: 'openai-chat:picky', limits: { costUsd: 1 } });`,
    );

    const env = { ANTHROPIC_API_KEY: '', SHOP_TOKEN: 'shop-token-1' };
    const { ok, lines } = await doctor(['agents.mjs'], env);
    expect(lines).toMatchObject({
      'MCP server no-such-server, tools': like(/^fail: .*no-such-server/),
      'MCP server extra, tools': like(/^warn: Going on without an optional server/),
      'Agent clerk, model': like(/^fail: Unknown model "opnai:typo"/),
      'Agent talker, deps': like(/^fail: The deps function failed/),
      'Model openai-chat:locked, stream': like(/^fail: The server refused .*401.*Check OPENAI_API_KEY/),
      'Model openai-chat:locked, other requests': like(/^skip/),
      'Model openai-chat:away, stream': like(/^fail: .*ECONNREFUSED.*Check that the server runs/),
      'Model anthropic:claude-sonnet-5-5, stream': like(/^fail: It has no API key. Set ANTHROPIC_API_KEY/),
      'Model openai-chat:unverified, stream': like(/^fail: The server refused .*"stream: false"/),
      'Model openai-chat:unverified, tool call': like(/^pass/),
      'Model openai-chat:picky, agent clerk': like(/^fail: The server refused .*Invalid schema for refund/),
      'Model openai-chat:picky, tool call': like(/^pass/),
      'Model openai-chat:picky, price': like(/^fail: .*costUsd limit of boss/),
      'Model openai-chat:chatty, tool call': like(/^fail: The server accepted .* did not call the tool/),
      'Model openai-chat:chatty, price': like(/^warn: It has no price/),
      'Model openai-chat:plain, tool call': like(/^warn: No agent here needs this/),
      'Model openai-chat:plain, warning': like(/^warn: "stream" in providerOptions was left out/),
      'Model openai-chat:thinker, tool call': like(/^warn: .*limit of tokens before it answered/),
    });
    expect(ok).toBe(false);
    expect(sentTo('locked')).toHaveLength(1);

    const { code, stdout, stderr } = await project.run(['doctor', 'agents.mjs'], { env });
    expect(code).toBe(1);
    expect(stdout).toMatch(/^fail {2}Model openai-chat:locked, stream: .*\[redacted]\\u001b\[2J/m);
    expect(stderr).toMatch(/\nperdure: \d+ checks failed\. .*\n$/);
    for (const secret of [provider.options.apiKey, 'hunter22', env.SHOP_TOKEN])
      expect(stdout + stderr + JSON.stringify(lines)).not.toContain(secret);
  });

  test('says what it could not check without a context or an alias, and checks that once it is given', async () => {
    const { project, provider, doctor } = await setUp();
    const crm = await httpFixture({ tools: ['find'] });
    project.write(
      'agents.ts',
      `${IMPORTS}
      const context = z.object({ tenant: z.string() });
      export const tenants = p.defineAgent({
        name: 'tenants',
        model: 'openai:gpt-6.1-sol',
        context,
        deps: ({ tenant }) => ({ token: tenant }),
        instructions: (ctx) => 'You serve ' + ctx.context.tenant,
        tools: [refund, p.mcpServer({ url: '${crm.url}', prefix: 'crm', headers: (ctx) => ({ tenant: ctx.deps.token }) })],
      });
      export const routed = p.defineAgent({ name: 'routed', context, model: (ctx) => 'openai-chat:' + ctx.context.tenant });
      export const quick = p.defineAgent({ name: 'quick', model: 'fast' });`,
    );

    expect(await doctor(['agents.ts'])).toMatchObject({
      ok: true,
      lines: {
        'Agent tenants, context': like(/^skip: .*--context/),
        'MCP server crm, tools': like(/^skip: .*--context/),
        'Agent routed, model': like(/^skip: .*--context.*--model/),
        'Agent quick, model': like(/^warn: .*PERDURE_MODEL_FAST/),
        'Model openai:gpt-6.1-sol, agent tenants': like(
          /^pass: .*1 tool\. Not checked: its instructions.*tools of crm/,
        ),
      },
    });
    expect(crm.requests).toEqual([]);

    project.write('.env', 'PERDURE_MODEL_FAST=openai:gpt-6.1-sol\n');
    expect((await doctor(['agents.ts', '--context', '{"tenant":"acme"}'])).lines).toMatchObject({
      'MCP server crm, tools': like(/^pass/),
      'Model openai:gpt-6.1-sol, agent tenants': like(/^pass: .*2 tools\.$/),
      'Model openai:gpt-6.1-sol, agent quick': like(/^pass/),
      'Model openai-chat:acme, agent routed': like(/^pass/),
    });
    expect(crm.requests[0]?.headers.tenant).toBe('acme');
    expect(provider.requests.some(({ raw }) => raw.includes('You serve acme'))).toBe(true);
  });

  test("gives up on a profile's silent server and silent model, and on a reply that does not end", async () => {
    const { project, doctor } = await setUp(({ body }) =>
      body.model === 'silent' ? { silentAfter: 0 } : { text: 'On and on', silentAfter: 2 },
    );
    const slow = await httpFixture({ listing: 'never' });
    const model = ['openai-chat:silent', 'openai-chat:endless'];
    project.write(
      'agent.json',
      JSON.stringify({ name: 'patient', model, mcpServers: { slow: slow.options } }),
    );
    expect((await doctor(['agent.json', '--timeout', '15s'])).lines).toMatchObject({
      'MCP server slow, tools': like(/^fail: It did not finish within 5 s/),
      'Model openai-chat:silent, stream': like(/^fail: The server sent no reply/),
      'Model openai-chat:endless, stream': like(/^pass: The reply was still arriving/),
      'Model openai-chat:endless, tool output': like(
        /^warn: It was not checked. The 15 s for all the checks ran out/,
      ),
    });
  });
});

describe('Temporal and the store', () => {
  test('finds the workers of a task queue, and the lack of a worker, a namespace, a server or a file', async () => {
    const { doctor } = await setUp();
    const { options } = await temporal.serve(defineAgent({ name: 'idle', model: 'openai:gpt-6.1-sol' }));
    expect(await doctor(['--task-queue', options.taskQueue, '--store', options.store])).toMatchObject({
      ok: true,
      lines: {
        'Temporal, connection': like(/^pass: Server \d/),
        'Temporal, pollers': like(new RegExp(`^pass: .* ${process.pid}@`)),
        'Store, access': like(/^pass: .*has the current format/),
        'Models, choice': like(/^skip/),
      },
    });
    expect((await doctor(['typo.ts'])).lines).toMatchObject({
      'Temporal, pollers': like(/^warn: No worker polls task queue perdure/),
      'File typo.ts, agents': 'fail: typo.ts does not exist.',
    });
    expect((await doctor(['--namespace', 'prod'])).lines['Temporal, namespace']).toMatch(
      /^fail: There is no namespace "prod"/,
    );
    const down = await serve(() => undefined);
    await down.stop();
    expect((await doctor(['--address', new URL(down.url).host])).lines['Temporal, connection']).toMatch(
      /^fail: .*the connection was refused/,
    );
  });

  test('passes a new project with no Temporal, and starts none', async () => {
    const { project, provider, doctor } = await setUp();
    await project.run(['init']);
    const unset = { TEMPORAL_ADDRESS: '', TEMPORAL_NAMESPACE: '' };
    expect(await doctor(['agents', '--rails', 'rails.ts'], unset)).toMatchObject({
      ok: true,
      lines: {
        'Temporal, embedded server': like(/^pass: .*use an embedded one/),
        'Temporal, connection': like(/^skip/),
        'Store, access': like(/^pass: There is none at/),
        'Model test:scripted, requests': like(/^skip: It is a test model/),
      },
    });
    expect([existsSync(project.path('.perdure')), provider.requests]).toEqual([false, []]);
  });

  test("leaves an older SQLite store, and another program's database, as they are", async () => {
    const { project, doctor } = await setUp();
    await (await openStore(project.path('old.db'))).close();
    new Sqlite(project.path('old.db')).exec("update meta set value = '3' where name = 'format'").close();
    new Sqlite(project.path('shop.db')).exec('create table orders (id)').close();
    const contents = () =>
      readdirSync(project.folder).map((name) => [name, readFileSync(project.path(name), 'hex')]);
    const before = contents();
    const verdict = async (store: string) => (await doctor(['--store', store])).lines['Store, access'];
    expect(await verdict('old.db')).toMatch(/^warn: .*has format 3. .*will migrate it/);
    expect(await verdict('shop.db')).toMatch(/^fail: .*is not a Perdure store/);
    expect(await verdict('shop.db/store.db')).toMatch(/^fail: .*ENOTDIR/);
    expect(contents()).toEqual(before);
  });

  test('makes no schema in Postgres, and finds a role that could not make one', async () => {
    const { doctor } = await setUp();
    const postgres = await startPostgres();
    onTestFinished(postgres.close);
    const verdict = async (url: string) => (await doctor(['--store', url])).lines['Store, access'];
    expect(await verdict(postgres.url())).toMatch(/^pass: There is none at postgres:/);
    expect(await postgres.sql("select from pg_namespace where nspname = 'perdure'")).toEqual([]);

    await postgres.sql("create role guest login password 'guest-secret'");
    const refused = await verdict(`postgres://guest:guest-secret@127.0.0.1:${postgres.port}/postgres`);
    expect(refused).toMatch(/^fail: .*the role may not create tables/);
    expect(refused).not.toContain('guest-secret');
  });
});

test('a Temporal that is down and a model that hangs are both reported when time is short', async () => {
  const { doctor } = await setUp(() => ({ silentAfter: 0 }));
  const closed = await startProvider(() => '');
  await closed.close();
  const env = { TEMPORAL_ADDRESS: new URL(closed.options.baseUrl).host };
  const { lines, stderr } = await doctor(['--model', 'openai:gpt-6.1-sol', '--timeout', '6s'], env);
  expect(lines).toMatchObject({
    'Temporal, connection': like(/^fail/),
    'Model openai:gpt-6.1-sol, stream': like(/^(fail|warn)/),
  });
  expect(stderr).not.toContain('Uncaught');
});
