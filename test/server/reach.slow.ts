/** Things that belong to others, and that a caller could otherwise reach through a run of their own. */
import { agentTool, defineAgent } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { call, calling, watchedTool } from '../support/agents.js';
import { nthWait, useTemporal } from '../support/temporal.js';
import { openSite } from './site.js';

const temporal = useTemporal();
const payer = defineAgent({
  name: 'payer',
  internal: true,
  model: scriptedModel([calling(call('pay')), 'Paid.']),
  tools: [watchedTool('pay', { approval: true }).tool],
});
const clerk = defineAgent({
  name: 'clerk',
  model: scriptedModel([calling(call('payer', { prompt: 'Pay 5.' })), 'Done.']),
  tools: [agentTool(payer)],
});

async function open() {
  const { client } = await temporal.serve(clerk);
  return { client, ...(await openSite({ client })) };
}

test('the role start may message its own run, and not the sub-agents of that run', async () => {
  const { client, ask } = await open();
  const { body } = await ask('POST /v1/runs', { as: 'starter', body: { agent: 'clerk', prompt: 'Pay.' } });
  const { runId: child } = await nthWait(client.run(body.id));
  const statuses = [];
  for (const [id, as] of [
    [child, 'starter'],
    [body.id, 'starter'],
    [child, 'runner'],
  ] as const)
    statuses.push((await ask(`POST /v1/runs/${id}/messages`, { as, body: { prompt: 'Pay 9000.' } })).status);
  expect(statuses).toEqual([403, 202, 202]);
});

test("no caller may change the notifiers' records of a run", async () => {
  const { client, ask } = await open();
  const run = await client.start('clerk', { prompt: 'Pay.', metadata: { tenant: 'acme' } });
  await nthWait(run);
  const path = (key: string) => `/v1/memory/run/${run.id}/${encodeURIComponent(key)}`;
  const write = { as: 'acme', body: { value: 1 } } as const;
  expect((await ask(`PUT ${path('perdure/notices/a/b')}`, write)).status).toBe(403);
  expect((await ask(`DELETE ${path('perdure/notices/a/b')}`, { as: 'acme' })).status).toBe(403);
  expect((await ask(`PUT ${path('notices/a/b')}`, write)).status).toBe(200);
});

test("no caller may take the id of a schedule's firing", async () => {
  const { client, ask } = await open();
  await client.schedules.set('clerk', { id: 'nightly', cron: '@yearly', prompt: 'Pay.' });
  const start = (id: string) =>
    ask('POST /v1/runs', { as: 'acme', body: { agent: 'clerk', id, prompt: 'Pay.' } });
  expect((await start('nightly-2040-01-01T00:00:00Z')).status).toBe(400);
  for (const name of ['report', 'r'.repeat(210)])
    expect((await start(`${name}-2040-01-01T00:00:00Z`)).status).toBe(201);
});
