import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { defineAgent, PerdureError } from 'perdure';
import { type ConnectionOptions, connect, UnconfirmedError } from 'perdure/client';
import { scriptedModel } from 'perdure/testing';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/temporal/embedded/server.js';
import { call, calling, failureOf, watchedTool } from '../support/agents.js';
import { scratch } from '../support/scratch.js';
import { nthWait, startOwnTemporal, useTemporal } from '../support/temporal.js';
import { makeCertificates, SERVER_NAME, startFront } from '../support/temporal-front.js';

const temporal = useTemporal();
const folder = mkdtempSync(join(tmpdir(), 'perdure-tls-'));
beforeAll(() => makeCertificates(folder));
afterAll(() => rmSync(folder, { recursive: true }));

const go = { prompt: 'Go.' };
const times = <T>(length: number, make: (n: number) => T) => Array.from({ length }, (_, n) => make(n));
const errorOf = (request: Promise<unknown>) =>
  request.then(
    () => expect.unreachable('The request was meant to fail.'),
    (error: UnconfirmedError) => error,
  );

async function clientWith(options: ConnectionOptions) {
  const client = await connect(options);
  onTestFinished(() => client.close());
  return client;
}

async function behindFront(
  options: ConnectionOptions & { address: string },
  losesReply: (method: string) => boolean,
) {
  const front = await startFront(folder, options.address, { losesReply });
  onTestFinished(() => front.close());
  const tls = {
    serverRootCACertificate: readFileSync(join(folder, 'ca.pem')),
    serverNameOverride: SERVER_NAME,
  };
  return { front, client: await clientWith({ ...options, address: front.address, tls }) };
}

test("a burst far above the namespace's rate limit starts every run", async () => {
  const { namespace } = await startOwnTemporal({
    settings: ['frontend.namespaceRPS=20', 'frontend.namespaceBurstRatio=1'],
  });
  const client = await clientWith({ ...namespace, home: await scratch() });
  const starts = await Promise.allSettled(times(160, () => client.start('a', go)));
  expect(starts.filter(({ status }) => status === 'rejected')).toEqual([]);
});

test('while Temporal is down, queued starts fail with the first, and none is said to be in doubt', async () => {
  const { options } = await temporal.queue();
  const client = await clientWith({ ...options, address: `127.0.0.1:${await freePort()}` });
  const startedAt = Date.now();
  const errors = await Promise.all(times(1000, () => errorOf(client.start('a', go))));
  // Each start tries for about three seconds, so in turns of 32 they would take over a minute and a half.
  expect(Date.now() - startedAt).toBeLessThan(45_000);
  expect(new Set(errors.map(({ name, code }) => `${name} ${code}`))).toEqual(
    new Set(['PerdureError temporal_unavailable']),
  );
});

test('if the connection breaks in a burst, each run that exists is named, and starting it again attaches', async () => {
  const { client: direct, options } = await temporal.queue();
  // Later attempts are refused, which must not hide that the first ones were sent.
  const { front, client } = await behindFront(options, () => {
    front.close();
    return true;
  });
  const errors = await Promise.all(times(100, () => errorOf(client.start('burst', go))));
  const inDoubt = errors.filter((error) => error instanceof UnconfirmedError);
  expect(inDoubt.length).toBeLessThanOrEqual(32);
  expect(inDoubt[0]).toBeInstanceOf(PerdureError);
  expect(inDoubt[0]).toMatchObject({
    code: 'temporal_unavailable',
    retryable: true,
    message: expect.stringContaining(`Run "${inDoubt[0]?.runId}" may exist. It is safe to start`),
  });

  const ids = inDoubt.map(({ runId }) => runId).sort();
  await Promise.all(ids.map((id) => direct.start('burst', { ...go, id })));
  const listed = async () =>
    (await temporal.cli('workflow', 'list', '-q', `TaskQueue = "${options.taskQueue}"`))
      .match(/burst-\w+/g)
      ?.sort();
  await expect.poll(listed, { interval: 500 }).toEqual(ids);
});

test('every other change whose reply is lost says so, and has taken effect', async () => {
  const { tool } = watchedTool('pay', { approval: true });
  const { client: direct, options, startWorker } = await temporal.queue();
  await startWorker([
    defineAgent({ name: 'payer', tools: [tool], model: scriptedModel([calling(call('pay')), 'Paid.']) }),
    defineAgent({ name: 'chat', model: scriptedModel(['One.', 'Two.']) }),
  ]);
  const toApprove = await direct.start('payer', go);
  const toCancel = await direct.start('payer', go);
  const toRetry = await direct.start('chat', { ...go, limits: { requests: 0 } });
  const toFork = await direct.start('chat', go);
  const chat = direct.conversation('chat', { id: 'chat' });
  const [wait] = await Promise.all([nthWait(toApprove), chat.send('Hi.'), failureOf(toRetry.result())]);
  await Promise.all([toFork.result(), temporal.history(toRetry.id)]);
  await direct.schedules.set('chat', { ...go, id: 'yearly', cron: '@yearly' });

  // A dropped connection would take the other requests along, so each has a client of its own.
  const lossy = async () => (await behindFront(options, (method) => !method.startsWith('Describe'))).client;
  const [decision, cancel, retry, send, fork, trigger] = await Promise.all([
    errorOf((await lossy()).run(toApprove.id).approve(wait.id)),
    errorOf((await lossy()).run(toCancel.id).cancel()),
    errorOf((await lossy()).run(toRetry.id).retry({ limits: { requests: 1 } })),
    errorOf((await lossy()).run(chat.id).send('Again.')),
    errorOf((await lossy()).run(toFork.id).fork()),
    errorOf((await lossy()).schedules.trigger('yearly')),
  ]);
  const saying = (runId: string, text: string) => ({ runId, message: expect.stringContaining(text) });
  expect([decision, cancel, retry, send, fork]).toMatchObject([
    saying(toApprove.id, 'may have received the decision'),
    saying(toCancel.id, 'may have been cancelled'),
    saying(toRetry.id, 'may have been retried'),
    saying(chat.id, `may have received message "${send.messageId}"`),
    saying(expect.stringMatching(/^chat-/), 'may exist'),
  ]);
  expect(trigger.message).toContain('Schedule "yearly" may have been triggered');

  expect((await toApprove.result()).output).toBe('Paid.');
  expect((await failureOf(toCancel.result())).code).toBe('cancelled');
  await expect.poll(async () => (await toRetry.status()).output).toBe('One.');
  expect(await chat.send({ id: send.messageId, prompt: 'Again.' })).toMatchObject({ turn: 2 });
  expect((await direct.run(fork.runId).result()).output).toBe('One.');
});

test('when Temporal goes away during a cancellation by filter, the remaining runs are not each tried', async () => {
  const { client: direct, options } = await temporal.queue();
  await Promise.all(times(60, () => direct.start('many', go)));
  const { front, client } = await behindFront(options, () => false);
  const outcomes = await client.cancelRuns({ agent: 'many', onProgress: () => front.close() });
  expect(outcomes).toMatchObject(
    times(60, () => ({ status: 'failed', error: { code: 'temporal_unavailable' } })),
  );
  expect(outcomes.at(-1)).toMatchObject({ error: { message: expect.stringContaining('It was not tried') } });
});
