import { setTimeout as sleep } from 'node:timers/promises';
import SwaggerParser from '@apidevtools/swagger-parser';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { defineAgent, defineTool, defineToolset, ModelError } from 'perdure';
import { connect } from 'perdure/client';
import { functionModel, scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test } from 'vitest';
import { call, calling, outcomesOf } from '../support/agents.js';
import { treasurer } from '../support/agents-files/treasury.js';
import { allEvents, nthWait, useTemporal } from '../support/temporal.js';
import { manager, SHOP } from './shop.js';
import { type Asking, allFrames, framesOf, openSite } from './site.js';

const temporal = useTemporal();

/** Every JSON reply that `ask` gets is checked against the server's own OpenAPI document. */
async function shop(agents = SHOP) {
  const place = await temporal.queue();
  await place.startWorker(agents);
  const site = await openSite({ client: place.client });
  const { paths, components } = (await site.ask('GET /openapi.json')).body;
  const ajv = new Ajv2020({ strict: false, validateFormats: false });
  async function ask(line: string, asking?: Asking) {
    const reply = await site.ask(line, asking);
    const [method = '', path = ''] = line.split(/[ ?]/);
    const template = Object.keys(paths).find((each) =>
      new RegExp(`^${each.replace(/{\w+}/g, '[^/]+')}$`).test(path),
    );
    const { responses } = paths[template ?? ''][method.toLowerCase()];
    const { schema } = (responses[reply.status] ?? responses.default).content['application/json'];
    ajv.validate({ ...schema, components }, reply.body);
    expect(ajv.errors, `${line} gave ${reply.text}`).toBeNull();
    return reply;
  }
  return { ...place, site, ask };
}

test('the OpenAPI document is valid', async () => {
  const site = await openSite({ client: temporal.env.client, basePath: '/agents' });
  const { body } = await site.ask('GET /openapi.json');
  expect(body.servers).toEqual([{ url: site.url }]);
  expect(body.paths['/v1/runs'].get.parameters).toContainEqual(
    expect.objectContaining({
      name: 'limit',
      required: false,
      schema: expect.objectContaining({ maximum: 1000 }),
    }),
  );
  expect(body.paths['/readyz'].get).toMatchObject({ security: [], responses: { 200: {}, 503: {} } });
  expect(body.paths['/metrics'].get['x-roles']).toEqual(['view']);
  await expect(SwaggerParser.validate(body, { resolve: { external: false } })).resolves.toBeDefined();
});

test('lists the agents that a worker has announced, and not those that are only sub-agents', async () => {
  expect((await (await shop([manager])).ask('GET /v1/agents')).body.items).toEqual([{ name: 'manager' }]);
  const { ask } = await shop();
  expect((await ask('GET /v1/agents/clerk')).body).toEqual({ name: 'clerk', description: 'Refunds orders.' });
  expect((await ask('GET /v1/agents/greeter')).body).toMatchObject({
    context: { required: ['customer'] },
    contextRequired: true,
  });
});

test('starts a run, approves with other arguments in the name of the caller, and forks it', async () => {
  const { ask, client } = await shop();
  const id = 'ticket 7/a%2F?#é';
  const path = `/v1/runs/${encodeURIComponent(id)}`;
  const started = await ask('POST /v1/runs?wait=30', {
    as: 'runner',
    body: { id, agent: 'clerk', prompt: 'Go.' },
  });
  expect(started).toMatchObject({
    status: 201,
    body: { id, state: 'waiting', metadata: { startedBy: 'runner' } },
  });
  expect(started.headers.get('location')).toMatch(new RegExp(`${path}$`));
  const decision = `POST /v1/waits/${started.body.waits[0].id}/decision`;

  expect((await ask(decision, { body: { approved: true, by: 'someone else' } })).status).toBe(400);
  expect(await ask(decision, { body: { approved: true, args: { cents: 'all' } } })).toMatchObject({
    status: 422,
  });
  expect(
    await ask(decision, { as: 'approver', body: { approved: true, args: { cents: 50 } } }),
  ).toMatchObject({
    status: 200,
    body: { decision: { by: 'approver' } },
  });
  expect(await ask(decision, { body: { approved: false } })).toMatchObject({
    status: 409,
    body: { status: 'already-decided', decision: { by: 'approver', approved: true } },
  });
  expect((await ask(`GET ${path}?wait=30`)).body).toMatchObject({
    state: 'completed',
    output: 'refunded 50',
  });
  expect((await ask(`GET ${path}/messages`)).body.items).toEqual(await client.run(id).messages());
  expect((await ask(`GET ${path}/steps?limit=2`)).body).toMatchObject({
    items: [{ step: 1 }, { step: 2 }],
    next: '2',
  });
  expect((await ask(`GET ${path}/waits?all=true`)).body.items).toHaveLength(1);

  const fork = await ask(`POST ${path}/fork?wait=30`, { body: { from: 2 } });
  expect(fork.body).toMatchObject({
    state: 'waiting',
    forkOf: { runId: id, from: 2 },
    metadata: { startedBy: 'operator' },
  });
  expect((await ask(`POST /v1/runs/${fork.body.id}/cancel`)).status).toBe(202);
  await expect(client.run(fork.body.id).result()).rejects.toMatchObject({ code: 'cancelled' });
});

test("an idempotency key names one run of one caller's, on any instance", async () => {
  const { ask, options } = await shop();
  const client = await connect(options);
  onTestFinished(() => client.close());
  const other = await openSite({ client });
  const start = { headers: { 'idempotency-key': 'k' }, body: { agent: 'echo', prompt: 'Hi' } };
  const replies = await Promise.all(
    [ask, other.ask, ask, other.ask].map((each) => each('POST /v1/runs', start)),
  );
  expect(new Set(replies.map(({ body }) => body.id)).size).toBe(1);
  expect((await ask('POST /v1/runs', { ...start, as: 'runner' })).body.id).not.toBe(replies[0]?.body.id);
  expect(await ask('POST /v1/runs', { ...start, body: { agent: 'echo', prompt: 'Bye' } })).toMatchObject({
    status: 409,
    body: { error: { code: 'run_conflict' } },
  });
});

const BAD_STARTS: [object, number, RegExp][] = [
  [{ agent: 'clerc', prompt: 'Hi' }, 404, /no agent named "clerc". There are: clerk, manager/],
  [{ agent: 'echo' }, 400, /needs a prompt/],
  [{ agent: 'echo', promt: 'Hi' }, 400, /"promt"/],
  [{ agent: 'greeter', prompt: 'Hi' }, 400, /needs a context/],
  [{ agent: 'greeter', prompt: 'Hi', context: { customer: 7 } }, 400, /customer/],
  [{ agent: 'echo', prompt: 'Hi', fork: { runId: 'other', from: 1 } }, 400, /"fork"/],
  [{ agent: 'echo', prompt: 'Hi', id: '..' }, 400, /No URL/],
  [{ agent: 'echo', prompt: 'Hi', id: `echo~${'0'.repeat(32)}` }, 400, /made by the server/],
  [{ agent: 'echo', prompt: 'Hi', metadata: { startedBy: 'x' } }, 400, /set by the server/],
];

test('refuses a start that cannot work, and starts nothing', async () => {
  const { ask, client } = await shop();
  const before = await client.runs();
  for (const [body, status, message] of BAD_STARTS)
    expect(await ask('POST /v1/runs', { body })).toMatchObject({
      status,
      body: { error: { message: expect.stringMatching(message) } },
    });
  expect(await client.runs()).toEqual(before);
});

test('holds a conversation, in which whoever may run it answers the calls to offered tools', async () => {
  const { ask, client } = await shop();
  const { id } = (await ask('POST /v1/runs', { body: { agent: 'echo', conversation: true } })).body;
  const say = (prompt: string, query = '?wait=30') =>
    ask(`POST /v1/runs/${id}/messages${query}`, { as: 'runner', body: { id: prompt, prompt } });
  expect((await say('Hi')).body).toMatchObject({ output: 'You said: Hi', turn: 1 });
  expect((await say('Hi')).body).toMatchObject({ turn: 1 });

  const keyed = { headers: { 'idempotency-key': 'k' }, body: { prompt: 'Once' } };
  for (const _ of [1, 2])
    expect((await ask(`POST /v1/runs/${id}/messages?wait=30`, keyed)).body.turn).toBe(2);

  const run = client.run(id);
  await run.offerTools([{ name: 'pick' }, { name: 'own' }]);
  expect((await say('own')).body.output).toBe('It gave "its own".');
  expect(await say('pick', '')).toMatchObject({ status: 202, body: { messageId: 'pick' } });
  const wait = await nthWait(run);
  expect(wait).toMatchObject({ kind: 'result', offered: true, args: { any: 1 } });
  await ask(`POST /v1/waits/${wait.id}/decision`, { as: 'runner', body: { value: 'blue' } });
  expect((await say('pick')).body.output).toBe('It gave "blue".');

  const events = await allEvents(run, 0, { follow: false });
  expect(events).toContainEqual(
    expect.objectContaining({ message: expect.stringMatching(/"own" was left out/) }),
  );
  expect(await run.status()).toMatchObject({
    lastEvent: events.length,
    turnEvent: events.findLast(({ type }) => type === 'turn-started')?.offset,
  });
  await run.offerTools([]);
  expect((await ask(`POST /v1/runs/${id}/messages?wait=30`, { body: { prompt: 'pick' } })).body.output).toBe(
    'You said: pick',
  );
  await ask(`POST /v1/runs/${id}/finish`);
  await run.result();
  expect(await say('Late')).toMatchObject({ status: 409, body: { error: { code: 'run_ended' } } });
});

test('pages and filters runs and waits', async () => {
  const { ask } = await shop();
  const metadata = { batch: 'pages' };
  const ids: string[] = [];
  for (const agent of ['clerk', 'echo', 'manager'])
    ids.unshift((await ask('POST /v1/runs?wait=30', { body: { agent, prompt: 'Go.', metadata } })).body.id);
  const filter = `metadata=${encodeURIComponent(JSON.stringify(metadata))}`;
  const idsOf = async (query: string) =>
    (await ask(`GET /v1/runs?${query}`)).body.items.map(({ id }: { id: string }) => id);
  const { next } = (await ask(`GET /v1/runs?${filter}&limit=2`)).body;
  expect(await idsOf(`${filter}&after=${next}`)).toEqual([ids[2]]);
  expect(await idsOf(`${filter}&state=waiting`)).toEqual([ids[0], ids[2]]);
  expect(await idsOf(`${filter}&agent=echo`)).toEqual([ids[1]]);
  const [child] = await idsOf(`parent=${ids[0]}`);

  const first = (await ask(`GET /v1/waits?${filter}&limit=1`)).body;
  const second = (await ask(`GET /v1/waits?${filter}&after=${first.next}`)).body;
  expect([...first.items, ...second.items]).toMatchObject([{ runId: ids[2] }, { runId: child }]);
  expect(second.next).toBeUndefined();
  for (const query of [
    'limit=0',
    'limit=1e3',
    'limit=',
    'stat=failed',
    'metadata=[',
    'agent=a&agent=b',
    'agent=%00',
  ])
    expect((await ask(`GET /v1/runs?${query}`)).status, query).toBe(400);
});

test('resumes events after any id, and tells an EventSource when to stop', async () => {
  const { client, site } = await shop();
  const run = await client.start('echo', { prompt: 'a\n\ndata: 1\r\u2028' });
  const path = `GET /v1/runs/${run.id}/events`;
  const live = await allFrames(await site.send(path));
  const events = await allEvents(run);
  expect(live).toEqual(events.map((data) => ({ id: String(data.offset), data })));
  const after = (id: unknown) => site.send(`${path}?after=1`, { headers: { 'last-event-id': String(id) } });
  for (let at = 0; at < events.length; at++) expect(await allFrames(await after(at))).toEqual(live.slice(at));
  expect((await after(events.length)).status).toBe(204);
  for (const id of [events.length + 1, -1, 'x']) expect((await after(id)).status).toBe(400);
});

test('200 readers on two instances each get the same events, and add nothing to the history', async () => {
  const { client, site, options } = await shop();
  const elsewhere = await connect(options);
  onTestFinished(() => elsewhere.close());
  const other = await openSite({ client: elsewhere });
  async function play(readers: number) {
    const run = await client.start('clerk', { prompt: 'Go.' });
    const wait = await nthWait(run);
    const line = `GET /v1/runs/${run.id}/events`;
    const responses = await Promise.all(
      Array.from({ length: readers }, (_, at) => (at % 2 ? site : other).send(line)),
    );
    const reading = Promise.all(responses.map(allFrames));
    await run.approve(wait.id);
    const [read, events] = [await reading, await allEvents(run)];
    for (const frames of read) expect(frames.map(({ data }) => data)).toEqual(events);
    // How a run's events fall into workflow tasks depends on timing.
    const types = (await temporal.history(run.id)).map(({ eventType }) => eventType);
    return { read, history: types.filter((type) => !type.includes('WORKFLOW_TASK')).sort() };
  }
  const [unread, crowded] = [await play(0), await play(200)];
  expect(crowded.read).toHaveLength(200);
  expect(crowded.history).toEqual(unread.history);
});

test('limits streams, frees the place of a reader who leaves, and ends a stream whose time is up', async () => {
  const { client } = await shop();
  const run = await client.start('clerk', { prompt: 'Go.' });
  const line = `GET /v1/runs/${run.id}/events`;
  const site = await openSite({ client, limits: { streams: 2, streamsPerCaller: 1 } });
  const leave = new AbortController();
  await site.send(line, { signal: leave.signal });
  expect(await site.ask(line)).toMatchObject({
    status: 429,
    text: expect.stringMatching(/A caller may have 1/),
  });
  const unheld = await site.ask('POST /v1/runs?wait=30', { body: { agent: 'echo', prompt: 'Hi' } });
  expect(unheld.status).toBe(201);
  await framesOf(await site.send(line, { as: 'viewer' })).next();
  expect(await site.ask(line, { as: 'runner' })).toMatchObject({
    status: 429,
    text: expect.stringMatching(/limit of 2/),
  });
  leave.abort();
  while ((await site.send(line)).status === 429) await sleep(10);

  await nthWait(run);
  const brief = await openSite({ client, limits: { streamDuration: '50ms', streams: 1 } });
  for (const _ of [1, 2]) expect((await brief.ask(line)).status).toBe(200);
});

test('serves artifacts as downloads, and memory with its versions', async () => {
  const { ask, site } = await shop();
  const { id } = (await ask('POST /v1/runs?wait=30', { body: { agent: 'clerk', prompt: 'Go.' } })).body;
  const [page, order] = (await ask(`GET /v1/artifacts?run=${id}`)).body.items;
  expect((await ask(`GET /v1/artifacts/order/${order.version}`)).body.value).toEqual({ of: id });
  expect((await ask(`GET /v1/artifacts/page/${page.version}/lineage`)).body.artifact).toEqual(page);
  const content = await site.ask(`GET /v1/artifacts/page/${page.version}/content`);
  expect(content.text).toBe('<script>1</script>');
  expect(Object.fromEntries(content.headers)).toMatchObject({
    'content-disposition': "attachment; filename*=UTF-8''a%20%22b%22.html",
    'content-security-policy': expect.stringContaining('sandbox'),
  });

  expect((await ask(`GET /v1/memory/run/${id}`)).body.items).toMatchObject([
    { key: 'stage', value: 'prepared' },
  ]);
  const key = '/v1/memory/namespace/a%2Fb/x%2Fy';
  expect((await ask(`PUT ${key}?ifVersion=0`, { body: { value: null } })).body).toMatchObject({
    key: 'x/y',
    version: 1,
  });
  expect(await ask(`PUT ${key}?ifVersion=0`, { body: { value: 2 } })).toMatchObject({
    status: 409,
    body: { current: { value: null } },
  });
  await ask(`DELETE ${key}`);
  expect((await ask(`GET ${key}`)).status).toBe(404);
  expect((await ask(`GET ${key}/history`)).body.items).toMatchObject([{ deleted: true }, { version: 1 }]);
});

test("adds up costs by agent and model, a sub-agent's under its own name, and retries a failed run", async () => {
  let broken = true;
  const priced = defineAgent({
    name: 'priced',
    model: {
      ...functionModel(() => ''),
      provider: 'test',
      name: 'dear',
      async request() {
        if (broken) throw new ModelError('Down.', { retryable: false });
        const usage = { inputTokens: 10, outputTokens: 2, costUsd: 0.25 };
        return { parts: [{ type: 'text', text: 'Hi' }], finishReason: 'stop', usage };
      },
    },
  });
  const { ask } = await shop([priced, manager]);
  const start = (agent: string) =>
    ask('POST /v1/runs?wait=30', { body: { agent, prompt: 'Go.', metadata: { batch: 'costs' } } });
  const { id, state } = (await start('priced')).body;
  broken = false;
  await ask(`POST /v1/runs/${id}/retry`);
  expect([state, (await ask(`GET /v1/runs/${id}?wait=30`)).body.state]).toEqual(['failed', 'completed']);
  await Promise.all([start('priced'), start('manager')]);
  const { body } = await ask(`GET /v1/costs?metadata=${encodeURIComponent('{"batch":"costs"}')}`);
  expect(body).toMatchObject({
    complete: true,
    items: [
      { agent: 'clerk', requests: 2 },
      { agent: 'manager', requests: 1 },
      {
        agent: 'priced',
        model: 'test:dear',
        requests: 3,
        inputTokens: 20,
        costUsd: 0.5,
        unpricedRequests: 0,
      },
    ],
  });
});

test("an offered tool does not stand in for the agent's own, when that has gone by the time of the call", async () => {
  let listed = 0;
  const fleeting = defineToolset({
    name: 'fleeting',
    tools: () => (listed++ ? [] : [defineTool({ name: 'read', execute: () => 'true' })]),
  });
  const model = scriptedModel([calling(call('read')), 'Done.']);
  const { client } = await shop([defineAgent({ name: 'reader', model, tools: [fleeting] })]);
  const run = client.conversation('reader', { id: 'fleeting' });
  await run.offerTools([{ name: 'read' }]);
  await run.send('Go.');
  expect(outcomesOf(await run.messages())).toEqual(['read:failed']);
});

test("a rule for approvers holds, with each caller's own name and groups", async () => {
  const { ask, client } = await shop([treasurer]);
  const started = await ask('POST /v1/runs?wait=30', {
    as: 'ann',
    body: { agent: 'treasurer', prompt: 'pay' },
  });
  const { id, waits } = started.body;
  expect((await ask('GET /v1/me', { as: 'ann' })).body.groups).toEqual(['finance']);
  const approve = (as: Asking['as']) =>
    ask(`POST /v1/waits/${waits[0].id}/decision`, { as, body: { approved: true } });
  const refusal = (reason: RegExp) => ({ status: 422, body: { reason: expect.stringMatching(reason) } });

  expect(await approve('ann')).toMatchObject(refusal(/asked for this run/));
  expect(await approve('operator')).toMatchObject(refusal(/Only a member of finance/));
  expect(await approve('bob')).toMatchObject({
    status: 200,
    body: { decision: { by: 'bob', partial: true }, needed: [{ count: 1, groups: ['finance'] }] },
  });
  expect(await approve('bob')).toMatchObject(refusal(/approved already/));
  expect((await ask(`GET /v1/runs/${id}/waits`)).body.items).toMatchObject([
    { quorum: { approvals: [{ by: 'bob' }] } },
  ]);
  expect((await approve('cyd')).body.decision.approvals).toMatchObject([{ by: 'bob' }, { by: 'cyd' }]);
  expect((await client.run(id).result()).output).toBe('sent 500');
});

test('compensates a failed run, whose events go on after its first end, and which then refuses a retry', async () => {
  const { ask, site } = await shop([treasurer]);
  const { id, lastEvent } = (
    await ask('POST /v1/runs?wait=30', { body: { agent: 'treasurer', prompt: 'book stop' } })
  ).body;
  expect((await ask(`POST /v1/runs/${id}/compensate`, { as: 'admin' })).status).toBe(202);
  const frames = await allFrames(await site.send(`GET /v1/runs/${id}/events?after=${lastEvent}`));
  expect(frames.map(({ data }) => data.type)).toEqual([
    'compensation-started',
    'tool-started',
    'tool-finished',
    'compensation-ended',
    'run-failed',
  ]);
  expect((await ask(`GET /v1/runs/${id}`)).body).toMatchObject({
    state: 'failed',
    compensation: 'completed',
    error: { final: true },
  });
  expect((await ask(`POST /v1/runs/${id}/retry`)).body.error.message).toMatch(/has been compensated/);
});

test("a run that is paused at its tenant's budget goes on when an operator raises it", async () => {
  const { ask, site, client } = await shop([treasurer]);
  const set = (totalTokens: number) =>
    ask('PUT /v1/budgets/globex', { as: 'admin', body: { totalTokens, per: 'day', onExceeded: 'wait' } });
  expect((await set(-1)).status).toBe(400);
  await set(0);
  const { id, waits } = (
    await ask('POST /v1/runs?wait=30', { as: 'globex', body: { agent: 'treasurer', prompt: 'book' } })
  ).body;
  expect(waits).toMatchObject([{ kind: 'budget', tenant: 'globex' }]);
  expect((await ask(`POST /v1/waits/${waits[0].id}/decision`, { body: { approved: true } })).status).toBe(
    422,
  );

  await set(10_000_000);
  await client.run(id).result();
  expect((await ask('GET /v1/budgets')).body.items).toMatchObject([
    { tenant: 'globex', spent: { totalTokens: 40 } },
  ]);
  expect((await site.ask('DELETE /v1/budgets/globex')).status).toBe(204);
  expect((await ask('GET /v1/budgets/globex')).status).toBe(404);
});
