import { defineAgent, defineToolset, type McpServerOptions, mcpServer, type RunContext } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { describe, expect, it } from 'vitest';
import { failureOf, host, hostToolset } from '../support/mcp-host.js';
import { httpFixture, modernFixture } from '../support/mcp-servers.js';

const tools = Object.entries({
  plain: undefined,
  read: { readOnlyHint: true },
  put: { idempotentHint: true, destructiveHint: true },
  append: { destructiveHint: false },
  sloppy: { readOnlyHint: 'false' },
}).map(([name, annotations]) => ({ name, annotations, inputSchema: { type: 'object' } }));
const ALL = tools.map(({ name }) => name);

describe('annotations', () => {
  it.each<[Pick<McpServerOptions, 'once' | 'approval'>, string[]]>([
    [{}, ['read', 'put']],
    [{ once: true }, []],
    [{ once: false }, ALL],
    [{ approval: true }, []],
    [{ approval: true, once: false }, ALL],
  ])('with %j let %j be retried', async (options, retried) => {
    const listed = await host({ url: (await httpFixture({ tools })).url, ...options }).list();
    expect(listed.filter(({ runtime }) => !runtime.once).map(({ name }) => name)).toEqual(retried);
  });

  it("waive neither the server's approval rule nor a toolset's", async () => {
    const { url } = await httpFixture({ tools });
    const wrapped = defineToolset({ name: 'gate', tools: [mcpServer({ url })], approval: true });
    for (const { tool, context } of [host({ url, approval: true }), hostToolset(wrapped)]) {
      const read = await tool('read');
      expect([await read.needsApproval({}, context()), read.once]).toEqual([true, true]);
    }
  });
});

it("filters by the server's own names and annotations for each run, and sets the task queue", async () => {
  const { url } = await httpFixture({ tools });
  const server = mcpServer({
    url,
    prefix: 'db',
    taskQueue: 'vault',
    filter: ({ name, annotations }, { context }) => name === context || annotations.readOnlyHint === true,
  });
  expect(await hostToolset(server).names()).toEqual(['db_read']);
  expect(await hostToolset(server, undefined, { context: 'put' }).list()).toMatchObject([
    { name: 'db_read', runtime: { taskQueue: 'vault' } },
    { name: 'db_put' },
  ]);
});

describe.each([
  { revision: '2025-11-25', fixture: httpFixture },
  { revision: '2026-07-28', fixture: modernFixture },
])('under revision $revision', ({ fixture }) => {
  it("the server's instructions reach the model, unless switched off", async () => {
    const { url } = await fixture({ instructions: 'Search before you pay.' });
    const heard = async (instructions?: boolean) => {
      const model = scriptedModel([(request) => request.instructions || 'Nothing.']);
      const agent = defineAgent({
        name: 'a',
        model,
        tools: [mcpServer({ url, prefix: 'bank', instructions })],
      });
      return (await runDirect(agent, { prompt: 'Go' })).output;
    };
    expect(await heard()).toMatch(/"bank_".*\nSearch before you pay\.$/);
    expect(await heard(false)).toBe('Nothing.');
  });

  it('the model lists and reads resources, if it is allowed to', async () => {
    const { url } = await fixture();
    expect(await host({ url }).names()).toEqual(['act']);
    const { tool } = host({ url, prefix: 'docs', resources: true });
    expect(await (await tool('docs_list_resources')).call()).toEqual({
      resources: ['terms', 'logo'].map((name) => ({ name, uri: `doc://${name}` })),
      templates: [],
    });
    const { call } = await tool('docs_read_resource');
    expect(await call({ uri: 'doc://terms' })).toMatchObject({ text: 'Within 30 days.' });
    expect(await call({ uri: 'doc://logo' })).toMatchObject({ type: 'file', mediaType: 'image/png' });
    expect(await failureOf(call({ uri: 'doc://gone' }))).toMatchObject({ name: 'ModelRetry' });
  });

  it("the agent's instructions read a resource and a prompt over the pooled connection", async () => {
    const server = await fixture();
    const docs = mcpServer(server.options);
    const instructions = async (ctx: RunContext) => {
      const terms = await docs.readResource('doc://terms', ctx);
      return `${terms.text} ${(await docs.getPrompt('greet', { who: 'Ada' }, ctx)).text}`;
    };
    const model = scriptedModel([{ calls: [{ name: 'act' }] }, (request) => request.instructions ?? '']);
    const agent = defineAgent({ name: 'a', model, instructions, tools: [docs] });
    expect((await runDirect(agent, { prompt: 'Go' })).output).toBe('Within 30 days. Greet Ada.\n\nHello.');
    expect(server.seen('start')).toHaveLength(1);
  });
});

it('reads from a server that is not among the tools, and leaves no session', async () => {
  const server = await httpFixture();
  const docs = mcpServer(server.options);
  const ctx = hostToolset(docs).context();
  expect(await docs.readResource('doc://logo', ctx)).toMatchObject({
    text: '',
    files: [{ data: btoa('pixels') }],
  });
  expect((await docs.getPrompt('greet', {}, ctx)).messages.map(({ role }) => role)).toEqual([
    'user',
    'assistant',
  ]);
  expect(await failureOf(docs.readResource('doc://gone', ctx))).toMatchObject({
    code: 'toolset_failed',
    retryable: false,
    message: expect.stringContaining('Nothing is at doc://gone'),
  });
  expect(server.sessions.size).toBe(0);
});
