import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineAgent, type Message, mcpServer, type RunContext, type Wait } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { isRunning } from '../support/mcp-host.js';
import { httpFixture, scratchFolder, stdioFixture } from '../support/mcp-servers.js';

const resultsOf = (messages: Message[]) => messages.filter((message) => message.role === 'tool');

describe('an agent with MCP servers', () => {
  it('reads files through the published filesystem server, found in node_modules/.bin', async () => {
    vi.stubEnv('PATH', '/usr/bin:/bin');
    onTestFinished(() => void vi.unstubAllEnvs());
    const folder = scratchFolder();
    writeFileSync(join(folder, 'refunds.txt'), 'Within 30 days.');
    writeFileSync(join(folder, 'logo.png'), 'pixels');
    const calls = [
      { name: 'docs_read_text_file', args: { path: join(folder, 'refunds.txt') } },
      { name: 'docs_read_media_file', args: { path: join(folder, 'logo.png') } },
    ];
    const agent = defineAgent({
      name: 'reader',
      model: scriptedModel([{ calls }, 'Done.']),
      tools: [mcpServer({ command: 'mcp-server-filesystem', args: [folder], prefix: 'docs' })],
    });
    const { messages, events } = await runDirect(agent, { prompt: 'Go' });
    expect(resultsOf(messages)).toMatchObject([
      { content: { content: 'Within 30 days.' } },
      { content: '[file 1: image/png]', files: [{ mediaType: 'image/png', data: btoa('pixels') }] },
    ]);
    expect(events.filter(({ type }) => type === 'warning')).toEqual([]);
  });

  it('opens three connections for 20 steps on three servers, and leaves no process', async () => {
    const servers = [stdioFixture(), stdioFixture(), await httpFixture()];
    const calls = servers.map((_, index) => ({ name: `s${index}_act` }));
    const agent = defineAgent({
      name: 'busy',
      model: scriptedModel([...Array.from({ length: 20 }, () => ({ calls })), 'Done.']),
      tools: servers.map(({ options }, index) => mcpServer({ ...options, prefix: `s${index}` })),
    });
    await runDirect(agent, { prompt: 'Go' });
    for (const { seen } of servers) {
      expect([seen('start').length, seen('list').length, seen('call').length]).toEqual([1, 1, 20]);
    }
    expect(servers.slice(0, 2).map(({ seen }) => isRunning(seen('start')[0]?.pid))).toEqual([false, false]);
  });

  it("asks its rule about each call, by the server's own name for the tool", async () => {
    const server = await httpFixture({ tools: ['pay.out'] });
    const bank = mcpServer({
      ...server.options,
      prefix: 'bank',
      approval: ({ tool, args }, { deps }: RunContext<{ limit: number }>) =>
        tool === 'pay.out' && Number(args.cents) > deps.limit,
    });
    const model = scriptedModel([
      ({ tools }) => ({ calls: [5, 5000].map((cents) => ({ name: tools[0]?.name ?? '', args: { cents } })) }),
      'Done.',
    ]);
    const agent = defineAgent({ name: 'payer', model, deps: () => ({ limit: 100 }), tools: [bank] });
    const onWait = vi.fn((_: Wait) => ({ approved: false }));
    const { messages } = await runDirect(agent, { prompt: 'Go', onWait });
    expect(onWait.mock.calls).toMatchObject([[{ kind: 'approval', args: { cents: 5000 } }]]);
    expect(resultsOf(messages).map(({ outcome }) => outcome)).toEqual(['success', 'denied']);
    expect(server.seen('call')).toHaveLength(1);
  });

  it('goes on without an optional server, and logs that once', async () => {
    const agent = defineAgent({
      name: 'resilient',
      model: scriptedModel([{ calls: [{ name: 'act' }] }, 'Done.']),
      tools: [
        mcpServer({ command: 'perdure-absent', optional: true }),
        mcpServer((await httpFixture()).options),
      ],
    });
    const { output, events } = await runDirect(agent, { prompt: 'Go' });
    expect(output).toBe('Done.');
    expect(events.filter(({ type }) => type === 'warning')).toMatchObject([
      { message: expect.stringContaining('"perdure-absent" was not found') },
    ]);
  });
});
