import { createHash } from 'node:crypto';
import type { Client } from 'perdure/client';
import type { AccessRequest, HandlerOptions } from 'perdure/server';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { ROUTES } from '../../src/server/routes.js';
import { auditor, treasurer } from '../support/agents-files/treasury.js';
import { useTemporal } from '../support/temporal.js';
import { SHOP } from './shop.js';
import { openSite, type Site, TOKENS, tokenOf, type Who } from './site.js';

const temporal = useTemporal();
let client: Client;
beforeAll(async () => {
  client = temporal.env.client;
  await temporal.env.startWorker({ agents: [...SHOP, treasurer, auditor] });
});

const start = async (site: Site, as: Who, agent = 'manager', more = {}) =>
  (await site.ask('POST /v1/runs?wait=30', { as, body: { agent, prompt: 'Go.', ...more } })).body;

/** A waiting run with a sub-agent, and values for the parameters of any route that lead to it. */
async function belongings(site: Site, as: Who) {
  const root = await start(site, as);
  const [wait] = root.waits;
  const [artifact] = await client.artifacts.list({ run: wait.runId, name: 'order' });
  const params = { wait: wait.id, name: 'order', version: artifact?.version, scope: 'run', key: 'stage' };
  return { root: root.id as string, child: wait.runId as string, params };
}

const BODIES: Record<string, object> = {
  sendMessage: { prompt: 'Hi' },
  decideWait: { approved: true },
  setMemory: { value: 1 },
};

const lineOf = ({ method, path }: (typeof ROUTES)[number], params: Record<string, unknown> = {}) =>
  `${method} ${path.replace(/{(\w+)}/g, (_, name) => encodeURIComponent(String(params[name] ?? 'x')))}`;

const routes = ROUTES.map((route) => [`${route.method} ${route.path}`, route] as const);

test.each(routes)('%s refuses a missing token, a wrong one, and each wrong role', async (_, route) => {
  const site = await openSite({ client });
  const line = lineOf(route);
  for (const authorization of [undefined, 'Bearer the-token-of-someone', `Basic ${tokenOf('operator')}`]) {
    const reply = await site.ask(line, { as: null, headers: authorization ? { authorization } : {} });
    expect([reply.status, reply.headers.get('www-authenticate')]).toEqual([401, 'Bearer']);
  }
  const roles = [route.role].flat();
  // Whatever changes something takes more than `view`.
  if (route.method !== 'GET' && !route.path.endsWith('/a2a')) expect(roles).not.toContain('view');
  const wrong: Who[] = roles.includes('view') ? [] : ['viewer'];
  if (wrong.length && !roles.includes('approve')) wrong.push('approver');
  if (wrong.length && !roles.includes('run') && !roles.includes('start')) wrong.push('runner');
  if (wrong.length && !roles.includes('start')) wrong.push('starter');
  if (wrong.length && !roles.includes('operate')) wrong.push('admin');
  for (const as of [...wrong, 'nobody'] as const)
    expect(await site.ask(line, { as })).toMatchObject({
      status: 403,
      body: { error: { code: 'forbidden' } },
    });
});

const ONLY_OWN: HandlerOptions['authorize'] = (request) =>
  request.kind !== 'run' || request.run.metadata?.startedBy === request.caller.name;

describe.each([
  ['tenants', {}],
  ['an authorize hook', { tokens: TOKENS.map(({ tenant: _, ...token }) => token), authorize: ONLY_OWN }],
])('kept apart by %s', (_, options) => {
  test("each route answers for another's run as for one that does not exist", async () => {
    const site = await openSite({ client, ...options });
    const { root, child, params } = await belongings(site, 'acme');
    const before = await client.run(root).status();
    const aimed = ROUTES.filter(({ path }) => /{(run|wait|version|owner)}/.test(path));
    expect(aimed.length).toBeGreaterThan(19);
    for (const route of aimed) {
      for (const run of [root, child]) {
        const line = lineOf(route, { ...params, run, owner: run });
        const asking = { as: 'globex', body: BODIES[route.id] } as const;
        const absent = { ...params, run: 'absent', owner: 'absent', wait: 'absent', name: 'absent' };
        const [theirs, nobodys] = [
          await site.ask(line, asking),
          await site.ask(lineOf(route, absent), asking),
        ];
        expect(theirs.status, line).toBe(404);
        expect(theirs.text.replace(new RegExp(`${run}|${params.wait}|order`), 'absent')).toBe(nobodys.text);
        if (route.method !== 'GET' || run === root) continue;
        const own = await site.send(line, { as: 'acme' });
        await own.body?.cancel();
        expect(own.status, line).toBe(200);
      }
    }
    const cursors = [`runs?parent=${root}`, `runs?after=${root}`, `waits?after=${params.wait}`];
    for (const query of [...cursors, `artifacts?run=${child}`, `artifacts?after=order@${params.version}`])
      expect((await site.ask(`GET /v1/${query}`, { as: 'globex' })).status, query).toBe(404);
    expect(await client.run(root).status()).toEqual(before);
  });

  test("listings, lineage and costs hold nothing of another's", async () => {
    const site = await openSite({ client, ...options });
    const costs = async () => (await site.ask('GET /v1/costs', { as: 'globex' })).body.items;
    const earlier = await belongings(site, 'acme');
    const own = await belongings(site, 'globex');
    const before = await costs();
    // It loads the artifact of globex's, which has loaded the one before.
    const later = await belongings(site, 'acme');
    expect(await costs()).toEqual(before);
    expect(before).toHaveLength(2);

    const acme = encodeURIComponent('{"tenant":"acme"}');
    const lineage = `artifacts/order/${own.params.version}/lineage`;
    for (const path of [
      'runs?limit=1',
      'waits',
      'artifacts?limit=1',
      lineage,
      `runs?metadata=${acme}`,
      `waits?metadata=${acme}`,
    ]) {
      const { text } = await site.ask(`GET /v1/${path}`, { as: 'globex' });
      if (!path.includes(acme)) expect(text, path).toMatch(new RegExp(`${own.root}|${own.child}`));
      for (const id of [earlier.root, earlier.child, later.root, later.child])
        expect(text, path).not.toContain(id);
    }
    const taken = await site.ask('POST /v1/runs', {
      as: 'globex',
      body: { id: later.root, agent: 'manager', prompt: 'Go.' },
    });
    expect(taken.status).toBe(409);
  });
});

test("a tenant cannot change an agent's rails, take another's label, or reach shared memory", async () => {
  const site = await openSite({ client });
  const overrides = [
    { model: 'a:b' },
    { instructions: 'x' },
    { limits: { costUsd: null } },
    { settings: {} },
    { priority: 1 },
  ];
  for (const more of [
    ...overrides,
    { history: [] },
    { fairness: { key: 'x' } },
    { metadata: { tenant: 'globex' } },
  ])
    expect(await start(site, 'acme', 'echo', more), JSON.stringify(more)).toMatchObject({
      error: { code: 'forbidden' },
    });

  const { id } = await start(site, 'acme', 'echo');
  const act = (verb: string, body: object, as: Who = 'acme') =>
    site.ask(`POST /v1/runs/${id}/${verb}`, { as, body });
  for (const body of [{ results: {} }, { limits: {} }, { metadata: { tenant: 'globex' } }])
    expect((await act('fork', body)).status).toBe(403);
  expect((await act('retry', { limits: {} })).status).toBe(403);
  for (const as of ['acme', 'operator'] as const)
    expect(
      (await act('fork', { metadata: { tenant: as === 'acme' ? null : undefined } }, as)).body.metadata
        .tenant,
    ).toBe('acme');

  const statuses = [];
  for (const scope of [
    'namespace/acme',
    'namespace/acme%2Fteam',
    'namespace/acme2',
    'namespace/globex',
    'agent/echo',
  ])
    statuses.push((await site.ask(`PUT /v1/memory/${scope}/k`, { as: 'acme', body: { value: 1 } })).status);
  expect(statuses).toEqual([200, 200, 404, 404, 404]);
});

test('the role run decides no approval, and authorize can require a second person', async () => {
  const asked: AccessRequest[] = [];
  const site = await openSite({
    client,
    authorize(request) {
      asked.push(request);
      if (request.kind === 'agent') return request.agent !== 'echo';
      return (
        request.action !== 'approve' ||
        (request.kind === 'run' && request.run.metadata?.startedBy !== request.caller.name)
      );
    },
  });
  const { id, waits } = await start(site, 'operator');
  const decide = (as: Who) =>
    site.ask(`POST /v1/waits/${waits[0].id}/decision`, { as, body: { approved: true } });
  expect([(await decide('runner')).status, (await decide('operator')).status]).toEqual([403, 403]);
  expect((await decide('approver')).body).toMatchObject({ status: 'applied', decision: { by: 'approver' } });
  expect(asked.at(-1)).toMatchObject({ action: 'approve', run: { id }, wait: { args: { cents: 80 } } });
  expect(await start(site, 'operator', 'echo')).toMatchObject({
    error: { message: expect.not.stringContaining('echo,') },
  });
});

test("takes hashed tokens and the user's own function, and makes the context from the caller", async () => {
  const errors: unknown[] = [];
  const site = await openSite({
    client,
    tokens: [
      {
        name: 'hashed',
        roles: ['view'],
        sha256: createHash('sha256').update(tokenOf('viewer')).digest('hex'),
      },
    ],
    authenticate({ headers }) {
      const name = headers.get('cookie');
      if (name === 'throws') throw new Error('The password is hunter2.');
      return name ? { name, roles: ['run'], tenant: { member: 'acme' }[name] } : null;
    },
    context: ({ caller }) => ({ customer: caller.name }),
    onError: (error) => errors.push(error),
  });
  expect((await site.ask('GET /v1/me', { as: 'viewer' })).body).toEqual({ name: 'hashed', roles: ['view'] });
  const body = { agent: 'greeter', prompt: 'Hi', context: { customer: 'somebody else' } };
  const as = (cookie: string) => site.ask('POST /v1/runs?wait=30', { as: null, headers: { cookie }, body });
  const run = (await as('member')).body;
  expect(run.output).toBe('Hello, member.');
  for (const cookie of ['throws', 'lost'])
    expect(await as(cookie)).toMatchObject({ status: 500, text: expect.not.stringContaining('hunter2') });
  expect(errors.map(String)).toEqual([
    expect.stringMatching(/hunter2/),
    expect.stringMatching(/tenant that is undefined/),
  ]);

  const histories = (
    await temporal.env.histories((await start(await openSite({ client }), 'acme', 'echo')).id)
  ).join();
  const payloads = [...histories.matchAll(/"data": ?"([^"]+)"/g)].map(([, data = '']) => atob(data)).join();
  expect(payloads).toContain('startedBy');
  expect(payloads).not.toContain(tokenOf('acme'));
});

test("a deleted run's artifacts do not pass to whoever takes its id", async () => {
  const site = await openSite({ client });
  const { id } = await start(site, 'acme', 'clerk');
  const [artifact] = await client.artifacts.list({ run: id, name: 'order' });
  await client.run(id).cancel();
  await temporal.history(id);
  await client.data.delete(id, { histories: true });
  await expect
    .poll(async () => (await start(site, 'globex', 'echo', { id })).state, {
      timeout: 120_000,
      interval: 500,
    })
    .toBe('completed');

  const path = `GET /v1/artifacts/order/${artifact?.version}`;
  expect((await site.ask(path, { as: 'globex' })).status).toBe(404);
  expect((await site.ask(`GET /v1/artifacts?run=${id}`, { as: 'globex' })).body.items).toEqual([]);
  expect((await site.ask(path)).body.by).toMatchObject({ runId: id, runDeleted: true });
});

test("a fork of a sub-agent's run needs the right to run that agent, and memory's idempotency keys are a caller's own", async () => {
  const site = await openSite({
    client,
    authorize: (asked) => asked.kind !== 'agent' || asked.agent !== 'clerk',
  });
  const { child } = await belongings(site, 'operator');
  expect((await site.ask(`POST /v1/runs/${child}/fork`)).status).toBe(403);

  const put = (as: Who) =>
    site.ask('PUT /v1/memory/namespace/keys/k', {
      as,
      headers: { 'idempotency-key': '1' },
      body: { value: as },
    });
  const versions = [await put('operator'), await put('runner'), await put('operator')];
  expect(versions.map(({ body }) => body.version)).toEqual([1, 2, 1]);
});

test('a tenant cannot grant itself more budget, and no run gets a label that no tenant can have', async () => {
  const site = await openSite({ client });
  const metadata = { tenant: 'acme' };
  const { waits } = await start(site, 'operator', 'clerk', {
    metadata,
    limits: { requests: 1, onExceeded: 'wait' },
  });
  const decide = async (body: object) =>
    (await site.ask(`POST /v1/waits/${waits[0].id}/decision`, { as: 'acme', body })).status;
  expect(waits[0].kind).toBe('budget');
  expect([
    await decide({ value: { requests: null } }),
    await decide({ approved: true }),
    await decide({ approved: false }),
  ]).toEqual([403, 403, 200]);
  for (const tenant of [42, 'Acme Inc'])
    expect(await start(site, 'operator', 'echo', { metadata: { tenant } })).toMatchObject({
      error: { code: 'invalid_input' },
    });
});

/** The status with which a caller's request to each of a run's action routes is answered. */
async function statusesOf(site: Site, as: Who, id: string, verbs: string[]): Promise<number[]> {
  const statuses = [];
  for (const verb of verbs) {
    const body = verb === 'messages' ? { prompt: 'book' } : undefined;
    statuses.push((await site.ask(`POST /v1/runs/${id}/${verb}`, { as, body })).status);
  }
  return statuses;
}

const DRIVING = ['messages', 'interrupt', 'finish', 'cancel'];

test("the role start drives the caller's own runs, and changes nothing else", async () => {
  const site = await openSite({ client });
  const chat = (as: Who) => start(site, as, 'treasurer', { prompt: 'wire', conversation: true });
  const [own, other] = [await chat('starter'), await chat('ann')];
  expect(await statusesOf(site, 'starter', other.id, DRIVING)).toEqual([403, 403, 403, 403]);
  const decision = { as: 'starter', body: { approved: true } } as const;
  expect((await site.ask(`POST /v1/waits/${own.waits[0].id}/decision`, decision)).status).toBe(403);
  expect(await statusesOf(site, 'starter', own.id, DRIVING)).toEqual([202, 202, 202, 202]);

  const failed = await start(site, 'starter', 'treasurer', { prompt: 'book stop' });
  expect(await statusesOf(site, 'starter', failed.id, ['fork', 'retry', 'compensate'])).toEqual([
    403, 403, 403,
  ]);
  for (const more of [
    { model: 'a:b' },
    { instructions: 'x' },
    { limits: {} },
    { settings: {} },
    { history: [] },
  ])
    expect(await start(site, 'starter', 'echo', more)).toMatchObject({ error: { code: 'forbidden' } });
  for (const owner of [`run/${failed.id}`, 'namespace/shared'])
    expect((await site.ask(`PUT /v1/memory/${owner}/k`, { as: 'starter', body: { value: 1 } })).status).toBe(
      403,
    );
});

test("the role run acts on anybody's run and overrides settings, but does not compensate", async () => {
  const site = await openSite({ client });
  const chat = await start(site, 'ann', 'treasurer', { prompt: 'wire', conversation: true });
  expect(await statusesOf(site, 'runner', chat.id, DRIVING)).toEqual([202, 202, 202, 202]);
  const failed = await start(site, 'ann', 'treasurer', { prompt: 'book stop' });
  expect(await statusesOf(site, 'runner', failed.id, ['compensate', 'fork', 'retry'])).toEqual([
    403, 201, 202,
  ]);
  const overridden = await start(site, 'runner', 'echo', { instructions: 'x', limits: { requests: 3 } });
  expect(overridden.state).toBe('completed');
});

test('authorize is told each operation, and the decision that a caller is about to make', async () => {
  const asked: AccessRequest[] = [];
  const site = await openSite({
    client,
    authorize(request) {
      if (request.action !== 'view') asked.push(request);
      return !(request.kind === 'run' && request.decision && 'args' in request.decision);
    },
  });
  const { id, waits } = await start(site, 'operator', 'clerk');
  const decide = (body: object) => site.ask(`POST /v1/waits/${waits[0].id}/decision`, { body });
  expect((await decide({ approved: true, args: { cents: 1 } })).status).toBe(403);
  expect(asked.at(-1)).toMatchObject({ wait: { id: waits[0].id }, decision: { args: { cents: 1 } } });
  await site.ask('PUT /v1/memory/namespace/n/k', { body: { value: 1 } });
  await statusesOf(site, 'operator', id, ['cancel']);
  await client
    .run(id)
    .result()
    .catch(() => undefined);
  await statusesOf(site, 'operator', id, ['retry', 'compensate']);
  expect(asked.map(({ action, operation }) => `${action} ${operation}`)).toEqual([
    'run start',
    'approve decide',
    'run write',
    'run cancel',
    'run retry',
    'run compensate',
  ]);
});

test("a tenant reads its own budget, and neither changes it nor reads another's", async () => {
  const site = await openSite({ client });
  const body = { costUsd: 1000, per: 'month' };
  onTestFinished(async () => void (await Promise.all(['acme', 'globex'].map(client.budgets.delete))));
  for (const tenant of ['acme', 'globex'])
    expect((await site.ask(`PUT /v1/budgets/${tenant}`, { as: 'admin', body })).status).toBe(200);
  const asAcme = async (line: string, body?: object) => (await site.ask(line, { as: 'acme', body })).status;
  expect([
    await asAcme('GET /v1/budgets/acme'),
    await asAcme('PUT /v1/budgets/acme', { ...body, costUsd: 9999 }),
    await asAcme('DELETE /v1/budgets/acme'),
    await asAcme('GET /v1/budgets/globex'),
    await asAcme('GET /v1/budgets/absent'),
    await asAcme('GET /v1/budgets'),
    (await site.ask('GET /v1/budgets/acme', { as: 'runner' })).status,
  ]).toEqual([200, 403, 403, 403, 403, 403, 403]);
  expect(await client.budgets.get('acme')).toMatchObject(body);
});

test('no body can name a requester, a decider or groups', async () => {
  const site = await openSite({ client });
  const { id, waits } = await start(site, 'ann', 'treasurer', { prompt: 'pay' });
  const bodies: [string, object][] = [
    ['runs', { agent: 'treasurer', prompt: 'pay', requester: 'eve' }],
    ['runs', { agent: 'treasurer', prompt: 'pay', metadata: { startedBy: 'eve' } }],
    [`runs/${id}/messages`, { prompt: 'pay', requester: 'eve' }],
    [`runs/${id}/fork`, { requester: 'eve' }],
    [`waits/${waits[0].id}/decision`, { approved: true, by: 'eve' }],
    [`waits/${waits[0].id}/decision`, { approved: true, groups: ['finance'] }],
  ];
  for (const [path, body] of bodies)
    expect((await site.ask(`POST /v1/${path}`, { body })).status, JSON.stringify(body)).toBe(400);
  expect((await client.wait(waits[0].id))?.quorum).toMatchObject({ approvals: [], excluded: ['ann'] });
});

test('an internal agent is not listed, and no route starts it', async () => {
  const site = await openSite({ client });
  const listed = (await site.ask('GET /v1/agents')).text;
  expect([listed.includes('treasurer'), listed.includes('auditor')]).toEqual([true, false]);
  const messages = [{ id: 'm', role: 'user', content: 'Hi', parts: [{ type: 'text', text: 'Hi' }] }];
  const message = { messageId: 'm', role: 'ROLE_USER', parts: [{ text: 'Hi' }] };
  const bodies = {
    runs: { agent: 'auditor', prompt: 'Hi' },
    'agents/auditor/ag-ui': { threadId: 't', runId: 'r', messages },
    'agents/auditor/chat': { id: 't', messages },
    'agents/auditor/a2a': { jsonrpc: '2.0', id: 1, method: 'SendMessage', params: { message } },
  };
  for (const [path, body] of Object.entries(bodies))
    expect((await site.ask(`POST /v1/${path}`, { body })).body, path).toMatchObject({
      error: { code: 'unknown_agent' },
    });
});
