import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { agentTool, defineAgent, ModelError } from 'perdure';
import { type BulkOutcome, type Client, connect } from 'perdure/client';
import { functionModel, scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test } from 'vitest';
import { createRun } from '../../src/activities/run/create.js';
import { endRun } from '../../src/activities/run/end.js';
import { openStore } from '../../src/store/store.js';
import { freePort } from '../../src/temporal/embedded/server.js';
import { call, calling, failureOf, gate, saidIn, watchedTool } from '../support/agents.js';
import { newNamespace, nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const statuses = (outcomes: BulkOutcome[]) => outcomes.map(({ id, status }) => `${id}:${status}`);

async function clientWith(options: Parameters<typeof connect>[0]): Promise<Client> {
  const client = await connect(options);
  onTestFinished(() => client.close());
  return client;
}

/** An agent whose model fails until the outage is over. Its prompt is the error's code. */
function failing(name: string, before = async (_prompt: string) => {}) {
  const outage = { over: false };
  const model = functionModel(async ({ messages }) => {
    const [prompt = ''] = saidIn(messages);
    await before(prompt);
    if (outage.over) return 'Done.';
    const code = prompt === 'content_filter' ? prompt : 'model_failed';
    throw new ModelError('Down.', { retryable: false, code });
  });
  return { agent: defineAgent({ name, model }), outage };
}

/** Starts runs that no worker takes up, so that they stay running. */
async function unserved(count: number) {
  const { client, options } = await temporal.queue();
  const agent = randomUUID();
  const ids = Array.from({ length: count }, (_, n) => `${agent}-${n}`);
  await Promise.all(ids.map((id) => client.start(agent, { id, prompt: 'Go.' })));
  return { client, options, agent, ids };
}

test('runs are retried by agent, code, label and the time of their failure, on their own task queue', async () => {
  const held = gate();
  const { agent, outage } = failing('support', async (prompt) =>
    prompt === 'slow' ? held.opened : undefined,
  );
  const { client, start } = await temporal.serve(agent);
  const acme = { tenant: 'acme' };
  const slow = await start({ id: 'started-before', prompt: 'slow', metadata: acme });
  await failureOf((await start({ id: 'failed-before', prompt: 'Go.', metadata: acme })).result());
  await sleep(5);
  const since = new Date();
  held.open();
  await failureOf(slow.result());
  for (const input of [
    { id: 'other-code', prompt: 'content_filter', metadata: acme },
    { id: 'other-tenant', prompt: 'Go.' },
    { id: 'during', prompt: 'Go.', metadata: acme },
  ])
    await failureOf((await start(input)).result());
  outage.over = true;

  const { client: operator } = await temporal.queue();
  const filter = { agent: 'support', errorCode: 'model_failed', metadata: acme, since } as const;
  const dry = async (more: object) =>
    statuses(await operator.retryRuns({ ...filter, dryRun: true, ...more }));
  expect(await dry({})).toEqual(['started-before:selected', 'during:selected']);
  expect(await dry({ since: '1h', until: since.toISOString() })).toEqual(['failed-before:selected']);
  expect(await dry({ agent: 'another' })).toEqual([]);
  expect(await client.runs({ agent: 'support', state: 'failed' })).toHaveLength(5);
  const page = (after?: string) => client.runs({ ...filter, limit: 1, after });
  expect([await page(), await page('during')]).toMatchObject([
    [{ id: 'during' }],
    [{ id: 'started-before' }],
  ]);

  const progress: string[] = [];
  const outcomes = await operator.retryRuns({
    ...filter,
    onProgress: ({ done, total, outcome }) => progress.push(`${done}/${total} ${outcome?.status}`),
  });
  expect(statuses(outcomes)).toEqual(['started-before:requested', 'during:requested']);
  expect(progress).toEqual(['0/2 undefined', '1/2 requested', '2/2 requested']);
  for (const { id } of outcomes)
    expect((await client.run(id).result({ signal: AbortSignal.timeout(60_000) })).output).toBe('Done.');
  expect(await client.runs({ agent: 'support', state: 'failed' })).toHaveLength(3);
});

test('sub-agents that match stand for their root, which is changed once', async () => {
  const { agent: flaky, outage } = failing('flaky');
  const { tool } = watchedTool('pay', { approval: true });
  const payer = defineAgent({ name: 'payer', tools: [tool], model: scriptedModel([calling(call('pay'))]) });
  const ask = (name: string) => call(name, { prompt: 'Help.' });
  const boss = defineAgent({
    name: 'boss',
    tools: [agentTool(flaky), agentTool(payer)],
    model: scriptedModel([calling(ask('flaky')), calling(ask('payer'), ask('payer'))]),
  });
  const { client, start } = await temporal.serve(boss);
  const run = await start();
  await failureOf(run.result());
  outage.over = true;
  const root = { id: run.id, agent: 'boss', status: 'requested' };
  expect(await client.retryRuns({ agent: 'flaky', parent: null })).toEqual([]);
  expect(await client.retryRuns({ agent: 'flaky' })).toEqual([
    { ...root, matchedSubAgent: expect.stringMatching(/^flaky-/) },
  ]);
  await nthWait(run, 2);
  expect(await client.cancelRuns({ agent: 'payer', state: 'waiting' })).toEqual([
    { ...root, matchedSubAgent: expect.stringMatching(/^payer-/) },
  ]);
  expect((await failureOf(run.result())).code).toBe('cancelled');
});

test('the selection spans pages, and a run that no longer matches at its turn is skipped', async () => {
  const { client, options } = await temporal.queue();
  const store = await openStore(options.store, []);
  onTestFinished(() => store.close());
  const ids = Array.from({ length: 510 }, (_, n) => `paged-${n}`);
  const fail = async (id: string) => {
    await createRun(store, id, { agent: 'paged', metadata: { batch: 1 } });
    await store.writeRun(id, (writer) =>
      endRun(writer, { failure: { code: 'model_failed', message: 'Down.' } }),
    );
  };
  for (let at = 0; at < ids.length; at += 10) await Promise.all(ids.slice(at, at + 10).map(fail));
  const newest = (await client.runs({ agent: 'paged', limit: 1 }))[0]?.id ?? '';
  let meanwhile: Promise<unknown> | undefined;
  const outcomes = await client.retryRuns({
    metadata: { batch: 1 },
    dryRun: true,
    onProgress() {
      meanwhile ??= Promise.all([client.run(newest).setMetadata({ batch: 2 }), fail('paged-later')]);
    },
  });
  await meanwhile;
  expect(outcomes.map(({ id }) => id).sort()).toEqual(ids.sort());
  expect(outcomes.filter(({ status }) => status !== 'selected')).toEqual([
    { id: newest, agent: 'paged', status: 'skipped', reason: 'It no longer matches the filter.' },
  ]);
});

test('an abort stops the work, and the result says which runs were not tried', async () => {
  const { client, agent } = await unserved(24);
  const stop = new AbortController();
  const outcomes = await client.cancelRuns({
    agent,
    signal: stop.signal,
    onProgress: ({ done }) => done && stop.abort(),
  });
  expect(outcomes.map(({ status }) => status)).toEqual([
    ...Array(16).fill('requested'),
    ...Array(8).fill('stopped'),
  ]);
  const wasAsked = async (outcome?: BulkOutcome) =>
    /CANCEL_REQUESTED/.test((await temporal.env.histories(outcome?.id ?? '')).join());
  expect([await wasAsked(outcomes[15]), await wasAsked(outcomes[16])]).toEqual([true, false]);
  await expect(client.cancelRuns({ agent, signal: stop.signal })).rejects.toThrow('aborted');
});

test("one run's failure does not stop the rest, and a run that looks lost is changed only on request", async () => {
  const { options, agent, ids } = await unserved(3);
  const elsewhere = { ...options, ...(await newNamespace()) };
  // In that namespace, the id of one run belongs to another store, and the other two are unknown.
  const stranger = await clientWith({ ...elsewhere, store: `${options.home}/other.db` });
  await stranger.start(agent, { id: ids[1], prompt: 'Go.' });
  const client = await clientWith(elsewhere);
  const byId = async (outcomes: Promise<BulkOutcome[]>) =>
    (await outcomes).toSorted((a, b) => a.id.localeCompare(b.id));
  const mismatch = { status: 'failed', error: { code: 'store_mismatch' } };
  const lost = { status: 'skipped', reason: expect.stringContaining('run_lost') };
  expect(await byId(client.cancelRuns({ agent }))).toMatchObject([lost, mismatch, lost]);
  const requested = { status: 'requested' };
  expect(await byId(client.cancelRuns({ agent, errorCode: 'run_lost' }))).toMatchObject([
    requested,
    mismatch,
    requested,
  ]);
  expect(await client.runs({ agent, state: 'cancelled' })).toHaveLength(2);
});

test('a filter that is empty, contradictory or malformed is refused', async () => {
  const { client, options, agent } = await unserved(1);
  const refusals: [object | undefined, string][] = [
    [undefined, 'needs an object of options'],
    [{}, 'needs a filter'],
    [{ agent: undefined, metadata: {}, parent: null, all: false }, 'needs a filter'],
    [{ all: 'false' }, 'all must be a boolean'],
    [{ agent, dryrun: true }, 'has no option "dryrun"'],
    [{ metadata: { tenant: undefined } }, '"tenant" is undefined'],
    [{ state: 'failed' }, 'Only a running or waiting run can be cancelled'],
    [{ errorCode: 'model_failed' }, 'has ended'],
    [{ since: Date.now() }, 'since must be how long ago'],
    [{ since: '2026-02-30' }, 'since must be how long ago'],
    [{ until: '2026-03-01T09:00' }, 'a time with its zone'],
    [{ since: '1h', until: '2h' }, 'must be earlier than until'],
  ];
  for (const [filter, message] of refusals)
    await expect(client.cancelRuns(filter as never)).rejects.toThrow(message);
  await expect(client.retryRuns({ state: 'waiting' })).rejects.toThrow('Only a failed run can be retried');
  expect(await client.cancelRuns({ all: true, dryRun: true })).toContainEqual(
    expect.objectContaining({ agent, status: 'selected' }),
  );
  const offline = await clientWith({ ...options, address: `127.0.0.1:${await freePort()}` });
  await expect(offline.cancelRuns({ agent })).rejects.toMatchObject({ code: 'temporal_unavailable' });
});
