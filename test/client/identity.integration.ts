import { join } from 'node:path';
import { defineAgent } from 'perdure';
import { connect } from 'perdure/client';
import { scriptedModel } from 'perdure/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/temporal/embedded/server.js';
import { call, calling, failureOf, watchedModel, watchedTool } from '../support/agents.js';
import { newEnvironment, nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

function gated() {
  const { model, requests } = watchedModel([calling(call('look')), calling(call('pay')), 'Done.']);
  const [look, pay] = [watchedTool('look'), watchedTool('pay', { approval: true, policy: { attempts: 1 } })];
  const agent = defineAgent({ name: 'a', model, tools: [look.tool, pay.tool] });
  return { agent, work: () => [requests.length, look.starts.length, pay.starts.length] };
}

async function clientOf(options: Parameters<typeof connect>[0]) {
  const client = await connect(options);
  onTestFinished(() => client.close());
  return client;
}

describe('starting with an id that exists', () => {
  test('attaches while it runs, returns its result afterwards, and refuses another input', async () => {
    const { agent, work } = gated();
    const { start } = await temporal.serve(agent);
    const input = { id: 'ticket-7', prompt: 'Go.', context: { a: 1, b: 2 } };
    const [first] = await Promise.all([start(input), start(input), start(input)]);
    const wait = await nthWait(first);
    await expect(start({ ...input, prompt: 'Stop.' })).rejects.toMatchObject({ code: 'run_conflict' });
    await (await start({ ...input, context: { b: 2, a: 1 } })).approve(wait.id);
    expect(await (await start(input)).result()).toEqual(await first.result());
    await expect(start({ ...input, context: {} })).rejects.toMatchObject({ code: 'run_conflict' });
    expect(work()).toEqual([3, 1, 1]);
  });

  test('with two inputs at once starts only one', async () => {
    const { client } = await temporal.queue();
    const results = await Promise.allSettled(
      ['One.', 'Two.'].map((prompt) => client.start('a', { id: 'contested', prompt })),
    );
    expect(
      results.map((result) => (result.status === 'rejected' ? result.reason.code : 'started')).sort(),
    ).toEqual(['run_conflict', 'started']);
  });

  test('holds between the client and the temporal CLI, in both directions', async () => {
    const { model, requests } = watchedModel(['Done.']);
    const { client, options, startWorker } = await temporal.queue();
    const plain = (command: string, prompt: string) =>
      temporal.cli(
        'workflow',
        command,
        '--type',
        'agentRun',
        '-t',
        options.taskQueue,
        '-w',
        'mixed',
        '-o',
        'json',
        '--input',
        JSON.stringify({ agent: 'a', prompt }),
      );
    await plain('start', 'Go.');
    expect(await client.run('mixed').status()).toMatchObject({ state: 'running', agent: 'a', step: 0 });
    await expect(client.start('a', { id: 'mixed', prompt: 'Stop.' })).rejects.toMatchObject({
      code: 'run_conflict',
    });
    const run = await client.start('a', { id: 'mixed', prompt: 'Go.' });
    await startWorker([defineAgent({ name: 'a', model })]);
    await temporal.history(run.id);

    expect(JSON.parse(await plain('execute', 'Go.')).result).toEqual(await run.result());
    await expect(plain('execute', 'Stop.')).rejects.toMatchObject({
      stdout: expect.stringContaining('different input'),
    });
    expect([(await run.status()).state, requests.length]).toEqual(['completed', 1]);
  });

  test('returns a stored result, and resumes an unfinished run, after Temporal has forgotten them', async () => {
    const { agent, work } = gated();
    const { start, worker, options } = await temporal.serve(agent);
    const [done, open] = [
      await start({ id: 'done', prompt: 'Go.' }),
      await start({ id: 'open', prompt: 'Go.' }),
    ];
    await done.approve((await nthWait(done)).id);
    const [result, wait] = [await done.result(), await nthWait(open)];
    await worker.shutdown();
    expect(work()).toEqual([5, 2, 1]);

    const blank = await newEnvironment();
    const client = await connect({ ...blank.options, store: options.store });
    onTestFinished(() => client.close().then(blank.close));
    expect(await (await client.start('a', { id: 'done', prompt: 'Go.' })).result()).toEqual(result);
    await expect(client.start('a', { id: 'done', prompt: 'Stop.' })).rejects.toMatchObject({
      code: 'run_conflict',
    });
    expect((await failureOf(client.run('open').result())).code).toBe('run_lost');
    expect((await open.status()).state).toBe('waiting');

    await blank.startWorker({ agents: [agent], store: options.store });
    const resumed = await client.start('a', { id: 'open', prompt: 'Go.' });
    await resumed.approve(wait.id);
    expect(await resumed.result()).toEqual(result);
    expect(work()).toEqual([6, 2, 2]);

    await start({ id: 'dropped', prompt: 'Go.' });
    await client.run('dropped').cancel();
    expect((await (await client.start('a', { id: 'dropped', prompt: 'Go.' })).status()).state).toBe(
      'cancelled',
    );
  });
});

describe('a run and a process with another store', () => {
  const status = async (id: string) =>
    JSON.parse(await temporal.cli('workflow', 'query', '-w', id, '--name', 'status', '-o', 'json'))
      .queryResult[0];

  test('a client refuses, and a worker leaves the run intact for one that has the right store', async () => {
    const { agent, work } = gated();
    const { start, worker, startWorker, options } = await temporal.serve(agent);
    const run = await start({ id: 'housed', prompt: 'Go.' });
    const wait = await nthWait(run);
    await worker.shutdown();

    const store = join(options.home, 'other.db');
    const stranger = await clientOf({ ...options, store });
    const mismatch = { code: 'store_mismatch', message: expect.stringContaining('other.db') };
    await expect(stranger.run('housed').result()).rejects.toMatchObject(mismatch);
    await expect(stranger.run('housed').cancel()).rejects.toMatchObject(mismatch);
    await expect(stranger.start('a', { id: 'housed', prompt: 'Go.' })).rejects.toMatchObject(mismatch);

    const wrong = await startWorker([agent], { store });
    const fresh = await start();
    expect((await run.approve(wait.id, { timeout: 100 })).status).toBe('queued');
    for (const { id } of [run, fresh])
      await expect.poll(() => status(id), { timeout: 20_000 }).toMatchObject({ blocked: mismatch.message });
    expect(work()).toEqual([2, 1, 0]);

    await Promise.all([wrong.shutdown(), startWorker([agent])]);
    expect((await run.result()).output).toBe('Done.');
    await nthWait(fresh);
    expect([work(), await stranger.runs()]).toEqual([[5, 2, 1], []]);
  });

  test('a run under way outlives a deploy that lacks its agent', async () => {
    const { agent, work } = gated();
    const { start, worker, startWorker } = await temporal.serve(agent);
    const run = await start();
    const wait = await nthWait(run);
    await worker.shutdown();
    const lacking = await startWorker([defineAgent({ name: 'other', model: scriptedModel([]) })]);
    await run.approve(wait.id);
    await expect
      .poll(() => status(run.id), { timeout: 20_000 })
      .toMatchObject({ blocked: expect.stringContaining('no agent named "a"') });
    await Promise.all([lacking.shutdown(), startWorker([agent])]);
    expect([(await run.result()).output, work()]).toEqual(['Done.', [3, 1, 1]]);
  });
});

test('runs are listed newest first, a page at a time, also while Temporal is down', async () => {
  const { start, options } = await temporal.serve(
    defineAgent({ name: 'paged', model: scriptedModel(['Done.']) }),
  );
  for (const id of ['p1', 'p2', "p3' OR 1=1 --😀"]) await (await start({ id, prompt: 'Go.' })).result();
  const offline = await clientOf({ ...options, address: `127.0.0.1:${await freePort()}` });
  const ids = async (page: object) =>
    (await offline.runs({ agent: 'paged', limit: 2, ...page })).map(({ id }) => id);
  expect([await ids({}), await ids({ after: 'p2' }), await ids({ state: 'failed' })]).toEqual([
    ["p3' OR 1=1 --😀", 'p2'],
    ['p1'],
    [],
  ]);
  expect((await offline.run('p1').result()).output).toBe('Done.');
  await expect(offline.start('paged', { prompt: 'Go.' })).rejects.toThrow(
    /Temporal at 127\.0\.0\.1:\d+ cannot be reached/,
  );
  expect(await ids({ limit: 9 })).toHaveLength(3);
});

test('an id that names no run, or cannot name one, is an error', async () => {
  const { client } = await temporal.queue();
  await expect(client.run('nothing').result()).rejects.toMatchObject({ code: 'unknown_run' });
  for (const id of ['', 'a\0b', 'x'.repeat(501)])
    await expect(client.start('a', { id, prompt: 'Go.' })).rejects.toThrow("A run's id must be");
});

test('a misspelt option for reading is refused, and not ignored', async () => {
  const { client } = await temporal.queue();
  const run = await client.start('a', { prompt: 'Go.' });
  const reads = [
    client.runs({ status: 'failed' } as never),
    run.result({ timeout: 1 } as never),
    run
      .events({ offset: 5 } as never)
      [Symbol.asyncIterator]()
      .next(),
  ];
  await Promise.all(reads.map((read) => expect(read).rejects.toThrow('has no option')));
});
