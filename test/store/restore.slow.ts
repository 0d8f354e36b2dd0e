/** The store is restored from a backup that is older than Temporal. */
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { agentTool, defineAgent, type Wait } from 'perdure';
import { connect } from 'perdure/client';
import { functionModel, scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { call, calling, failureOf, gate, resultsOf, saidIn, watchedTool } from '../support/agents.js';
import { Project } from '../support/cli.js';
import { allEvents, eventsOf, newEnvironment, nthWait, temporalCli } from '../support/temporal.js';
import { variablesOf } from '../support/worker-processes.js';

const GO = { prompt: 'Go.' };

async function world() {
  /** The first model request of each run waits for this, so that the backup has the run and none of its work. */
  const backedUp = gate();
  const provider = { isDown: false };
  const refunds: string[] = [];
  const pay = watchedTool('pay', {
    once: true,
    compensate: (_, __, ctx) => refunds.push(ctx.idempotencyKey),
  });
  const ship = watchedTool('ship', { approval: true });
  const paying = () => backedUp.opened.then(() => calling(call('pay')));
  const finishing = () => (provider.isDown ? Promise.reject(new Error('It is down.')) : 'Done.');
  const tools = [pay.tool, ship.tool];
  const payer = defineAgent({
    name: 'payer',
    model: scriptedModel([paying, finishing]),
    tools,
    policies: { model: { attempts: 1 } },
  });
  const agents = [
    payer,
    defineAgent({ name: 'shipper', model: scriptedModel([paying, calling(call('ship')), 'Done.']), tools }),
    defineAgent({
      name: 'lead',
      model: scriptedModel([() => backedUp.opened.then(() => calling(call('payer', GO))), finishing]),
      tools: [agentTool(payer)],
      policies: { model: { attempts: 1 } },
    }),
    defineAgent({
      name: 'chat',
      model: functionModel(({ messages }) =>
        saidIn(messages).at(-1) === 'Pay.' && messages.at(-1)?.role === 'user'
          ? calling(call('pay'))
          : `${saidIn(messages).join(' ')} ${resultsOf(messages).length}`,
      ),
      tools,
    }),
  ];
  const env = await newEnvironment();
  onTestFinished(() => env.close());
  const worker = await env.startWorker({ agents });
  const options = { ...env.options, store: join(env.options.home, 'backup.db') };
  const untilClosed = (id: string) =>
    temporalCli(env.options, ['workflow', 'result', '-w', id]).catch(() => '');

  async function backUp() {
    const file = new Sqlite(env.options.store);
    await file.backup(options.store).finally(() => file.close());
    backedUp.open();
  }
  /** Stops the worker, and gives a new worker and a new client the backup. */
  async function restore() {
    await worker.shutdown();
    provider.isDown = false;
    await env.startWorker({ ...options, agents });
    const client = await connect(options);
    onTestFinished(() => client.close());
    return client;
  }
  return { client: env.client, options, provider, pay, refunds, backUp, restore, untilClosed, backedUp };
}

async function outcomeWaitOf(run: { waits(): Promise<Wait[]> }): Promise<Wait> {
  const wait = await vi.waitUntil(async () => (await run.waits())[0], { timeout: 30_000, interval: 50 });
  expect(wait).toMatchObject({ kind: 'outcome', reason: expect.stringContaining('restored from a backup') });
  return wait;
}

test('a run that has completed since the backup shows its result, and cannot be retried', async () => {
  const { client, pay, backUp, restore, untilClosed } = await world();
  const { id } = await client.start('payer', GO);
  await backUp();
  await untilClosed(id);
  const run = (await restore()).run(id);
  expect(await run.result()).toMatchObject({ output: 'Done.', usage: { requests: 2, toolCalls: 1 } });
  expect(await eventsOf(run, 'warning')).toMatchObject([
    { message: expect.stringContaining('older backup') },
  ]);
  await expect(run.retry()).rejects.toThrow('it is completed');
  expect(pay.starts).toHaveLength(1);
});

test.each(['payer', 'lead'])(
  'a run of %s that has paid and failed since the backup asks a person before it pays again',
  async (agent) => {
    const { client, provider, pay, backUp, restore, untilClosed } = await world();
    provider.isDown = true;
    const { id } = await client.start(agent, GO);
    await backUp();
    await untilClosed(id);
    const run = (await restore()).run(id);
    expect((await failureOf(run.result())).code).toBe('store_restored');
    await run.retry();
    if (agent === 'lead') {
      // The sub-agent is started again, and its own call asks in turn.
      await run.answer((await outcomeWaitOf(run)).id, { action: 'retry' });
    }
    await run.answer((await outcomeWaitOf(run)).id, { action: 'result', result: 'Paid.' });
    expect([(await run.result()).output, pay.starts.length]).toEqual(['Done.', 1]);
  },
);

test('a run that failed before the backup, and was retried since, is not retried again', async () => {
  const { client, provider, backUp, restore, untilClosed, backedUp } = await world();
  provider.isDown = true;
  backedUp.open();
  const before = await client.start('payer', GO);
  await failureOf(before.result());
  await backUp();
  provider.isDown = false;
  await before.retry();
  await untilClosed(before.id);
  const run = (await restore()).run(before.id);
  await expect(run.retry()).rejects.toThrow('it is completed');
  expect((await run.result()).output).toBe('Done.');
});

test('a run that waits for an approval which the backup lacks fails, and does not hang', async () => {
  const { client, pay, backUp, restore } = await world();
  const before = await client.start('shipper', GO);
  await backUp();
  await nthWait(before);
  const run = (await restore()).run(before.id);
  expect((await failureOf(run.result())).code).toBe('store_restored');
  await run.retry();
  expect([(await outcomeWaitOf(run)).tool, pay.starts.length]).toEqual(['pay', 1]);
});

test('a conversation that has lost a turn says so, and asks before the calls of that turn, whenever its message comes again', async () => {
  const { client, pay, backUp, restore } = await world();
  await client.conversation('chat', { id: 'chat' }).send('One.');
  await backUp();
  await client.conversation('chat', { id: 'chat' }).send({ id: 'hook-1', prompt: 'Pay.' });
  const restored = await restore();
  const [chat, run] = [restored.conversation('chat', { id: 'chat' }), restored.run('chat')];
  await expect(chat.send('Three.')).rejects.toThrow('restore from an older backup');
  await run.retry();
  // These take the conversation beyond the step that it had reached.
  for (const prompt of ['A.', 'B.', 'C.']) await chat.send(prompt);
  const answer = chat.send({ id: 'hook-1', prompt: 'Pay.' });
  await run.answer((await outcomeWaitOf(run)).id, { action: 'result', result: 'Paid.' });
  expect([(await answer).output, pay.starts.length]).toEqual(['One. A. B. C. Pay. 1', 1]);
  expect([(await chat.send('Pay.')).output, pay.starts.length]).toEqual(['One. A. B. C. Pay. Pay. 2', 2]);
});

test('perdure data reconcile finds every run that the backup is behind on, and leaves the others', async () => {
  const { client, options, backUp, restore, untilClosed } = await world();
  const talk = (id: string, prompt: string) => client.conversation('chat', { id }).send(prompt);
  await Promise.all([talk('quiet', 'One.'), talk('chatty', 'One.')]);
  await client.start('payer', { ...GO, id: 'finished' });
  const stopped = await client.start('shipper', { ...GO, id: 'stopped' });
  await backUp();
  await nthWait(stopped);
  await stopped.cancel();
  await talk('chatty', 'Two.');
  await client.start('payer', { ...GO, id: 'later' });
  await nthWait(await client.start('shipper', { ...GO, id: 'later-waiting' }));
  await Promise.all(['finished', 'later', 'stopped'].map(untilClosed));
  const restored = await restore();
  const project = new Project();
  onTestFinished(() => project.close());
  const { stdout } = await project.run(['data', 'reconcile', '--json'], { env: variablesOf(options) });
  const found = JSON.parse(stdout);
  expect({ ...found, missing: found.missing.sort() }).toEqual({
    completed: ['finished'],
    failed: ['chatty'],
    cancelled: ['stopped'],
    missing: ['later', 'later-waiting'],
    unanswered: [],
  });
  expect((await failureOf(restored.run('chatty').result())).code).toBe('store_restored');
  expect((await restored.conversation('chat', { id: 'quiet' }).send('Two.')).output).toBe('One. Two. 0');
  expect(await eventsOf(restored.run('stopped'), 'warning')).toMatchObject([
    { message: expect.stringContaining('Calls may have been made') },
  ]);
  expect((await allEvents(restored.run('finished'))).at(-1)?.type).toBe('run-completed');
});

test('a run that was compensated since the backup refuses a retry, and asks a person before it refunds again', async () => {
  const { client, provider, refunds, backUp, backedUp, restore, untilClosed } = await world();
  provider.isDown = true;
  backedUp.open();
  const original = await client.start('payer', GO);
  await failureOf(original.result());
  await backUp();
  await original.compensate();
  await untilClosed(original.id);

  const run = (await restore()).run(original.id);
  await expect(run.retry()).rejects.toThrow('it has been compensated');
  await run.compensate();
  await run.answer((await outcomeWaitOf(run)).id, { action: 'result', result: 'Refunded.' });
  expect([(await run.compensate()).state, refunds.length]).toEqual(['completed', 1]);
});
