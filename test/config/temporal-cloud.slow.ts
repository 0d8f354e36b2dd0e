import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { defineAgent, defineTool } from 'perdure';
import { type ConnectionOptions, connect } from 'perdure/client';
import { scriptedModel } from 'perdure/testing';
import { createWorker } from 'perdure/worker';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { call, calling } from '../support/agents.js';
import { nthWait, useTemporal } from '../support/temporal.js';
import { type Demands, makeCertificates, SERVER_NAME, startFront } from '../support/temporal-front.js';

const KEY = 'right-key-0123456789';
const WRONG = 'wrong-key-9876543210';
const temporal = useTemporal();
const folder = mkdtempSync(join(tmpdir(), 'perdure-tls-'));
const path = (name: string) => join(folder, name);
const read = (name: string) => readFileSync(path(name));
beforeAll(() => makeCertificates(folder));
afterEach(() => void vi.unstubAllEnvs());
afterAll(() => rmSync(folder, { recursive: true }));

const agent = defineAgent({
  name: 'asker',
  model: scriptedModel([calling(call('check')), 'Done.']),
  tools: [
    defineTool({ name: 'check', execute: (_, ctx) => ctx.control.askInline('Sure?', { type: 'string' }) }),
  ],
});

const trust = { TEMPORAL_TLS_SERVER_CA_CERT_PATH: path('ca.pem'), TEMPORAL_TLS_SERVER_NAME: SERVER_NAME };
const pair = (name: string, key = name) => ({
  TEMPORAL_TLS_CLIENT_CERT_PATH: path(`${name}.pem`),
  TEMPORAL_TLS_CLIENT_KEY_PATH: path(`${key}.key`),
});

async function behind(demands: Demands, variables: Record<string, string>) {
  const front = await startFront(folder, temporal.env.options.address, demands);
  onTestFinished(front.close);
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  return {
    front,
    options: { ...temporal.env.options, address: front.address, taskQueue: crypto.randomUUID() },
  };
}

const tlsOptions = () => ({ serverRootCACertificate: read('ca.pem'), serverNameOverride: SERVER_NAME });
test.each<[string, Demands, Record<string, string>, () => ConnectionOptions]>([
  ['an API key in the environment', { apiKey: KEY }, { ...trust, TEMPORAL_API_KEY: `${KEY}\n` }, () => ({})],
  ['an API key as an option', { apiKey: KEY }, {}, () => ({ apiKey: KEY, tls: tlsOptions() })],
  [
    'mTLS in the environment',
    { certificate: true },
    { ...trust, ...pair('client'), TEMPORAL_API_KEY: '' },
    () => ({}),
  ],
  [
    'mTLS as an option',
    { certificate: true },
    {},
    () => ({
      tls: { ...tlsOptions(), clientCertPair: { crt: read('client.pem'), key: read('client.key') } },
    }),
  ],
])(
  '%s serves the client, the worker and the client of its activities',
  async (_, demands, variables, more) => {
    const { front, options } = await behind(demands, variables);
    const worker = await createWorker({ ...options, ...more(), agents: [agent], logLevel: 'error' });
    const client = await connect({ ...options, ...more() });
    void worker.run();
    try {
      const run = await client.start(agent, { prompt: 'Go.' });
      const wait = await nthWait(run);
      // Nothing has been answered yet, so this signal is the activity's, which tells the workflow of its question.
      await expect.poll(() => front.passed.has('SignalWorkflowExecution'), { timeout: 30_000 }).toBe(true);
      await run.answer(wait.id, 'Yes.');
      expect((await run.result()).output).toBe('Done.');
    } finally {
      await Promise.all([worker.shutdown(), client.close()]);
    }
  },
);

async function refusals(options: ConnectionOptions): Promise<unknown[]> {
  const starting = async () => {
    const client = await connect(options);
    await client.start(agent, { prompt: 'Go.' }).finally(() => client.close());
  };
  const serving = async () =>
    (await createWorker({ ...options, agents: [agent], logLevel: 'error' })).shutdown();
  return [await starting().catch((error) => error), await serving().catch((error) => error)];
}

test.each<[string, Demands, Record<string, string>, RegExp]>([
  ['no key', { apiKey: KEY }, trust, /wants an API key/],
  ['a wrong key', { apiKey: KEY }, { ...trust, TEMPORAL_API_KEY: WRONG }, /API key was not accepted/],
  [
    'a key for another namespace',
    { apiKey: KEY, late: true },
    { ...trust, TEMPORAL_API_KEY: WRONG },
    /do not allow this in namespace "test-[\da-f-]{36}"/,
  ],
  ['a key of two lines', { apiKey: KEY }, { ...trust, TEMPORAL_API_KEY: `${WRONG}\n${WRONG}` }, /one line/],
  ['no certificate', { certificate: true }, trust, /client certificate/],
  [
    "a stranger's certificate",
    { certificate: true },
    { ...trust, ...pair('stranger') },
    /client certificate/,
  ],
  [
    'the key of another certificate',
    { certificate: true },
    { ...trust, ...pair('client', 'stranger') },
    /not the key of/,
  ],
  [
    'a certificate with no key',
    { certificate: true },
    { ...trust, TEMPORAL_TLS_CLIENT_CERT_PATH: path('client.pem') },
    /Set TEMPORAL_TLS_CLIENT_KEY_PATH/,
  ],
  [
    'a key in place of its path',
    { certificate: true },
    { ...pair('client'), TEMPORAL_TLS_CLIENT_KEY_PATH: WRONG },
    /KEY_PATH names no file/,
  ],
  ['a CA that is no certificate', {}, { TEMPORAL_TLS_SERVER_CA_CERT_DATA: WRONG }, /CA certificate .* PEM/],
  [
    'an unknown server',
    {},
    { ...trust, TEMPORAL_TLS_SERVER_CA_CERT_PATH: path('other-ca.pem') },
    /not trusted/,
  ],
  ['a server of another name', {}, { ...trust, TEMPORAL_TLS_SERVER_NAME: 'other.test' }, /for another name/],
  ['no TLS', {}, {}, /TLS/],
])('%s is refused with the cause, and no secret', async (_, demands, variables, cause) => {
  const { front, options } = await behind(demands, variables);
  for (const error of await refusals(options)) {
    expect.soft(error).toMatchObject({ name: 'PerdureError', message: expect.stringMatching(cause) });
    expect(inspect(error, { depth: 9 })).not.toMatch(/wrong-key|PRIVATE KEY/);
  }
  expect(front.passed).not.toContain('StartWorkflowExecution');
});

test('a key for a server without TLS is refused with the cause', async () => {
  for (const error of await refusals({ ...temporal.env.options, apiKey: KEY }))
    expect.soft(error).toMatchObject({ message: expect.stringContaining('does not speak TLS') });
});

test('a namespace that does not exist is named', async () => {
  for (const error of await refusals({ ...temporal.env.options, namespace: 'absent' }))
    expect.soft(error).toMatchObject({ message: expect.stringContaining('has no namespace "absent"') });
});

test('a broken profile file is not quoted', async () => {
  writeFileSync(path('temporal.toml'), `[profile.default]\napi_key = "${WRONG}\n`);
  vi.stubEnv('TEMPORAL_CONFIG_FILE', path('temporal.toml'));
  const error = await connect(temporal.env.options).catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'invalid_input' });
  expect(inspect(error)).not.toContain(WRONG);
});
