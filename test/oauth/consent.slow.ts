import { setTimeout as sleep } from 'node:timers/promises';
import { agentTool, defineAgent, defineTool, mcpServer } from 'perdure';
import { connect } from 'perdure/client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { failureOf } from '../support/mcp-host.js';
import { httpFixture, sseFixture } from '../support/mcp-servers.js';
import { eventsOf, nthWait, useTemporal } from '../support/temporal.js';
import { consent } from './provider.js';
import { agentWith, model, openSite, outputOf, whoAmI } from './site.js';

const temporal = useTemporal();

async function mcpSite({ optional = false, approval = false } = {}) {
  const site = await openSite(temporal.env);
  const server = await httpFixture({}, { guard: site.provider.guard });
  const crm = mcpServer({ url: server.url, auth: site.mcpService(), optional, approval });
  return { ...site, server, crm };
}

describe('an MCP server', () => {
  it("waits at tool listing, and one consent wakes all of the user's runs, sub-agents too", async () => {
    const { provider, crm, client, name, startWorker, start } = await mcpSite();
    const helper = agentWith([crm], 'helper');
    await startWorker(agentWith([crm]), agentWith([agentTool(helper)], 'boss'));
    const boss = await client.start('boss', { prompt: 'helper {"prompt":"act"}', requester: 'rita' });
    const runs = [boss, await start('act'), await start('act')];
    const stranger = await start('act', { requester: 'sam' });
    const waits = await Promise.all([...runs, stranger].map((run) => nthWait(run)));
    expect(waits[0]).toMatchObject({ kind: 'consent', service: name, user: 'rita', agent: 'helper' });
    expect(new Set(waits.map(({ url }) => url)).size).toBe(2);

    expect(await consent({ url: waits[1]?.url })).toBe(200);
    for (const run of runs) expect(await outputOf(run)).toContain('ran act');
    expect(provider.grants).toEqual(['authorization_code']);
    expect(await stranger.waits()).toMatchObject([{ user: 'sam' }]);
  });

  it("keeps the fork of a sub-agent's run with its tenant's user", async () => {
    const { provider, plainService, client, startWorker } = await openSite(temporal.env);
    await startWorker(agentWith([agentTool(agentWith([whoAmI(plainService(), provider)]))], 'boss'));
    const input = { prompt: 'clerk {"prompt":"who"}', requester: 'rita', metadata: { tenant: 'acme' } };
    const boss = await client.start('boss', input);
    const wait = await nthWait(boss);
    await consent(wait, 'rita@acme');
    await boss.result();
    expect(await outputOf(await client.run(wait.runId).fork({ from: 1 }))).toBe('success: "rita@acme"');
  });

  it('shares no token, session or listing between users, or between tenants', async () => {
    const { provider, server, crm, startWorker, start } = await mcpSite();
    await startWorker(agentWith([crm]));
    const people = [
      {},
      { requester: 'sam' },
      { metadata: { tenant: 'acme' } },
      { metadata: { tenant: 'zed' } },
    ];
    for (const [index, person] of people.entries()) {
      server.replan({ tools: [`tool${index}`] });
      const run = await start(`tool${index}`, person);
      await consent(await nthWait(run), `account${index}`);
      expect(await outputOf(run)).toContain(`ran tool${index}`);
    }
    expect(await outputOf(await start('tool0'))).toContain('ran tool0');
    const uses = server.requests
      .filter(({ headers }) => headers['mcp-session-id'])
      .map(({ headers }) => `${headers['mcp-session-id']} ${provider.accountOf(headers.authorization)}`);
    expect([...new Set(uses)].map((use) => use.split(' ')[1])).toEqual(
      people.map((_, index) => `account${index}`),
    );
    expect(new Set(uses.map((use) => use.split(' ')[0])).size).toBe(people.length);
  });

  it('sends an approved call once, through a refresh, a revocation and a demand for more scope', async () => {
    const { provider, server, crm, startWorker, start } = await mcpSite({ approval: true });
    await startWorker(agentWith([crm]));
    const first = await start('nothing');
    await consent(await nthWait(first));
    await first.result();
    const mishaps = [
      provider.expireAccessTokens,
      provider.revoke,
      () => Object.assign(provider, { demands: 'pay' }),
    ];
    for (const [index, mishap] of mishaps.entries()) {
      const run = await start('act');
      const approval = await nthWait(run);
      mishap();
      await run.approve(approval.id);
      if (index > 0) {
        const wait = await nthWait(run, 2);
        expect(wait).toMatchObject({ kind: 'consent', tool: 'act' });
        await consent(wait);
      }
      expect(await outputOf(run)).toContain('ran act');
      expect(server.seen('call')).toHaveLength(index + 1);
    }
    const [code, refresh] = ['authorization_code', 'refresh_token'];
    expect(provider.grants).toEqual([code, refresh, refresh, code, code]);
  });

  it('fails the run on a denial at listing, unless the server is optional', async () => {
    const required = await mcpSite();
    await required.startWorker(agentWith([required.crm]));
    const failing = await required.start('nothing');
    await failing.deny((await nthWait(failing)).id);
    expect(await failureOf(failing.result())).toMatchObject({ code: 'denied' });

    const { crm, startWorker, start } = await mcpSite({ optional: true });
    await startWorker(agentWith([crm, defineTool({ name: 'own', execute: () => 'mine' })]));
    const run = await start('own');
    await run.deny((await nthWait(run)).id);
    expect(await outputOf(run)).toBe('success: "mine"');
    expect((await eventsOf(run, 'warning'))[0]?.message).toContain('has not let the agent use');
    expect(await outputOf(await start('own', { requester: undefined }))).toBe('success: "mine"');
  });

  it('asks for two servers in turn, one of them on SSE, and leaves no wait open', async () => {
    const { provider, crm, mcpService, startWorker, start } = await mcpSite();
    const second = await sseFixture({}, provider.guard);
    await startWorker(
      agentWith([crm, mcpServer({ url: second.url, transport: 'sse', prefix: 'b', auth: mcpService() })]),
    );
    const run = await start('b_act');
    const wait = await nthWait(run);
    await sleep(200);
    expect(await run.waits()).toHaveLength(1);
    await consent(wait);
    await consent(await nthWait(run, 2));
    expect(await outputOf(run)).toContain('ran act');
    expect(provider.grants).toHaveLength(2);
  });

  it("does not restart another toolset's call when its own token is revoked", async () => {
    const { provider, crm, client, startWorker, start } = await mcpSite();
    const bank = await httpFixture();
    await startWorker(
      agentWith([crm, mcpServer({ url: bank.url, prefix: 'bank', approval: true, once: false })]),
    );
    const run = await start('bank_act {"sleepMs":500}');
    await consent(await nthWait(run));
    const approval = await nthWait(run, 2);
    provider.revoke();
    // Without its grant, the server has to be listed again while the call's tool is looked up.

    await client.grants.delete({ user: 'rita' });
    await run.approve(approval.id);
    const wait = await nthWait(run, 3);
    expect([wait.kind, wait.step, wait.tool]).toEqual(['consent', 2, undefined]);
    await consent(wait);
    expect(await outputOf(run)).toContain('ran act');
    expect(bank.seen('call')).toHaveLength(1);
  });

  it('refuses an authorization server that is not the issuer', async () => {
    const { server, plainService, startWorker, start } = await mcpSite();
    const auth = plainService({ issuer: new URL(server.url).origin });
    await startWorker(agentWith([mcpServer({ url: server.url, auth })]));
    await expect((await start('act')).result()).rejects.toThrow('which is not the issuer option');
  });
});

describe('a plain tool', () => {
  it('uses a provider that has only fixed endpoints, and refreshes a token before it expires', async () => {
    const { provider, plainService, startWorker, start } = await openSite(temporal.env, { metadata: false });
    const service = plainService({
      scope: 'read',
      clientAuth: 'client_secret_post',
      authorizationParams: { access_type: 'offline' },
    });
    await startWorker(agentWith([whoAmI(service, provider)]));
    provider.expiresIn = 0.002;
    const run = await start('who');
    const wait = await nthWait(run);
    expect(Object.fromEntries(new URL(String(wait.url)).searchParams)).toMatchObject({
      scope: 'read',
      access_type: 'offline',
      code_challenge_method: 'S256',
    });
    await consent(wait);
    expect(await outputOf(run)).toBe('success: "rita@work"');
    provider.outages = 1;
    expect(await outputOf(await start('who'))).toBe('success: "rita@work"');
    expect(provider.grants).toEqual(['authorization_code', 'refresh_token']);
  });

  it.each([
    ['accepts no token', { acceptsTokens: false }],
    ['demands a scope that the user withholds', { demands: 'pay', withheld: 'pay' }],
  ])('asks three times at most if the service %s', async (_, behaviour) => {
    const { provider, plainService, startWorker, start } = await openSite(temporal.env);
    await startWorker(agentWith([whoAmI(plainService(), Object.assign(provider, behaviour))]));
    const run = await start('who');
    for (const n of [1, 2, 3]) await consent(await nthWait(run, n));
    await expect(run.result()).rejects.toThrow('has been asked 3 times');
  });

  it('redacts a token in what a tool asks people', async () => {
    const { plainService, startWorker, start } = await openSite(temporal.env);
    const service = plainService();
    const ask = defineTool({
      name: 'ask',
      async execute(_, ctx) {
        const text = `Use ${await service.token(ctx)}?`;
        await ctx.requireApproval(text, { summary: text });
        return ctx.ask(text);
      },
    });
    await startWorker(agentWith([ask]));
    const run = await start('ask');
    await consent(await nthWait(run));
    const approval = await nthWait(run, 2);
    expect(approval).toMatchObject({ reason: 'Use [redacted]?', summary: 'Use [redacted]?' });
    await run.approve(approval.id);
    expect(await nthWait(run, 3)).toMatchObject({ question: 'Use [redacted]?' });
  });

  it('grants nothing on an approval, and bounds those too', async () => {
    const { provider, plainService, startWorker, start } = await openSite(temporal.env);
    await startWorker(agentWith([whoAmI(plainService(), provider)]));
    const run = await start('who');
    for (let n = 1; n <= 10; n++) await run.approve((await nthWait(run, n)).id);
    await expect(run.result()).rejects.toThrow('has been asked 10 times');
    expect(provider.served).toEqual([]);
  });

  it("denies the call when the agent's waits expire, even if they are to be approved", async () => {
    const { provider, plainService, startWorker, start } = await openSite(temporal.env);
    const waits = { expiresAfter: 100, onExpiry: 'approve' } as const;
    await startWorker(
      defineAgent({ name: 'clerk', model, waits, tools: [whoAmI(plainService(), provider)] }),
    );
    expect(await outputOf(await start('who'))).toMatch(/^denied/);
  });

  it('never restarts a once tool that may have acted, and restarts one that says it has not', async () => {
    const { provider, plainService, startWorker, start } = await openSite(temporal.env);
    const service = plainService();
    let payments = 0;
    const pay = defineTool({
      name: 'pay',
      once: true,
      async execute(_, ctx) {
        await service.token(ctx);
        payments++;
        provider.revoke();
        return (await service.fetch(ctx, provider.api)).status;
      },
    });
    const post = defineTool({
      name: 'post',
      once: true,
      execute: async (_, ctx) =>
        (await service.fetch(ctx, provider.api, { method: 'POST', restartable: true })).status,
    });
    await startWorker(agentWith([pay, post]));
    const paying = await start('pay');
    await consent(await nthWait(paying));
    expect(await nthWait(paying, 2)).toMatchObject({ kind: 'outcome', tool: 'pay' });

    const posting = await start('post');
    await consent(await nthWait(posting));
    expect(await outputOf(posting)).toBe('success: 200');
    expect([payments, provider.served.length]).toEqual([1, 1]);
  });

  it('replaces a token that the tool reports as rejected', async () => {
    const { provider, plainService, startWorker, start } = await openSite(temporal.env);
    const service = plainService();
    const renew = defineTool({
      name: 'renew',
      async execute(_, ctx) {
        const rejected = await service.token(ctx);
        const next = await service.token(ctx, { rejected });
        return [next !== rejected, provider.accountOf(`Bearer ${next}`)];
      },
    });
    await startWorker(agentWith([renew]));
    const run = await start('renew');
    await consent(await nthWait(run));
    expect(await outputOf(run)).toBe('success: [true,"rita@work"]');
  });

  it('keeps the grant, and quotes no secret, if the client secret is wrong', async () => {
    const { provider, plainService, startWorker, start } = await openSite(temporal.env);
    const wrong = await startWorker(
      agentWith([whoAmI(plainService({ clientSecret: 'hush-wrong' }), provider)]),
    );
    const run = await start('who');
    await consent(await nthWait(run));
    const { message } = await failureOf(run.result());
    expect(message).toContain('answered invalid_client. Check clientId');
    expect(message).not.toContain('hush');
    await wrong.shutdown();
    await startWorker(agentWith([whoAmI(plainService(), provider)]));
    expect(await outputOf(await start('who'))).toBe('success: "rita@work"');
  });

  it('stores nothing on a worker that has no encryption key', async () => {
    const store = `${temporal.env.options.home}/unencrypted.db`;
    const { provider, plainService, options } = await openSite(temporal.env);
    const unencrypted = { ...options, store, encryption: false } as const;
    const worker = await temporal.env.startWorker({
      ...unencrypted,
      agents: [agentWith([whoAmI(plainService(), provider)])],
    });
    const client = await connect(unencrypted);
    onTestFinished(() => worker.shutdown().then(() => client.close()));
    const run = await client.start('clerk', { prompt: 'who', requester: 'rita' });
    await expect(run.result()).rejects.toThrow('PERDURE_ENCRYPTION_KEYS');
    expect(await client.grants.list({ user: 'rita' })).toEqual([]);
  });
});
