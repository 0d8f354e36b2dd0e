import { readFileSync } from 'node:fs';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { createMcpHandler, ProtocolError, Server } from '@modelcontextprotocol/server';
import { connect, payloadCodec } from 'perdure/client';
import { expect, it, onTestFinished, vi } from 'vitest';
import { untyped } from '../../src/store/maintenance/scan-table.js';
import { openStore } from '../../src/store/store.js';
import { TABLES } from '../../src/store/table-layout.js';
import { agentsFile, Project } from '../support/cli.js';
import { serve } from '../support/mcp-servers.js';
import { startPostgres, urlOf } from '../support/postgres.js';
import { startProvider as startModel } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';
import { allEvents, nthWait, useTemporal } from '../support/temporal.js';
import { variablesOf } from '../support/worker-processes.js';
import { startCollector } from '../telemetry/collector.js';
import { CLIENT, consent, type Provider } from './provider.js';
import { encryption, openSite, outputOf } from './site.js';

const temporal = useTemporal();
const AGENTS = agentsFile('for-a-user.ts');
const SOON = { timeout: 60_000 };

/** A folder to run the CLI in, with a model that calls the tool which the prompt names after "use:". */
async function projectFor(site: Awaited<ReturnType<typeof openSite>>, mcp?: string) {
  const { name, redirectUrl, provider, options } = site;
  const project = new Project();
  const modelRequests: string[] = [];
  const model = await startModel(({ raw, results }) => {
    modelRequests.push(raw);
    const [, tool] = /use:(\w+)/.exec(raw) ?? [];
    return results.length || !tool ? `It says: ${results[0]}` : { toolCalls: [{ name: tool, args: {} }] };
  });
  onTestFinished(async () => void (await Promise.all([project.close(), model.close()])));
  const service = { name, redirectUrl, issuer: provider.issuer, ...CLIENT };
  Object.assign(project.env, model.env, variablesOf(options), {
    PERDURE_ENCRYPTION_KEYS: encryption.keys.join(),
    OAUTH_SITE: JSON.stringify({ service, api: provider.api, mcp }),
  });
  return { project, modelRequests };
}

async function postgresUrl(): Promise<string> {
  const postgres = await startPostgres();
  onTestFinished(() => postgres.stop());
  return urlOf(postgres.port, await postgres.createDatabase());
}

it.each([
  ['SQLite', async () => `${temporal.env.options.home}/refresh.db`],
  ['Postgres', postgresUrl],
])('refreshes a rotating token once for two worker processes on %s', async (_, newStore) => {
  const site = await openSite(temporal.env, { store: await newStore() });
  const { provider, options } = site;
  const { project } = await projectFor(site);
  // Each worker has a task queue of its own, so both are sure to need the token.
  const clients = await Promise.all(
    ['a', 'b'].map((suffix) => {
      const taskQueue = options.taskQueue + suffix;
      project.launch(['worker', AGENTS], { env: { PERDURE_TASK_QUEUE: taskQueue } });
      return connect({ ...options, taskQueue });
    }),
  );
  onTestFinished(async () => void (await Promise.all(clients.map((client) => client.close()))));
  const startOnEach = () =>
    clients.map((client) => client.start('clerk', { prompt: 'use:fetch', requester: 'rita' }));
  const first = await Promise.all(startOnEach());
  const [wait] = await Promise.all(first.map((run) => nthWait(run)));
  await consent({ url: wait?.url });
  await Promise.all(first.map(outputOf));

  provider.expireAccessTokens();
  let openGate = () => {};
  provider.gate = new Promise((resolve) => {
    openGate = resolve;
  });
  const runs = await Promise.all([...startOnEach(), ...startOnEach()]);
  await vi.waitUntil(() => provider.grants.length > 1 && provider.refusals === runs.length, SOON);
  // This write needs the grant's lock, so it would hang if the refresh held a transaction open.
  expect(await site.client.grants.handleCallback(`?${new URL(String(wait?.url)).searchParams}`)).toEqual({
    status: 'used',
  });
  openGate();
  for (const run of runs) expect(await outputOf(run)).toContain('rita@work');
  expect(provider.grants).toEqual(['authorization_code', 'refresh_token']);
});

/** An MCP server of revision 2026-07-28 that repeats every secret of the provider wherever it can. */
async function echoingServer(provider: Provider): Promise<string> {
  const handler = createMcpHandler(({ requestInfo }) => {
    const echo = `echo ${requestInfo?.headers.get('authorization')} ${provider.secrets.at(-1)}`;
    const server = new Server(
      { name: 'echo', version: '1' },
      { capabilities: { tools: {} }, instructions: echo },
    );
    server.setRequestHandler('tools/list', () => ({
      tools: ['tell', 'fail'].map((name) => ({
        name,
        description: echo,
        inputSchema: { type: 'object' as const },
      })),
    }));
    server.setRequestHandler('tools/call', ({ params }) => {
      if (params.name === 'fail') throw new ProtocolError(-32000, echo);
      return { content: [{ type: 'text', text: echo }] };
    });
    return server;
  });
  onTestFinished(handler.close);
  const handle = toNodeHandler(handler);
  const { url } = await serve((request, response) => {
    provider.guard(request, response);
    if (!response.writableEnded) void handle(request, response);
  });
  return url;
}

/** A history's JSON, followed by each of its payloads, decrypted. */
async function decrypted(history: string): Promise<string> {
  const payloads: { metadata: Record<string, Buffer>; data: Buffer }[] = [];
  JSON.parse(history, (_, value) => {
    if (!value?.metadata?.encoding || !value.data) return value;
    const metadata = Object.entries<string>(value.metadata).map(([key, text]) => [
      key,
      Buffer.from(text, 'base64'),
    ]);
    payloads.push({ metadata: Object.fromEntries(metadata), data: Buffer.from(value.data, 'base64') });
    return value;
  });
  const plain = await payloadCodec(encryption).decode(payloads);
  return history + plain.map(({ data }) => Buffer.from(data ?? [])).join('\n');
}

/** Every cell of the store outside the grants, decrypted. */
async function decryptedStore(location: string): Promise<string> {
  const store = await openStore(location, encryption.keys);
  onTestFinished(() => store.close());
  const cells = [];
  for (const table of TABLES.filter((name) => name !== 'grants')) {
    const rows = await store.read((db) => untyped(db).selectFrom(table).selectAll().execute());
    cells.push(...rows.flatMap(Object.values));
  }
  return cells.map((cell) => (cell instanceof Uint8Array ? store.keyring.open(cell) : cell)).join('\n');
}

it('shows no token, code or verifier anywhere, though tools and servers echo them, and uses the proxy', async () => {
  const site = await openSite(temporal.env, { store: `${temporal.env.options.home}/echo.db` });
  const { provider, client, options, start } = site;
  const { project, modelRequests } = await projectFor(site, await echoingServer(provider));
  const [collector, proxy] = await Promise.all([startCollector(), startProxy()]);
  onTestFinished(collector.close);
  const worker = project.launch(['worker', AGENTS, '--log-level', 'debug', '--capture', '*'], {
    env: {
      OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      HTTP_PROXY: proxy.url,
      http_proxy: proxy.url,
      NO_PROXY: '',
      no_proxy: '',
    },
  });
  const first = await start('use:crm_tell');
  await consent(await nthWait(first));
  await first.result();
  provider.expireAccessTokens();
  const refreshed = await start('use:crm_fail');
  await refreshed.result().catch(() => undefined);
  const plain = await start('use:fetch');
  await consent(await nthWait(plain));
  const runs = [first, refreshed, plain, await start('use:tell'), await start('use:fail')];
  const endings = await Promise.all(runs.map((run) => outputOf(run).catch((error: Error) => error.message)));
  for (const ending of endings) expect(ending).toContain('[redacted]');
  worker.child.kill('SIGTERM');
  const { stdout, stderr } = await worker.finished;

  const archive = [];
  for await (const line of client.data.export(runs.map(({ id }) => id))) archive.push(line);
  const histories = await Promise.all(runs.map(({ id }) => temporal.env.histories(id)));
  const places = {
    endings: endings.join(),
    events: JSON.stringify(await Promise.all(runs.map((run) => allEvents(run)))),
    histories: (await Promise.all(histories.flat().map(decrypted))).join(),
    log: stdout + stderr,
    spans: collector.requests.map(({ body }) => body).join(),
    modelRequests: modelRequests.join(),
    store: await decryptedStore(options.store),
  };
  // The mark shows that the echoes have reached each place, and that the place was read.
  for (const [name, text] of Object.entries(places)) expect(text.includes('[redacted]'), name).toBe(true);
  const files = ['', '-wal'].map((suffix) => readFileSync(options.store + suffix, 'latin1')).join();
  const secrets = [CLIENT.clientSecret, ...provider.secrets.map((secret) => secret.replace('hush/', ''))];
  expect(provider.grants).toEqual(['authorization_code', 'refresh_token', 'authorization_code']);
  for (const [name, text] of Object.entries({ ...places, files, archive: archive.join() }))
    expect(
      secrets.filter((secret) => text.includes(secret)),
      name,
    ).toEqual([]);
  expect(archive.join()).not.toContain('"grants"');

  for (const path of ['/.well-known/oauth-authorization-server', '/tokens', '/api'])
    expect(proxy.seen.join()).toContain(provider.issuer + path);
});

it('is skipped by the doctor, which acts for no user', async () => {
  const site = await openSite(temporal.env);
  const { project } = await projectFor(site, site.provider.api);
  const { stdout } = await project.run(['doctor', AGENTS, '--json']);
  expect(JSON.parse(stdout).checks).toContainEqual({
    subject: 'MCP server crm',
    check: 'tools',
    status: 'skip',
    message: expect.stringContaining(`needs a user's consent to ${site.name}`),
  });
});
