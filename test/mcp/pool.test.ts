import { setTimeout as sleep } from 'node:timers/promises';
import { defineAgent, defineToolset, mcpServer, type RunContext } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { describe, expect, it, vi } from 'vitest';
import { Pool } from '../../src/mcp/session/pool.js';
import { failureOf, host, testWorker } from '../support/mcp-host.js';
import { httpFixture, stdioFixture } from '../support/mcp-servers.js';

const SOON = { timeout: 15_000 };
const keyOf = ({ context }: RunContext) => `hush-${context}`;
const boundedWorker = (size: number, idleMs: number) =>
  testWorker(new Map([[Pool, new Pool({ size, idleMs })]]));

describe('options that depend on the run', () => {
  it('give each tenant a session of its own, which its runs share', async () => {
    const server = await httpFixture();
    const worker = testWorker();
    const options = { url: async () => server.url, headers: (ctx: RunContext) => ({ 'x-key': keyOf(ctx) }) };
    const runs = ['a', 'b', 'a', 'b'].map((context, index) =>
      host(options, worker, { context, runId: `${index}` }),
    );
    await Promise.all(runs.map(({ call }) => call()));
    const pairs = server.requests.flatMap(({ headers }) =>
      headers['mcp-session-id'] ? [`${headers['x-key']} ${headers['mcp-session-id']}`] : [],
    );
    expect([...new Set(pairs)].map((pair) => pair.split(' ')[0]).sort()).toEqual(['hush-a', 'hush-b']);
    expect(server.seen('start')).toHaveLength(2);
  });

  it('give each tenant a process of its own', async () => {
    const worker = testWorker();
    const options = { ...stdioFixture().options, env: (ctx: RunContext) => ({ KEY: keyOf(ctx) }) };
    const keys = ['a', 'b'].map((context) => host(options, worker, { context }).call({ env: 'KEY' }));
    expect(await Promise.all(keys)).toEqual(['hush-a', 'hush-b']);
  });

  it('are checked and redacted like fixed ones', async () => {
    const { url } = await httpFixture();
    const bad = await failureOf(host({ url, prefix: 'crm', headers: () => ({ key: 'hush\n-a' }) }).list());
    expect(bad.message).toBe('MCP server "crm": headers.key has a character that HTTP does not allow.');
    const { call } = host({ url, headers: () => ({ key: 'hush-token' }) });
    const quoted = await failureOf(call({ error: { code: -32602, message: 'Bad hush-token' } }));
    expect(quoted.message).toMatch(/Bad \[redacted]$/);
  });
});

describe('the pool', () => {
  it('opens one connection for a server that is defined again at each step', async () => {
    const server = await httpFixture();
    const agent = defineAgent({
      name: 'fresh',
      model: scriptedModel([...Array.from({ length: 5 }, () => ({ calls: [{ name: 'act' }] })), 'Done.']),
      tools: [defineToolset({ name: 'fresh', tools: () => [mcpServer({ url: server.url })] })],
    });
    await runDirect(agent, { prompt: 'Go' });
    expect((['start', 'list', 'call'] as const).map((what) => server.seen(what).length)).toEqual([1, 1, 5]);
    expect(server.sessions.size).toBe(0);
  });

  it('closes an idle connection but not a slow call, and a listed tool still works afterwards', async () => {
    const server = await httpFixture();
    const { call } = await host(server.options, boundedWorker(9, 100)).tool();
    expect(await call({ sleepMs: 400 })).toBe('ran act');
    await vi.waitUntil(() => server.sessions.size === 0, SOON);
    expect(await call()).toBe('ran act');
  });

  it('keeps to its size by closing the least recently used, but none in use', async () => {
    const server = await httpFixture();
    const worker = boundedWorker(2, 60_000);
    const tenant = (key: string) => host({ url: server.url, headers: { key } }, worker);
    const closed = () =>
      server.requests.flatMap(({ method, headers }) => (method === 'DELETE' ? headers.key : []));
    const run = new AbortController();
    const busy = failureOf(tenant('busy').call({ sleepMs: 60_000 }, run.signal));
    await vi.waitUntil(() => server.seen('call').length, SOON);
    for (const key of ['a', 'b', 'c']) await tenant(key).call();
    await vi.waitFor(() => expect(closed().sort()).toEqual(['a', 'b']), SOON);
    run.abort(new Error('cancelled'));
    expect(await busy).toBe(run.signal.reason);
    await sleep(50);
    await tenant('d').call();
    await vi.waitFor(() => expect(closed().slice(2)).toEqual(['c']), SOON);
  });
});
