import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { bundleWorkflowCode, DefaultLogger, NativeConnection, Worker } from '@temporalio/worker';
import { defineAgent, defineTool } from 'perdure';
import { payloadCodec } from 'perdure/client';
import { scriptedModel } from 'perdure/testing';
import { perdurePlugin } from 'perdure/worker';
import { expect, onTestFinished, test } from 'vitest';
import { call, calling, watchedTool } from '../support/agents.js';
import { Project } from '../support/cli.js';
import { namespaceVariables, nthWait } from '../support/temporal.js';
import { coping, world } from '../workflows/flow/definitions.js';
import { newKey, rawText } from './made-up-runs.js';
import { open } from './opening.js';
import { usePlaces } from './places.js';
import { broken, CANARY, portraitOf, shop } from './shop.js';

const { temporal, place, postgresStore } = usePlaces();

/** A run's histories, with what is in base64 decoded too. */
async function rawHistory(id: string): Promise<string> {
  await temporal.history(id);
  const text = (await temporal.env.histories(id)).join();
  return (
    text + [...text.matchAll(/"([\w+/=]{12,})"/g)].map(([, data = '']) => Buffer.from(data, 'base64')).join()
  );
}

const curious = defineAgent({
  name: 'curious',
  tools: [
    defineTool({ name: 'ask', input: { type: 'object' }, execute: (_, ctx) => ctx.ask(`Is it ${CANARY}?`) }),
  ],
  model: scriptedModel([calling(call('ask')), CANARY, CANARY]),
});

test.each([
  ['in the clear', 'SQLite', true],
  ['encrypted', 'SQLite', false],
  ['encrypted', 'Postgres', false],
])('%s on %s, the canary is found in the store and in histories: %s', async (_, engine, found) => {
  const keys = found ? undefined : [newKey()];
  const store = engine === 'Postgres' ? { store: await postgresStore() } : {};
  const { client, options, startWorker } = await place({ ...store, encryption: keys && { keys } });
  await startWorker([shop, broken, curious]);
  const run = await client.start('shop', { prompt: CANARY, instructions: CANARY });
  const wait = await nthWait(run);
  await run.approve(wait.id, { args: { to: `${CANARY}s` }, note: CANARY, by: CANARY });
  expect((await run.result()).output).toBe(`Goodbye, ${CANARY}`);
  const failed = await client.start('broken', { prompt: 'Go.' });
  await expect(failed.result()).rejects.toThrow(CANARY);
  const chat = client.conversation('curious', { id: `chat-${run.id}` });
  await chat.post(CANARY);
  await chat.answer((await nthWait(chat)).id, CANARY);
  await chat.send(CANARY);
  await chat.finish();

  for (const id of [run.id, wait.runId, failed.id, chat.id])
    expect([id, (await rawHistory(id)).includes(CANARY)]).toEqual([id, found]);
  const raw = await rawText(await open(options.store, keys));
  expect([raw.includes(CANARY), raw.includes(keys?.[0] ?? 'no key')]).toEqual([found, false]);
  if (engine === 'SQLite') expect((await readFile(`${options.store}-wal`)).includes(CANARY)).toBe(found);
});

test('the temporal CLI starts and decides in the clear, and the codec reads the result', async () => {
  const encryption = { keys: [newKey()] };
  const { client, options, startWorker } = await place({ encryption });
  await startWorker([shop]);
  const input = JSON.stringify({ agent: 'shop', prompt: 'Go.' });
  await temporal.cli(
    'workflow',
    'start',
    '--type',
    'agentRun',
    '-t',
    options.taskQueue,
    '-w',
    'plain',
    '-i',
    input,
  );
  const { id: waitId } = await nthWait(client.run('plain'));

  const project = new Project();
  onTestFinished(() => project.close());
  const env = { ...namespaceVariables(options), PERDURE_TASK_QUEUE: options.taskQueue };
  const replayed = await project.run(['replay'], {
    env: { ...env, PERDURE_ENCRYPTION_KEYS: encryption.keys.join() },
  });
  expect(replayed).toMatchObject({ code: 0, stdout: expect.stringContaining('Checked 2 runs') });
  expect(await project.run(['replay'], { env })).toMatchObject({ code: 1 });

  const signal = (...args: string[]) =>
    temporal.cli('workflow', 'signal', '-w', 'plain', '--name', 'decide', ...args);
  await signal('-i', '"forged"', '--input-meta', 'encoding=binary/perdure-encrypted');
  await signal('-i', JSON.stringify({ waitId, approved: true }));
  const connection = await Connection.connect({ address: options.address });
  onTestFinished(() => connection.close());
  const own = new Client({
    connection,
    namespace: options.namespace,
    dataConverter: { payloadCodecs: [payloadCodec(encryption)] },
  });
  expect(await own.workflow.getHandle('plain').result()).toMatchObject({ output: `Goodbye, ${CANARY}` });
});

test('a run that waits is carried from the clear through two keys, and the old ones can then be dropped', async () => {
  const [first, second] = [newKey(), newKey()];
  const plain = await place();
  const { store, taskQueue } = plain.options;
  const under = (...keys: string[]) => place({ store, taskQueue, encryption: { keys } });
  let worker = await plain.startWorker([shop]);
  const { id } = await plain.client.start('shop', { prompt: CANARY });
  const wait = await nthWait(plain.client.run(id));
  await worker.shutdown();

  const one = await under(first);
  await one.client.data.rotate();
  expect(await one.client.run(id).approve(wait.id, { timeout: 1 })).toEqual({ status: 'queued' });
  const unopened = await one.client.start('curious', { prompt: 'Go.' });
  const two = await under(second, first);
  await two.client.data.rotate();
  // The first key is dropped too soon here, since Temporal has an open run under it.
  expect((await (await under(second)).client.runs()).map((run) => run.id)).toContain(unopened.id);
  worker = await two.startWorker([shop]);
  await Promise.all([two.client.data.rotate(), two.client.run(id).result()]);
  const portrait = await portraitOf(two.client.run(id));
  expect(await portraitOf((await under(second)).client.run(id))).toEqual(portrait);
  await expect(under(first)).rejects.toMatchObject({ code: 'store_mismatch' });
  await expect(plain.startWorker([shop])).rejects.toThrow('which this process lacks');
});

test.each([
  ['no key', false],
  ['another key', true],
])('a worker with %s leaves runs intact, and spends none of their attempts', async (_, keyed) => {
  const old = keyed ? [newKey()] : [];
  const stale = await place(keyed ? { encryption: { keys: old } } : {});
  const { store, taskQueue } = stale.options;
  const side = `${taskQueue}-side`;
  const { tool, starts } = watchedTool('pay', { policy: { attempts: 1 }, taskQueue: side });
  const payer = defineAgent({
    name: 'payer',
    tools: [tool],
    model: scriptedModel([calling(call('pay')), 'Paid.']),
  });
  const unfit = [await stale.startWorker([payer]), await stale.startWorker([payer], { taskQueue: side })];
  const fit = await place({ store, taskQueue, encryption: { keys: [newKey(), ...old] } });
  const run = await fit.client.start('payer', { prompt: 'Go.' });
  const history = async () => (await temporal.env.histories(run.id)).join();

  await expect.poll(history, { timeout: 30_000 }).toContain('WORKFLOW_TASK_FAILED');
  await unfit[0]?.shutdown();
  await fit.startWorker([payer]);
  await expect.poll(history, { timeout: 60_000 }).toContain('perdure.awaitWorker');
  expect([(await run.status()).state, starts]).toEqual(['running', []]);
  await unfit[1]?.shutdown();
  await fit.startWorker([payer], { taskQueue: side });
  expect([(await run.result()).output, starts]).toEqual(['Paid.', [{}]]);
});

test("a flow's unhandled failure is known from an encrypted history at its second delivery", async () => {
  const { client, startWorker } = await place({ encryption: { keys: [newKey()] } });
  await startWorker([coping]);
  world.down.add('primary');
  const run = await client.start(coping, { context: 'unhandled' });
  await expect(run.result({ signal: AbortSignal.timeout(120_000) })).rejects.toThrow('primary is down');
});

test('the plugin and schedules encrypt too, and a bundle that would not is refused', async () => {
  const encryption = { keys: [newKey()] };
  const { client, options } = await place({ encryption });
  const { store, taskQueue, address, namespace, home } = options;
  const connection = await NativeConnection.connect({ address });
  onTestFinished(() => connection.close());
  const plugins = [perdurePlugin({ agents: [broken], store, encryption })];
  const workflowsPath = join(home, 'none.mjs');
  await writeFile(workflowsPath, 'export {};');
  const bundling = { workflowsPath, logger: new DefaultLogger('ERROR') };
  const workflowBundle = await bundleWorkflowCode({
    ...bundling,
    plugins: [perdurePlugin({ agents: [broken] })],
  });
  await expect(Worker.create({ connection, namespace, taskQueue, workflowBundle, plugins })).rejects.toThrow(
    'unencrypted',
  );

  const schedule = { id: 'nightly', cron: '0 0 1 1 *', prompt: `${CANARY} `.repeat(7000) };
  await client.schedules.set('broken', schedule);
  expect(await client.data.collect()).toEqual({ items: 0, bytes: 0 });
  await expect.poll(() => client.schedules.list()).toMatchObject([{ id: 'nightly' }]);
  const neighbour = (await place()).client;
  expect(await neighbour.schedules.list()).toEqual([]);
  await expect(neighbour.schedules.get('nightly')).rejects.toThrow('Schedule "nightly" cannot be read');
  await client.schedules.trigger('nightly');
  const sealing = await bundleWorkflowCode({ ...bundling, plugins });
  const worker = await Worker.create({ connection, namespace, taskQueue, workflowBundle: sealing, plugins });
  await worker.runUntil(async () => {
    await expect
      .poll(() => client.runs({ state: 'failed' }), { timeout: 60_000 })
      .toMatchObject([{ error: { code: 'tool_failed' } }]);
    const [run] = await client.runs();
    expect(await rawHistory(run?.id ?? '')).not.toContain(CANARY);
  });
});
