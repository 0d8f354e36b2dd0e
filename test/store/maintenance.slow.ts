import { spawn } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, connect } from 'perdure/client';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Project } from '../support/cli.js';
import { namespaceVariables, nthWait } from '../support/temporal.js';
import { newKey, rawText, tablesInUse } from './made-up-runs.js';
import { open } from './opening.js';
import { usePlaces } from './places.js';
import { broken, CANARY, echo, LARGE, portraitOf, shop } from './shop.js';

const { temporal, place, postgresStore } = usePlaces();

async function shopping(client: Client, id?: string) {
  const run = await client.start('shop', { id, prompt: CANARY, metadata: { tenant: 'acme' } });
  await run.approve((await nthWait(run)).id, { note: CANARY });
  await run.result();
  return run;
}

test('a deleted run leaves nothing in the file, its log, or Temporal', async () => {
  const { client, options, startWorker } = await place();
  await startWorker([shop, broken]);
  const run = await client.start('shop', { prompt: CANARY, metadata: { tenant: 'acme' } });
  const wait = await nthWait(run);
  await expect(client.data.delete(run.id, { histories: true })).rejects.toMatchObject({ code: 'run_live' });
  await run.approve(wait.id, { note: CANARY });
  await run.result();
  const failed = await client.start('broken', { id: 'odd "id" \\ é', prompt: 'Go.' });
  await failed.result().catch(() => failed.retry());
  await expect(failed.result()).rejects.toThrow(CANARY);
  const listed = () =>
    temporal
      .cli('workflow', 'list', '-q', `TaskQueue = "${options.taskQueue}"`, '-o', 'json')
      .then(JSON.parse);
  await expect.poll(listed, { timeout: 30_000 }).toHaveLength(4);

  const everything = { artifacts: true, histories: true };
  expect(await client.data.delete(run.id, everything)).toEqual([run.id, wait.runId]);
  await client.data.delete(failed.id, everything);
  await expect(run.status()).rejects.toMatchObject({ code: 'unknown_run' });
  await client.data.collect();
  expect(await tablesInUse(await open(options.store))).toEqual([]);
  for (const file of [options.store, `${options.store}-wal`])
    expect((await readFile(file)).includes(CANARY)).toBe(false);
  await expect.poll(listed, { timeout: 120_000, interval: 1000 }).toEqual([]);
});

test("a run's artifacts, forks and history outlive it by default, and its id is not reused unawares", async () => {
  const { client, startWorker } = await place();
  await startWorker([shop]);
  const run = await shopping(client);
  const fork = await run.fork({ from: 3 });
  await fork.result();
  const before = await portraitOf(fork);
  await temporal.history(run.id);
  expect(await client.data.prune({ olderThan: '1h' })).toMatchObject({ runs: 0 });
  expect(await client.data.prune({ olderThan: 1, dryRun: true })).toMatchObject({ runs: 2 });
  await client.data.delete(run.id);
  expect((await client.data.collect()).items).toBeGreaterThan(0);
  expect(await portraitOf(fork)).toEqual(before);
  expect(await client.artifacts.load('receipt')).toMatchObject({ value: { said: CANARY } });
  expect(await client.memory({ run: run.id }).list()).toEqual([]);
  await expect(run.status()).rejects.toMatchObject({ code: 'unknown_run' });
  await expect(shopping(client, run.id)).rejects.toThrow('has been deleted');
  await expect(client.data.delete(fork.id, { artifacts: 'false' as never })).rejects.toThrow(
    'must be a boolean',
  );
  await expect(client.data.prune({ olderThan: '30' as never })).rejects.toThrow('such as "30d"');
});

test('what only Temporal refers to survives collections while no worker is up', async () => {
  const { client, options, startWorker } = await place();
  const worker = await startWorker([shop]);
  const waiting = await client.start('shop', { prompt: 'Go.' });
  const wait = await nthWait(waiting);
  await worker.shutdown();
  const args = { to: `${LARGE}args` };
  expect(await waiting.approve(wait.id, { args, timeout: 1 })).toEqual({ status: 'queued' });
  const chat = client.conversation('echo', { id: `chat-${waiting.id}` });
  const message = { id: 'm', prompt: `${LARGE}message` };
  await chat.post(message);
  const large = await client.start('echo', { prompt: `${LARGE}request` });
  expect(await client.data.collect()).toEqual({ items: 0, bytes: 0 });

  await startWorker([shop, echo]);
  await Promise.all([waiting.result(), chat.send(message), large.result()]);
  expect((await client.wait(wait.id))?.decision).toMatchObject({ args });
  await client.data.collect();
  const { result } = JSON.parse(await temporal.cli('workflow', 'result', '-w', large.id, '-o', 'json'));
  const store = await open(options.store);
  expect(await store.read((db) => store.content.get(db, result.outputRef))).toEqual({ output: LARGE });
});

test('a retry that is waiting for a worker does not start a deleted run again', async () => {
  const { client, options, startWorker } = await place();
  const worker = await startWorker([broken]);
  const run = await client.start('broken', { prompt: 'Go.' });
  await temporal.history(run.id);
  await worker.shutdown();
  // This is the moment between a retry's start in Temporal and its record in the store.
  const { request } = await (await open(options.store)).read((db) =>
    db.selectFrom('runs').select('request').executeTakeFirstOrThrow(),
  );
  const input = JSON.stringify({ agent: 'broken', ref: request, retry: { number: 1 } });
  await temporal.cli(
    'workflow',
    'start',
    '--type',
    'agentRun',
    '-t',
    options.taskQueue,
    '-w',
    run.id,
    '-i',
    input,
  );
  await client.data.delete(run.id);
  await startWorker([broken]);
  expect(JSON.stringify((await temporal.history(run.id)).at(-1))).toContain('There is no run');
  expect(await client.runs()).toEqual([]);
});

test('a tree goes from SQLite to Postgres under other keys and back, reads the same, and can be forked', async () => {
  const source = await place({ encryption: { keys: [newKey()] } });
  const target = await place({ encryption: { keys: [newKey()] }, store: await postgresStore() });
  await Promise.all([source.startWorker([shop]), target.startWorker([shop])]);
  const run = await shopping(source.client);
  const [child] = await source.client.runs({ parent: run.id });
  const last = await place();
  for (const [from, to] of [
    [source, target],
    [target, last],
  ] as const) {
    expect(await to.client.data.import(from.client.data.export([run.id]))).toEqual({
      imported: [run.id],
      skipped: [],
    });
    await to.client.data.collect();
    for (const id of [run.id, child?.id ?? ''])
      expect(await portraitOf(to.client.run(id))).toEqual(await portraitOf(source.client.run(id)));
    expect(await to.client.runs({ metadata: { tenant: 'acme' } })).toHaveLength(1);
  }
  expect(await rawText(await open(target.options.store, target.options.encryption?.keys))).not.toContain(
    CANARY,
  );
  const fork = await target.client.run(run.id).fork({ from: 3 });
  expect((await fork.result()).output).toBe(`Goodbye, ${CANARY}`);
});

test('a worker with a retention prunes ended runs by itself, and leaves live ones', async () => {
  const { client, startWorker } = await place();
  await expect(startWorker([shop], { retention: 'soon' as never })).rejects.toThrow(
    'retention must be a duration',
  );
  await startWorker([shop, echo], { retention: '2s' });
  const live = await client.start('shop', { prompt: 'Go.' });
  const wait = await nthWait(live);
  await client.start('echo', { prompt: 'Go.' });
  await expect.poll(() => client.runs({ agent: 'echo' }), { timeout: 60_000 }).toEqual([]);
  await live.approve(wait.id);
  expect((await live.result()).output).toBe(`Goodbye, ${CANARY}`);
});

test.each(['SQLite', 'Postgres'])(
  'on %s, real runs and forks stay whole while another process collects',
  async (engine) => {
    const { client, options, startWorker } = await place(
      engine === 'Postgres' ? { store: await postgresStore() } : {},
    );
    await startWorker([shop]);
    const entry = new URL('../../dist/client.js', import.meta.url).href;
    const script = `const { data } = await (await import(process.argv[1])).connect({ store: process.argv[2] });
    for (;;) console.log((await data.collect()).items);`;
    const collector = spawn(process.execPath, ['--input-type=module', '-e', script, entry, options.store]);
    onTestFinished(() => void collector.kill());
    let said = '';
    collector.stdout.on('data', (text) => {
      said += text;
    });
    await vi.waitFor(() => expect(said).toContain('0'), { timeout: 60_000 });

    const survivors = new Map<string, unknown>();
    async function lineage(pauseMs: number) {
      for (let round = 0; round < 3; round++) {
        const run = await shopping(client);
        const fork = await run.fork({ from: 3 });
        await client.data.delete(run.id);
        await fork.result();
        if (round === 2) survivors.set(fork.id, await portraitOf(fork));
        else await client.data.delete(fork.id, { artifacts: true }).then(() => sleep(pauseMs));
      }
    }
    await Promise.all([0, 40, 150].map(lineage));
    expect([collector.exitCode, /[1-9]/.test(said)]).toEqual([null, true]);
    const reader = await connect(options);
    onTestFinished(() => reader.close());
    for (const [id, portrait] of survivors) expect(await portraitOf(reader.run(id))).toEqual(portrait);
  },
);

test('the commands make a key, rotate, export, import, delete and prune', async () => {
  const { client, options, startWorker } = await place();
  const worker = await startWorker([shop]);
  const run = await shopping(client);
  await worker.shutdown();
  const project = new Project();
  onTestFinished(() => project.close());
  Object.assign(project.env, { PERDURE_STORE: options.store, ...namespaceVariables(options) });
  const data = (...args: string[]) => project.run(['data', ...args]);

  const key = (await data('key')).stdout;
  project.write('keys', key);
  project.env.PERDURE_ENCRYPTION_KEYS_FILE = 'keys';
  expect((await data('rotate')).stdout).toMatch(
    /^Encrypted \d+ values\. The whole store has key [\da-f]{16}\.\n$/,
  );
  await data('collect', '--vacuum');
  for (const file of [options.store, `${options.store}-wal`])
    expect((await readFile(file)).includes(CANARY)).toBe(false);

  const exported = (await data('export', run.id)).stdout;
  project.write('cut.jsonl', exported.slice(0, -100));
  const elsewhere = ['--store', join(project.folder, 'other.db')];
  expect(await data('import', 'cut.jsonl', ...elsewhere)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('cut short'),
  });
  const imported = await project.run(['data', 'import', '-', ...elsewhere], { input: Buffer.from(exported) });
  expect(imported).toMatchObject({ code: 0, stdout: 'Imported 1 run.\n' });
  expect((await data('delete', run.id, ...elsewhere)).stdout).toBe(
    `Deleted run "${run.id}", and 1 run below it.\n`,
  );
  expect(JSON.parse((await data('prune', '--older-than', '1ms', '--json')).stdout)).toMatchObject({
    runs: 1,
  });

  project.write('keys', newKey());
  const refused = await project.run(['runs']);
  expect(refused).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^perdure: The store at .* which this process lacks\. .*\n$/),
  });
});
