import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Client, Connection } from '@temporalio/client';
import { type Payload, type PayloadCodec, RawValue } from '@temporalio/common';
import {
  bundleWorkflowCode,
  DefaultLogger,
  NativeConnection,
  Worker,
  type WorkerOptions,
} from '@temporalio/worker';
import { defineAgent, defineTool } from 'perdure';
import { connect } from 'perdure/client';
import { functionModel } from 'perdure/testing';
import { perdurePlugin } from 'perdure/worker';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { setUpRuntime } from '../../src/worker/logging.js';
import { call, calling, saidIn } from '../support/agents.js';
import { eventually } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { nthWait, useTemporal } from '../support/temporal.js';
import { acting, publishing } from '../workflows/flow/definitions.js';

const temporal = useTemporal();
const fixture = (name: string) => fileURLToPath(new URL(`./fixtures/${name}`, import.meta.url));
const workflowsPath = fixture('host-workflows.ts');
const activities = { lookUp: async (id: string) => `order ${id}` };
const logger = new DefaultLogger('ERROR', () => undefined);
const helper = defineAgent({
  name: 'helper',
  tools: [defineTool({ name: 'think', execute: () => 'Hm.' })],
  model: functionModel(({ messages }, { step }) =>
    step === 1 ? calling(call('think')) : `About ${saidIn(messages)[0]}`,
  ),
});
const agents = [helper, acting];

/** It refuses a payload that it did not encode, so none can pass it by. */
const codec: PayloadCodec = {
  encode: async (payloads) =>
    payloads.map((payload) => flip(payload, { ...payload.metadata, flipped: Buffer.from('1') })),
  decode: async (payloads) =>
    payloads.map((payload) => {
      const { flipped, ...metadata } = payload.metadata ?? {};
      if (!flipped) throw new Error('This payload was not encoded.');
      return flip(payload, metadata);
    }),
};
const flip = ({ data }: Payload, metadata: Payload['metadata']) => ({
  metadata,
  data: Uint8Array.from(data ?? [], (byte) => ~byte),
});

let connection: NativeConnection;
let clientConnection: Connection;
beforeAll(async () => {
  setUpRuntime({ logLevel: 'error' });
  connection = await NativeConnection.connect({ address: temporal.env.options.address });
  clientConnection = await Connection.connect({ address: temporal.env.options.address });
});
afterAll(() => Promise.all([connection.close(), clientConnection.close()]));

async function host(options: Partial<WorkerOptions>, store = temporal.env.options.store) {
  const taskQueue = randomUUID();
  const { namespace } = temporal.env.options;
  const { dataConverter } = options;
  const worker = await Worker.create({ connection, namespace, taskQueue, activities, ...options });
  const { workflow } = new Client({ connection: clientConnection, namespace, dataConverter });
  const client = await connect({
    ...temporal.env.options,
    store,
    taskQueue,
    payloadCodecs: dataConverter?.payloadCodecs,
  });
  onTestFinished(() => client.close());
  const start = (type: string, ...args: unknown[]) =>
    workflow.start(type, { taskQueue, workflowId: randomUUID(), args });
  const execute = async (type: string, ...args: unknown[]) => (await start(type, ...args)).result();
  return { worker, client, workflow, start, execute, taskQueue };
}

test('the host keeps its workflows, activities, interceptors, converter and codec, and its workflow runs an agent', async () => {
  const seen = new Set<string>();
  const plugins = [
    perdurePlugin({
      agents,
      store: temporal.env.options.store,
      throttles: { tools: { think: { concurrency: 1 } } },
    }),
  ];
  const dataConverter = { payloadCodecs: [codec], payloadConverterPath: fixture('host-converter.cjs') };
  const { worker, client, workflow, start, execute, taskQueue } = await host({
    workflowsPath,
    plugins,
    dataConverter,
    interceptors: {
      workflowModules: [workflowsPath],
      activity: [
        ({ info }) => {
          seen.add(`${info.activityType} ${info.taskQueue}`);
          return {};
        },
      ],
    },
  });
  const parent = await start('order', 'A-1');
  await worker.runUntil(async () => {
    expect(await parent.result()).toBe('About order A-1!');
    expect(await client.run(`${parent.workflowId}-agent`).status()).toMatchObject({ state: 'completed' });
    expect(await execute('double', 21n)).toBe(42n);
    expect(await execute('other')).toBe('no other');
    expect((await (await client.start(acting, { context: [['a']] })).result()).output).toEqual([['a']]);

    await client.schedules.set(helper, { id: 'coded', cron: '@yearly', prompt: 'the year' });
    await client.schedules.trigger('coded');
    const id = await eventually(
      async () => (await client.schedules.get('coded')).recentRuns[0],
      () => 'its run',
    );
    expect((await client.run(id).result()).output).toBe('About the year');
  });
  expect([...seen]).toEqual(
    expect.arrayContaining([
      `lookUp ${taskQueue}`,
      `perdure.model ${taskQueue}`,
      `perdure.tool ${taskQueue}/tool/think`,
    ]),
  );

  const id = `${parent.workflowId}-agent`;
  await Worker.runReplayHistory({ plugins, dataConverter }, await workflow.getHandle(id).fetchHistory(), id);
});

test("a signal that cannot be decoded is passed over in a run, and is still an error in the host's workflow", async () => {
  const plugins = [perdurePlugin({ agents, store: temporal.env.options.store })];
  const { worker, client, workflow, start } = await host({ workflowsPath, plugins });
  const garbled = RawValue.fromPayload({
    metadata: { encoding: Buffer.from('json/plain') },
    data: Buffer.from('{'),
  });
  await worker.runUntil(async () => {
    const run = await client.start(acting, { context: [['pay']] });
    const wait = await nthWait(run);
    await workflow.getHandle(run.id).signal('decide', garbled);
    await run.approve(wait.id);
    expect((await run.result()).output).toEqual([['pay']]);

    const listener = await start('listen');
    await listener.signal('hear', garbled);
    const failed = async () =>
      (await listener.fetchHistory()).events?.find((event) => event.workflowTaskFailedEventAttributes);
    expect(JSON.stringify(await eventually(failed, () => 'a failed task'))).toContain('JSON');
    await listener.terminate();
  });
});

test('a bundle that was built with the plugin serves, and one that lacks a flow is refused', async () => {
  const folder = await scratch();
  const store = join(folder, 'store.db');
  const plugins = [perdurePlugin({ agents, store })];
  const { code } = await bundleWorkflowCode({ workflowsPath, plugins, logger });
  expect(existsSync(store)).toBe(false);
  const workflowBundle = { codePath: join(folder, 'bundle.js') };
  await writeFile(workflowBundle.codePath, code);
  const { worker, execute } = await host({ workflowBundle, plugins }, store);
  expect(await worker.runUntil(execute('order', 'B-2'))).toBe('About order B-2');
  await expect(
    host({ workflowBundle, plugins: [perdurePlugin({ agents: [publishing], store })] }),
  ).rejects.toThrow('lacks publish. Give this plugin to bundleWorkflowCode');
});

test('one plugin serves two workers that have no workflows, and each closes its store when it stops', async () => {
  const store = join(await scratch(), 'store.db');
  const plugins = [perdurePlugin({ agents, store })];
  const queues = ['first', 'second'];
  const workers: Worker[] = [];
  for (const taskQueue of queues) workers.push(await Worker.create({ connection, taskQueue, plugins }));
  const { workflow } = new Client({ connection: clientConnection });
  for (const [index, worker] of workers.entries()) {
    // SQLite removes its log when the last connection closes.
    expect(existsSync(`${store}-wal`)).toBe(true);
    const options = {
      taskQueue: queues[index] as string,
      workflowId: randomUUID(),
      args: [{ agent: 'helper', prompt: 'it' }],
    };
    expect(await worker.runUntil(workflow.execute('agentRun', options))).toMatchObject({
      output: 'About it',
    });
  }
  expect(existsSync(`${store}-wal`)).toBe(false);
});

test('workflows that were compiled to CommonJS are kept', async () => {
  const path = join(await scratch(), 'workflows.js');
  await writeFile(
    path,
    'Object.defineProperty(exports, "__esModule", { value: true }); exports.one = async () => 1; exports.default = async () => 2;',
  );
  const { worker, execute } = await host({
    workflowsPath: path,
    plugins: [perdurePlugin({ agents, store: temporal.env.options.store })],
  });
  expect(await worker.runUntil(Promise.all([execute('one'), execute('other')]))).toEqual([1, 2]);
});

test.each([
  'export async function actions() {}',
  'Object.defineProperty(exports, "__esModule", { value: true }); exports.actions = async () => {};',
])("a workflow of the host's that has a flow's name is refused: %s", async (source) => {
  const path = join(await scratch(), 'workflows.js');
  await writeFile(path, source);
  const logged: string[] = [];
  const listening = new DefaultLogger('ERROR', ({ message }) => logged.push(message));
  await expect(
    bundleWorkflowCode({ workflowsPath: path, plugins: [perdurePlugin({ agents })], logger: listening }),
  ).rejects.toThrow();
  expect(logged.join()).toContain('Flow "actions" has the name of another workflow');
});

test("an activity of the host's that has the name of a flow's is refused", async () => {
  const plugins = [perdurePlugin({ agents: [publishing], store: temporal.env.options.store })];
  await expect(host({ plugins, activities: { stamp: async () => 1 } })).rejects.toThrow(
    'Two activities are named "stamp"',
  );
});
