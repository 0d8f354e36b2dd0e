import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, readFileSync } from 'node:fs';
import { connect as connectSocket } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { createServer } from 'node:tls';
import { defineAgent, defineModel } from 'perdure';
import { connect } from 'perdure/client';
import { scriptedModel } from 'perdure/testing';
import { createWorker } from 'perdure/worker';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../src/temporal/embedded/server.js';
import { folderWith } from '../setup/processes.js';
import { Project } from '../support/cli.js';
import { startProvider } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';
import { useTemporal } from '../support/temporal.js';
import { startFront } from '../support/temporal-front.js';

const temporal = useTemporal();
afterEach(() => void vi.unstubAllEnvs());

/** A folder with a self-signed certificate for `localhost`, under the names that `startFront` reads. */
function certificateFolder(): string {
  const cwd = folderWith();
  const request =
    'req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost -keyout server.key -out server.pem';
  const extensions = ['subjectAltName=DNS:localhost', 'basicConstraints=CA:FALSE'].flatMap((each) => [
    '-addext',
    each,
  ]);
  execFileSync('openssl', [...request.split(' '), ...extensions], { cwd, stdio: 'pipe' });
  copyFileSync(join(cwd, 'server.pem'), join(cwd, 'ca.pem'));
  return cwd;
}

test('the CLI tunnels to a provider through the proxy in .env, and reaches its embedded Temporal directly', async () => {
  const [proxy, provider, project] = [
    await startProxy('ann:s3cret'),
    await startProvider(() => 'Hello.'),
    new Project(),
  ];
  onTestFinished(() => project.close().then(provider.close));
  const folder = certificateFolder();
  const [cert, key] = ['server.pem', 'server.key'].map((name) => readFileSync(join(folder, name)));
  const front = createServer({ cert, key }, (socket) => {
    const onward = connectSocket(Number(new URL(provider.options.baseUrl).port), '127.0.0.1');
    pipeline(socket, onward, socket, () => undefined);
  });
  const port = await freePort();
  await once(front.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => void front.close());

  project.write('.env', `https_proxy=http://ann:s3cret@${proxy.host}\nPERDURE_TEMPORAL_PROXY=${proxy.url}`);
  project.write('agent.yaml', 'name: greeter\nmodel: openai-compatible:small\n');
  const env = {
    OPENAI_COMPATIBLE_BASE_URL: `https://localhost:${port}/v1`,
    NODE_EXTRA_CA_CERTS: join(folder, 'ca.pem'),
  };
  const { stdout, stderr } = await project.run(['run', 'greeter', 'Hi', '--agents', 'agent.yaml'], { env });
  expect(stdout, stderr).toContain('Hello.');
  expect(proxy.seen).toEqual([`CONNECT localhost:${port}`]);
});

test("only a worker with useEnvProxy follows the variables, and the application's fetch does not", async () => {
  const [proxy, provider] = [await startProxy(), await startProvider(() => 'Hello.')];
  onTestFinished(provider.close);
  vi.stubEnv('http_proxy', proxy.url);
  const agent = defineAgent({ name: 'greeter', model: defineModel('openai:gpt-6.1-sol', provider.options) });
  const [proxied, plain] = [await temporal.serve(agent, { useEnvProxy: true }), await temporal.serve(agent)];

  await (await plain.start()).result();
  await (await fetch(provider.options.baseUrl, { method: 'POST', body: '{}' })).text();
  expect(proxy.seen).toEqual([]);
  expect((await (await proxied.start()).result()).output).toBe('Hello.');
  expect(proxy.seen).toEqual([expect.stringMatching(/^POST .*responses$/)]);
});

test('the client and the worker reach Temporal through its proxy, and check the name of the server', async () => {
  const [proxy, folder] = [await startProxy('ann:p@ss:word'), certificateFolder()];
  const front = await startFront(folder, temporal.env.options.address, {});
  onTestFinished(front.close);
  vi.stubEnv('PERDURE_TEMPORAL_PROXY', `http://ann:p%40ss:word@${proxy.host}`);
  const address = front.address.replace('127.0.0.1', 'localhost');
  const tls = { serverRootCACertificate: readFileSync(join(folder, 'ca.pem')) };
  const options = { ...temporal.env.options, address, tls, taskQueue: 'proxied' };
  const agent = defineAgent({ name: 'greeter', model: scriptedModel(['Hello.']) });

  const worker = await createWorker({ ...options, agents: [agent], logLevel: 'error' });
  void worker.run();
  const client = await connect(options);
  try {
    expect(proxy.seen.splice(0)).toContain(`CONNECT ${address}`);
    expect((await (await client.start(agent, { prompt: 'Hi' })).result()).output).toBe('Hello.');
    expect(proxy.seen).toContain(`CONNECT ${address}`);
  } finally {
    await client.close();
    await worker.shutdown();
  }
});

test("Temporal's proxy is named when it is down, without its password", async () => {
  const down = `127.0.0.1:${await freePort()}`;
  const options = { ...temporal.env.options, temporalProxy: `ann:hush@${down}` };
  const client = await connect(options);
  onTestFinished(() => client.close());
  const agents = [defineAgent({ name: 'greeter', model: scriptedModel([]) })];
  for (const attempt of [() => client.schedules.list(), () => createWorker({ ...options, agents })]) {
    const { message } = await attempt().catch((error) => error);
    expect(message).toContain(`cannot be reached through the proxy ${down}`);
    expect(message).not.toContain('hush');
  }
});
