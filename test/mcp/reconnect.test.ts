import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, vi } from 'vitest';
import { failureOf, host, isRunning } from '../support/mcp-host.js';
import { httpFixture, sseFixture, stdioFixture } from '../support/mcp-servers.js';

const SOON = { timeout: 15_000 };

describe('a child process', () => {
  it.each(['noticed', 'not yet noticed'])('is started again when its death is %s', async (when) => {
    const server = stdioFixture();
    const { tool, names } = host(server.options);
    const { call } = await tool();
    server.replan({ tools: ['act', 'added'] });
    const pid = Number(server.seen('start')[0]?.pid);
    process.kill(pid, 'SIGKILL');
    while (isRunning(pid));
    if (when === 'noticed') await sleep(100);
    expect(await call()).toBe('ran act');
    expect(server.seen('call')).toHaveLength(1);
    expect(await names()).toEqual(['act', 'added']);
  });

  it('is gone after close with all that it started, even if they ignore SIGTERM', async () => {
    const server = stdioFixture({}, 'stubborn');
    const { list, close } = host(server.options);
    await list();
    const pids = [...server.seen('start'), ...server.seen('helper')].map(({ pid }) => pid);
    expect(pids.map(isRunning)).toEqual([true, true]);
    await close();
    await vi.waitFor(() => expect(pids.map(isRunning)).toEqual([false, false]), { timeout: 500 });
  });

  it('is ended by a close that comes while it connects, and is not started again', async () => {
    const server = stdioFixture({ listing: 'never' });
    const { list, close } = host(server.options);
    const listing = failureOf(list());
    await vi.waitUntil(() => server.seen('list').length, SOON);
    await close();
    expect(isRunning(server.seen('start')[0]?.pid)).toBe(false);
    expect(await listing).toMatchObject({ retryable: true });
    expect((await failureOf(list())).message).toContain('the worker is stopping');
  });

  it("gets its own env and none of the worker's keys", async () => {
    vi.stubEnv('WORKER_KEY', 'for the worker');
    const { call } = host({ ...stdioFixture().options, env: { GIVEN: 'yes', LEFT_OUT: undefined } });
    const values = await Promise.all(['GIVEN', 'LEFT_OUT', 'WORKER_KEY'].map((env) => call({ env })));
    vi.unstubAllEnvs();
    expect(values).toEqual(['yes', 'unset', 'unset']);
  });
});

describe('an HTTP session', () => {
  it.each([404, 400])('is replaced once for parallel calls that get a %i', async (unknownSession) => {
    const server = await httpFixture({}, { unknownSession });
    const { call } = await host(server.options).tool();
    server.sessions.clear();
    expect(await Promise.all([call(), call(), call()])).toEqual(['ran act', 'ran act', 'ran act']);
    expect(server.seen('call')).toHaveLength(3);
    expect(server.seen('start')).toHaveLength(2);
  });

  it('lets a call under way finish when it expires', async () => {
    const server = await httpFixture();
    const { call } = await host(server.options).tool();
    const slow = call({ sleepMs: 700 });
    await vi.waitUntil(() => server.seen('call').length, SOON);
    server.sessions.clear();
    expect(await Promise.all([call(), slow])).toEqual(['ran act', 'ran act']);
    expect(server.seen('call')).toHaveLength(2);
  });

  it('holds a once call until a restarting server is back, and leaves others to their policy', async () => {
    const server = await httpFixture();
    const once = await host({ ...server.options, once: true }).tool();
    const ordinary = await host({ ...server.options, once: false }).tool();
    await server.stop();
    await sleep(100);
    server.sessions.clear();
    const held = once.call();
    expect(await failureOf(ordinary.call())).toMatchObject({
      retryable: true,
      message: expect.stringMatching(/^The call was not sent: .*ECONNREFUSED/),
    });
    await server.resume();
    expect(await held).toBe('ran act');
    expect(server.seen('call')).toHaveLength(1);
  });

  it('lists again after a break in which it may have missed a change', async () => {
    const server = await httpFixture();
    const { names, call } = host(server.options);
    await call({ sleepMs: 200 });
    await vi.waitUntil(() => server.requests.some(({ method }) => method === 'GET'), SOON);
    server.replan({ tools: ['added'] });
    server.dropSockets();
    await vi.waitFor(async () => expect(await names()).toEqual(['added']), SOON);
  });

  it('is ended on the server at close', async () => {
    const server = await httpFixture();
    const { list, close } = host(server.options);
    await list();
    expect(server.sessions.size).toBe(1);
    await close();
    expect(server.sessions.size).toBe(0);
  });
});

describe('an SSE session', () => {
  it.each(['breaks', 'is forgotten'])('is replaced when it %s between calls', async (how) => {
    const server = await sseFixture();
    const { call } = await host(server.options).tool();
    if (how === 'breaks') server.dropSockets();
    else server.sessions.clear();
    await sleep(100);
    expect(await call()).toBe('ran act');
    expect([server.seen('start').length, server.seen('call').length]).toEqual([2, 1]);
  });
});
