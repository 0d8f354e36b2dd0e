import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { connect } from 'perdure/client';
import { replayHistories } from 'perdure/testing';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/temporal/embedded/server.js';
import { replayAgainst } from '../../src/testing/histories.js';
import { workflowBundle } from '../../src/worker/bundle.js';
import { scenarioAgent, scenarioFlow } from '../support/scenarios.js';
import { scratch } from '../support/scratch.js';
import { newEnvironment } from '../support/temporal.js';

const HISTORIES = 'test/histories';
const releases = await readdir(HISTORIES);

test('every checked-in history replays', async () => {
  expect(await replayHistories(HISTORIES, [scenarioFlow])).toBeGreaterThanOrEqual(10);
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

test('a history replays in which two local results that came apart are delivered together', async () => {
  // A sub-agent's, from a chaos run. Its two waits opened just after a workflow task had been renewed.
  const history = JSON.parse(
    String(gunzipSync(await readFile('test/workflows/fixtures/renewed-task.json.gz'))),
  );
  const folder = await scratch();
  async function replay() {
    await writeFile(join(folder, 'history.json'), JSON.stringify(history));
    return replayHistories(folder);
  }
  await expect(replay()).rejects.toThrow(/No command scheduled for event .*85/);

  const [opened] = history.events[4].markerRecordedEventAttributes.details.result.payloads;
  opened.data = btoa(JSON.stringify({ ...JSON.parse(atob(opened.data)), ordered: true }));
  expect(await replay()).toBe(1);
});

test('a history replays in which an approved local call went straight to its throttle', async () => {
  const folder = await scratch();
  const history = gunzipSync(await readFile('test/workflows/fixtures/throttled.json.gz'));
  await writeFile(join(folder, 'history.json'), history);
  expect(await replayHistories(folder)).toBe(1);

  const { code } = await workflowBundle();
  const unpatched = code.replace(
    /isPatched\)?\((["'])recheckThrottleQueues\1\)/,
    (call) => `${call} !== undefined`,
  );
  await expect(replayAgainst({ code: unpatched }, folder)).rejects.toThrow(/[Nn]ondetermin/);
});

test.each([
  ['reminders have moved out of a long history', 'reminders'],
  ['a failed expiry was tried again', 'failed-expiry'],
  ['a step waited out an outage, and its call was then cancelled', 'outage-then-cancelled'],
])('a history replays in which %s', async (_, name) => {
  const folder = await scratch();
  await writeFile(
    join(folder, 'history.json'),
    gunzipSync(await readFile(`test/workflows/fixtures/${name}.json.gz`)),
  );
  expect(await replayHistories(folder)).toBe(1);
});

test('a file that is no history, and a folder that has none, do not pass', async () => {
  const folder = await scratch();
  await expect(replayHistories(folder)).rejects.toThrow('no history to replay');
  await writeFile(join(folder, 'empty.json'), '{"events":[]}');
  await expect(replayHistories(folder)).rejects.toThrow('empty.json: It is not a history');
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

    // Each release has a run with this id, so each needs a namespace of its own.
    const { client, close } = await newEnvironment({ agents: [scenarioAgent], store });
    onTestFinished(close);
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
  },
);
