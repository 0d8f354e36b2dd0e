import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { failureOf, host, isRunning } from '../support/mcp-host.js';
import { modernFixture, sseFixture, stdioFixture } from '../support/mcp-servers.js';

const SOON = { timeout: 15_000 };

describe('revision 2026-07-28', () => {
  it('hears of changes by subscription, and subscribes again after a break', async () => {
    const server = await modernFixture();
    const { names } = host(server.options);
    await names();
    server.replan({ tools: ['second'] });
    expect(await names()).toEqual(['act']);
    server.notify.toolsChanged();
    await vi.waitFor(async () => expect(await names()).toEqual(['second']), SOON);
    server.replan({ tools: ['third'] });
    server.dropSockets();
    await vi.waitFor(async () => expect(await names()).toEqual(['third']), SOON);
    server.replan({ tools: ['fourth'] });
    server.notify.toolsChanged();
    await vi.waitFor(async () => expect(await names()).toEqual(['fourth']), SOON);
    expect(server.seen('list')).toHaveLength(4);
  });

  it('lists again after a while when the server announces no changes', async () => {
    const server = await modernFixture({ announces: false });
    const { names } = host(server.options);
    await names();
    server.replan({ tools: ['second'], announces: false });
    expect(await names()).toEqual(['act']);
    vi.setSystemTime(Date.now() + 31_000);
    onTestFinished(() => void vi.useRealTimers());
    expect(await names()).toEqual(['second']);
  });

  it('repeats marked arguments in headers, and skips only the tool that is malformed', async () => {
    const properties = { region: { type: 'string', 'x-mcp-header': 'Region' } };
    const tools = [
      { name: 'act', inputSchema: { type: 'object', properties } },
      { name: 'odd', inputSchema: { type: 'array' } },
    ];
    const server = await modernFixture({ tools });
    const { call, warnings } = host(server.options);
    expect(await call({ region: 'eu' })).toBe('ran act');
    expect(server.requests.at(-1)).toMatchObject({ 'mcp-name': 'act', 'mcp-param-region': 'eu' });
    expect(warnings).toEqual([expect.stringContaining('"odd"')]);
  });
});

describe('a process', () => {
  it('that exits at the version probe is started again, and not probed', async () => {
    const server = stdioFixture({}, 'brittle');
    expect(await host(server.options).call()).toBe('ran act');
    expect(server.seen('start').map(({ pid }) => isRunning(pid))).toEqual([false, true]);
  });
});

describe('the transport option', () => {
  it('goes straight to SSE', async () => {
    const server = await sseFixture();
    expect(await host({ ...server.options, transport: 'sse' }).call()).toBe('ran act');
    expect(server.requests[0]).toBe('GET /mcp');
  });

  it('forbids the fallback', async () => {
    const server = await sseFixture();
    const failure = await failureOf(host({ ...server.options, transport: 'http' }).list());
    expect(failure).toMatchObject({ retryable: false, message: expect.stringContaining('HTTP 404') });
    expect(server.requests).not.toContain('GET /mcp');
  });

  it('leaves an SSE server that is down to be tried again', async () => {
    const server = await sseFixture();
    await server.stop();
    const failure = await failureOf(host({ ...server.options, transport: 'sse' }).list());
    expect(failure).toMatchObject({ retryable: true, message: expect.stringContaining('ECONNREFUSED') });
  });
});
