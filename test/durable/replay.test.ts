import { mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { defineAgent } from 'perdure';
import { connect } from 'perdure/client';
import { functionModel, replayHistories } from 'perdure/testing';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/embedded/server.js';
import { replayAgainst } from '../../src/testing/histories.js';
import { workflowBundle } from '../../src/worker/bundle.js';
import { call, calling, resultsOf, watchedTool } from '../support/agents.js';
import { scenarioAgent } from '../support/scenarios.js';
import { useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const HISTORIES = 'test/histories';
const releases = await readdir(HISTORIES);

async function scratch(): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'perdure-replay-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  return folder;
}

test('every checked-in history replays', async () => {
  expect(await replayHistories(HISTORIES)).toBeGreaterThanOrEqual(10);
});

test.each([
  ['renames an activity', /(dispatcher\.work\(\s*)(["'])perdure\.tool/, '$1$2perdure.call'],
  ['lets plain calls wait for approval', /call\.approval/, 'true'],
])('the replay check catches a workflow that %s', async (_, original, change) => {
  const { code } = await workflowBundle();
  expect(code).toMatch(original);
  await expect(replayAgainst({ code: code.replace(original, change) }, HISTORIES)).rejects.toThrow(
    /tools-1\.json: .*[Nn]ondetermin/,
  );
});

test('a file that is no history, and a folder that has none, do not pass', async () => {
  const folder = await scratch();
  await expect(replayHistories(folder)).rejects.toThrow('no history to replay');
  await writeFile(join(folder, 'empty.json'), '{"events":[]}');
  await expect(replayHistories(folder)).rejects.toThrow('empty.json is not a history');
});

test.each(releases)(
  'the store that %s wrote opens whole, and its waiting run can be finished',
  async (release) => {
    const unzip = async (name: string) => gunzipSync(await readFile(join(HISTORIES, release, name)));
    const store = join(await scratch(), 'store.db');
    await writeFile(store, await unzip('store.db.gz'));
    const offline = await connect({ store, address: `127.0.0.1:${await freePort()}` });
    onTestFinished(() => offline.close());
    for (const [id, contents] of Object.entries<object>(
      JSON.parse(String(await unzip('store-contents.gz'))),
    )) {
      const run = offline.run(id);
      const events = [];
      for await (const event of run.events({ follow: false })) events.push(event);
      const [status, messages, waits] = await Promise.all([
        run.status(),
        run.messages(),
        run.waits({ all: true }),
      ]);
      expect({ status, messages, waits, events }).toMatchObject(contents);
    }

    const { options, startWorker } = await temporal.queue();
    const worker = await startWorker([scenarioAgent], { store });
    const client = await connect({ ...options, store });
    const run = await client.start('scenario', {
      id: 'waiting',
      prompt: 'Go.',
      context: 'waiting',
      limits: {},
    });
    await run.approve((await run.waits())[0]?.id ?? '');
    expect(await run.result()).toMatchObject({
      output: { done: true },
      usage: { requests: 3, toolCalls: 2 },
    });
    await Promise.all([client.close(), worker.shutdown()]);
  },
);

test.each([
  ['warm', 200],
  ['without a cache', 0],
])(
  'racing tools and decisions, recorded on a worker that is %s, keep their order and replay cold',
  async (_, cachedRuns) => {
    const execute = ({ ms, n }: { ms?: unknown; n?: unknown }) => sleep(Number(ms), n);
    const kinds = {
      plain: {},
      local: { local: true },
      gated: { approval: true },
      both: { local: true, approval: true },
      alone: { sequential: true },
    };
    const tools = Object.entries(kinds).map(
      ([name, options]) => watchedTool(name, { ...options, execute }).tool,
    );
    const arbitraryCall = fc.record({
      name: fc.constantFrom(...Object.keys(kinds)),
      ms: fc.integer({ min: 0, max: 40 }),
    });
    const batches = fc.sample(fc.array(arbitraryCall, { minLength: 3, maxLength: 7 }), {
      seed: 7,
      numRuns: 8,
    });
    const model = functionModel(({ instructions }, { step }) =>
      step > 2
        ? 'Done.'
        : calling(...(batches[Number(instructions)] ?? []).map(({ name, ms }, n) => call(name, { ms, n }))),
    );
    const { start } = await temporal.serve(defineAgent({ name: 'a', model, tools }), { cachedRuns });
    const folder = await scratch();
    await Promise.all(
      batches.map(async (batch, index) => {
        const run = await start({ prompt: 'Go.', instructions: `${index}` });
        const decisions = [];
        for await (const event of run.events())
          if (event.type === 'wait-opened') decisions.push(run.approve(event.wait.id));
        await Promise.all(decisions);
        expect(resultsOf(await run.messages()).map(({ content }) => content)).toEqual([
          ...batch.keys(),
          ...batch.keys(),
        ]);
        await temporal.history(run.id);
        const { result } = JSON.parse(await temporal.cli('workflow', 'result', '-w', run.id, '-o', 'json'));
        expect(result.usage).toMatchObject({ requests: 3, toolCalls: batch.length * 2, inputTokens: 30 });
        await writeFile(
          join(folder, `${index}.json`),
          await temporal.cli('workflow', 'show', '-w', run.id, '-o', 'json'),
        );
      }),
    );
    expect(await replayHistories(folder)).toBe(batches.length);
  },
);
