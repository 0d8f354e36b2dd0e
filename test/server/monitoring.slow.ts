/** `/readyz` and `/metrics`, and how many requests the server's routes make to Temporal. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type ConnectionOptions, connect } from 'perdure/client';
import { expect, onTestFinished, test } from 'vitest';
import { Project } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { namespaceVariables, nthWait, useTemporal } from '../support/temporal.js';
import { makeCertificates, SERVER_NAME, startFront } from '../support/temporal-front.js';
import { PATIENT } from './chat-desk.js';
import { SHOP } from './shop.js';
import { openSite, type Site } from './site.js';

const temporal = useTemporal();

async function clientWith(options: ConnectionOptions) {
  const client = await connect({ ...temporal.env.options, ...options });
  onTestFinished(() => client.close());
  return client;
}

/** A client whose requests to Temporal pass through a front, which lists them. */
async function watchedClient() {
  const folder = await scratch();
  makeCertificates(folder);
  const front = await startFront(folder, temporal.env.options.address, {});
  onTestFinished(front.close);
  const tls = {
    serverNameOverride: SERVER_NAME,
    serverRootCACertificate: readFileSync(join(folder, 'ca.pem')),
  };
  return { front, client: await clientWith({ address: front.address, tls }) };
}

async function readiness(site: Site): Promise<string> {
  const { status, text } = await site.ask('GET /readyz', { as: null });
  return `${status} ${text}`;
}

test('/readyz checks at most once a second, and names only the service that is down', async () => {
  const { front, client } = await watchedClient();
  const site = await openSite({ client, basePath: '/agents' });
  await expect.poll(() => readiness(site), PATIENT).toBe('200 ok\n');

  front.calls.length = 0;
  const startedAt = performance.now();
  for (let probe = 0; probe < 100; probe++) await readiness(site);
  expect(front.calls.length).toBeLessThanOrEqual(1 + (performance.now() - startedAt) / 1000);

  front.close();
  await expect.poll(() => readiness(site), PATIENT).toBe('503 temporal unreachable\n');
  await client.close();
  await expect.poll(() => readiness(site), PATIENT).toBe('503 store unreachable\ntemporal unreachable\n');
  expect((await site.ask('GET /healthz', { as: null })).status).toBe(200);
});

test('/readyz answers although Temporal accepts the connection and says nothing', async () => {
  const silent = createServer((socket) => onTestFinished(() => void socket.destroy()));
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void silent.close());
  const client = await clientWith({ address: `127.0.0.1:${(silent.address() as AddressInfo).port}` });
  expect(await readiness(await openSite({ client }))).toBe('503 temporal unreachable\n');
});

test('a client that closes while a check is being retried leaves nothing to throw later', async () => {
  const { front, client } = await watchedClient();
  front.close();
  const pinging = client.ping('temporal').catch((error) => error.code);
  await sleep(300);
  await client.close();
  expect(await pinging).toBe('temporal_unavailable');
});

test('/metrics counts by route template, adds no series for what callers make up, and is not for tenants', async () => {
  const { client } = await temporal.queue();
  const site = await openSite({ client, metrics: true, basePath: '/agents' });
  const { id } = await client.start('unserved', { prompt: 'Go.' });
  const stream = await site.send(`GET /v1/runs/${id}/events`);
  for (const line of ['GET /v1/runs/made-up-1', 'GET /v1/runs/made-up-2', 'GET /made-up', 'PURGE /v1/runs'])
    await site.ask(line);
  expect((await site.ask('GET /metrics', { as: null })).status).toBe(401);
  expect((await site.ask('GET /metrics', { as: 'acme' })).status).toBe(403);

  const scrape = () => site.ask('GET /metrics', { as: 'viewer' });
  const { text, headers } = await scrape();
  expect(headers.get('content-type')).toContain('version=0.0.4');
  expect(text.split('\n')).toEqual(
    expect.arrayContaining([
      'perdure_http_requests_total{route="/v1/runs/{run}",method="GET",status="404"} 2',
      'perdure_http_requests_total{route="(other)",method="GET",status="404"} 1',
      'perdure_http_requests_total{route="/v1/runs",method="(other)",status="405"} 1',
      'perdure_http_requests_total{route="/metrics",method="GET",status="401"} 1',
      'perdure_http_request_duration_seconds_count{route="/v1/runs/{run}/events",method="GET"} 1',
      'perdure_http_open_streams 1',
      expect.stringMatching(/^process_resident_memory_bytes \d+$/),
    ]),
  );
  expect(text).not.toMatch(new RegExp(`made-up|PURGE|${id}`));
  await stream.body?.cancel();
  await expect.poll(async () => (await scrape()).text, PATIENT).toContain('perdure_http_open_streams 0');

  expect((await (await openSite({ client })).ask('GET /metrics')).status).toBe(404);
});

test('serve has metrics, and is unready but still serves during its shutdown delay', async () => {
  const project = new Project();
  onTestFinished(() => project.close());
  const serve = project.launch(['serve', '--port', '0', '--shutdown-delay', '5m'], {
    env: namespaceVariables(temporal.env.options),
  });
  const [, url] = await serve.sees(/at (http:[\d/.:]+\d)/);
  const get = async (path: string) => (await fetch(url + path)).text();
  await expect.poll(() => get('/readyz'), PATIENT).toBe('ok\n');
  serve.child.kill('SIGTERM');
  await expect.poll(() => get('/readyz'), PATIENT).toBe('draining\n');
  expect(await get('/metrics')).toContain('{route="/readyz",method="GET",status="503"} 1');
});

test('Temporal is asked only about the open runs whose state a response shows', async () => {
  await temporal.env.startWorker({ agents: SHOP });
  for (const tenant of ['acme', 'acme', 'globex', 'globex', 'globex'])
    await nthWait(await temporal.env.client.start('clerk', { prompt: 'Go.', metadata: { tenant } }));
  const { front, client } = await watchedClient();
  await expect.poll(() => client.ping('temporal').then(() => true), PATIENT).toBe(true);
  const site = await openSite({
    client,
    authorize: (asked) => asked.kind !== 'run' || asked.run.metadata?.tenant === 'acme',
  });
  async function load(path: string) {
    front.calls.length = 0;
    const { body } = await site.ask(`GET /v1/${path}`);
    return { body, listed: body.items?.length, asked: front.calls.length };
  }

  expect(await load('costs')).toMatchObject({ body: { items: [{ agent: 'clerk', requests: 4 }] }, asked: 0 });
  const artifacts = await load('artifacts?name=order');
  expect(artifacts).toMatchObject({ listed: 2, asked: 0 });
  expect(await load(`artifacts/order/${artifacts.body.items[1].version}/lineage`)).toMatchObject({
    body: { loadedBy: [{}] },
    asked: 0,
  });
  expect(await load('waits')).toMatchObject({ listed: 2, asked: 2 });
  const runs = await load('runs');
  expect(runs).toMatchObject({ listed: 2, asked: 2 });

  await temporal.cli('workflow', 'terminate', '-w', runs.body.items[0].id);
  expect((await load('runs')).body.items).toMatchObject([{ state: 'cancelled' }, { state: 'waiting' }]);
});
