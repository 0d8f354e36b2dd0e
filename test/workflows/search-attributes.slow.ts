import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { agentTool, defineAgent } from 'perdure';
import { connect } from 'perdure/client';
import { functionModel, replayHistories, scriptedModel, type TestEnvironment } from 'perdure/testing';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startTemporal, type TemporalServer } from '../../src/temporal/embedded/server.js';
import { openTestEnvironment } from '../../src/testing/environment.js';
import { call, calling, failureOf, watchedTool } from '../support/agents.js';
import { scratch } from '../support/scratch.js';
import { newEnvironment, nthWait, temporalCli } from '../support/temporal.js';
import { acting } from './flow/definitions.js';

const { tool: pay } = watchedTool('pay', { approval: true });
const payer = defineAgent({
  name: 'payer',
  tools: [pay],
  model: scriptedModel([calling(call('pay'), call('pay')), 'Paid.']),
});
const boss = defineAgent({
  name: 'boss',
  tools: [agentTool(payer)],
  model: scriptedModel([calling(call('payer', { prompt: 'Pay.' })), 'Done.']),
});
const plain = defineAgent({ name: 'plain', model: functionModel(() => 'Hello.') });
const agents = [boss, plain, acting];
const go = { prompt: 'Go.' };

let server: TemporalServer;
let env: TestEnvironment;
let client: Awaited<ReturnType<typeof connect>>;
beforeAll(async () => {
  server = await startTemporal({ settings: ['limit.historyCount.suggestContinueAsNew=60'] });
  env = await openTestEnvironment(server, { agents });
  client = await connect({ ...env.options, searchAttributes: true });
  // The attributes are registered with the very command that the error gives.
  const { message } = await client.start('plain', go).catch((error) => error);
  await temporalCli(env.options, /"temporal (.*?)"/.exec(message)?.[1]?.split(' ') ?? []);
});
afterAll(async () => {
  await client.close();
  await env.close();
});

/** Polls a visibility query for the ids of the workflows that it finds. */
function found(query: string) {
  return expect.poll(
    async () => {
      const listed = JSON.parse(
        await temporalCli(env.options, ['workflow', 'list', '-q', query, '-o', 'json']),
      );
      return listed
        .map(({ execution }: { execution: { workflowId: string } }) => execution.workflowId)
        .sort();
    },
    { interval: 300 },
  );
}
const waitingOf = (tenant: string) =>
  found(`PerdureTenant = "${tenant}" AND PerdureWaiting = true AND ExecutionStatus = "Running"`);

/** The values that a run has upserted, once its workflow has closed. Its histories must also replay. */
async function upserts(id: string): Promise<string[]> {
  await temporalCli(env.options, ['workflow', 'result', '-w', id]).catch(() => undefined);
  const histories = await env.histories(id);
  const folder = await scratch();
  await Promise.all(histories.map((history, n) => writeFile(join(folder, `${n}.json`), history)));
  await replayHistories(folder, agents);
  return histories
    .flatMap((history) => JSON.parse(history).events)
    .flatMap(
      (event) =>
        event.upsertWorkflowSearchAttributesEventAttributes?.searchAttributes.indexedFields.PerdureWaiting ??
        [],
    )
    .map(({ data }) => atob(data));
}

test('a run and its sub-agent are found by agent, tenant and waiting, with one upsert for each change', async () => {
  const run = await client.start('boss', { ...go, id: 'tree', metadata: { tenant: 'acme' } });
  const waits = [await nthWait(run), await nthWait(run, 2)];
  const child = waits[0]?.runId ?? '';
  await waitingOf('acme').toEqual([child, 'tree']);
  await found('PerdureTenant = "acme" AND PerdureAgent = "payer"').toEqual([child]);
  for (const { id } of waits) await run.approve(id);
  await run.result();
  await found('PerdureTenant = "acme" AND PerdureWaiting = false AND ExecutionStatus = "Completed"').toEqual([
    child,
    'tree',
  ]);
  expect([await upserts('tree'), await upserts(child)]).toEqual([
    ['true', 'false'],
    ['true', 'false'],
  ]);
});

test('with the option off, a run that waits has no attribute and no upsert', async () => {
  const run = await env.client.start('boss', { ...go, id: 'off', metadata: { tenant: 'off' } });
  const { runId: child } = await nthWait(run);
  await run.cancel();
  expect(await upserts('off')).toEqual([]);
  expect([...(await env.histories('off')), ...(await env.histories(child))].join()).not.toContain(
    'PerdureAgent',
  );
});

test('a flow keeps its attributes under its own type, and stops waiting when it is cancelled', async () => {
  const run = await client.start(acting, { id: 'flow', context: [['pay rent']], metadata: { tenant: 7 } });
  await waitingOf('7').toEqual(['flow']);
  await found('PerdureAgent = "actions" AND WorkflowType = "actions"').toEqual(['flow']);
  await run.cancel();
  expect(await upserts('flow')).toEqual(['true', 'false']);
});

test('a retry, a fork and a scheduled run have them, and a run that never waits upserts nothing', async () => {
  const run = await client.start('plain', { ...go, id: 'again', limits: { requests: 0 } });
  await failureOf(run.result());
  await run.setMetadata({ tenant: 'retried' });
  await run.retry({ limits: { requests: 1 } });
  await run.result();
  await run.fork({ id: 'fork', metadata: { tenant: `\0${'x'.repeat(255)}` } });
  await client.schedules.set('plain', {
    ...go,
    id: 'yearly',
    cron: '@yearly',
    metadata: { tenant: 'timed' },
  });
  await client.schedules.trigger('yearly');
  await found('PerdureAgent = "plain" AND PerdureTenant = "retried"').toEqual(['again']);
  await found(`PerdureTenant = "\ufffd${'x'.repeat(254)}"`).toEqual(['fork']);
  await found('PerdureAgent = "plain" AND PerdureTenant = "timed"').toEqual([
    expect.stringMatching(/^yearly-/),
  ]);
  expect(await upserts('again')).toEqual([]);
});

test('a conversation waits between turns, and keeps its attributes across continue-as-new', async () => {
  const chat = client.conversation('plain', { id: 'chat', metadata: { tenant: 'chatty' } });
  let turns = 0;
  do {
    await chat.send('Hi.');
    turns++;
    await waitingOf('chatty').toEqual(['chat']);
  } while ((await env.histories('chat')).length < 2);
  await chat.send('Bye.');
  await waitingOf('chatty').toEqual(['chat']);
  await chat.finish();
  const values = await upserts('chat');
  expect(values).toEqual(values.map((_, n) => String(n % 2 === 0)));
  // One wait may come before the first message has been stored, and one follows each turn.
  expect(values.length).toBeLessThanOrEqual(2 * (turns + 2));
});

test('a run that continues as new while it waits is still found as waiting', async () => {
  const run = await client.start('payer', { ...go, id: 'patient', metadata: { tenant: 'patient' } });
  await nthWait(run, 2);
  while ((await env.histories('patient')).length < 2)
    await temporalCli(env.options, [
      'workflow',
      'signal',
      '-w',
      'patient',
      '--name',
      'decide',
      '--input',
      '{}',
    ]);
  await waitingOf('patient').toEqual(['patient']);
  await run.cancel();
  expect((await upserts('patient')).slice(-2)).toEqual(['true', 'false']);
});

test("a run that is started with Temporal's own tools keeps up the attributes that it was given", async () => {
  const input = JSON.stringify({ agent: 'boss', ...go });
  await temporalCli(env.options, [
    ...['workflow', 'start', '--type', 'agentRun', '--task-queue', 'perdure', '-w', 'raw', '--input', input],
    ...['--search-attribute', 'PerdureTenant="raw"', '--search-attribute', 'PerdureWaiting=false'],
  ]);
  await waitingOf('raw').toEqual([expect.stringMatching(/^payer-/), 'raw']);
});

test('a namespace that lacks the attributes refuses a run and a schedule, and says how to register them', async () => {
  const bare = await newEnvironment();
  const lacking = await connect({ ...bare.options, searchAttributes: true });
  onTestFinished(() => lacking.close().finally(() => bare.close()));
  const refusal = {
    code: 'invalid_input',
    message: expect.stringContaining(`search-attribute create --namespace ${bare.options.namespace} --name`),
  };
  await expect(lacking.start('plain', go)).rejects.toMatchObject(refusal);
  await expect(lacking.schedules.set('plain', { ...go, id: 's', cron: '@yearly' })).rejects.toMatchObject(
    refusal,
  );
  expect(await lacking.runs()).toEqual([]);
});
