import {
  defineAgent,
  defineTool,
  defineToolset,
  type ModelRequest,
  type Tool,
  type ToolContext,
  type Toolset,
  toolSearch,
} from 'perdure';
import { runDirect, scriptedModel, type TestReply } from 'perdure/testing';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import {
  call,
  calling,
  failureOf,
  outcomesOf,
  resultsOf,
  watchedModel,
  watchedTool,
} from '../../support/agents.js';

type Sources = (Tool | Toolset)[];
const prompt = 'Go.';
const tool = (name: string) => watchedTool(name).tool;
const namesIn = (request?: ModelRequest) => request?.tools.map(({ name }) => name);

async function run(tools: Sources, ...replies: TestReply[]) {
  const { model, requests } = watchedModel([...replies, 'Done.']);
  const asked: unknown[] = [];
  const onWait = ({ tool }: { tool?: string }) => ({ approved: asked.push(tool) > 0 });
  return {
    requests,
    asked,
    ...(await runDirect(defineAgent({ name: 'a', model, tools }), { prompt, onWait })),
  };
}

test('toolsets nest, and filter, rename and prefix in that order', async () => {
  const inner = defineToolset({
    name: 'inner',
    tools: [tool('get'), tool('put'), tool('drop')],
    prefix: 'db',
  });
  const outer = defineToolset({
    name: 'outer',
    tools: [inner, tool('toString')],
    filter: ({ name }) => name !== 'db_drop',
    rename: { db_put: 'save' },
    prefix: 'eu',
  });
  const { requests, messages } = await run([outer], calling(call('eu_save'), call('eu_db_drop')));
  expect(namesIn(requests[0])).toEqual(['eu_db_get', 'eu_save', 'eu_toString']);
  expect(resultsOf(messages)).toMatchObject([{ content: 'put done' }, { outcome: 'correction' }]);
});

test('tools are prepared at each step, on a copy, and instructions come and go with them', async () => {
  const toolset = defineToolset({
    name: 'stages',
    tools: [tool('plan')],
    instructions: ['Plan first.', ({ step }) => `This is step ${step}.`],
    filter: (_, { step }) => step < 3,
    prepare: (spec, { step }) => Object.assign(spec, { description: `${spec.description ?? ''}${step}` }),
  });
  const { requests } = await run([toolset], calling(call('plan')), calling(call('plan')));
  expect(requests.map(({ tools, instructions }) => [tools[0]?.description, instructions])).toEqual([
    ['1', 'Plan first.\n\nThis is step 1.'],
    ['2', 'Plan first.\n\nThis is step 2.'],
    [undefined, undefined],
  ]);
});

test("a toolset is built from each run's deps", async () => {
  const granted = defineToolset<{ rights: string[] }>({
    name: 'granted',
    tools: ({ deps }) => deps.rights.map(tool),
  });
  const model = scriptedModel([calling(call('refund')), 'Done.']);
  const agent = defineAgent({
    name: 'a',
    model,
    context: z.array(z.string()),
    deps: (rights) => ({ rights }),
    tools: [granted],
  });
  expect(outcomesOf((await runDirect(agent, { prompt, context: ['refund'] })).messages)).toEqual([
    'refund:success',
  ]);
  expect(outcomesOf((await runDirect(agent, { prompt, context: ['look'] })).messages)).toEqual([
    'refund:correction',
  ]);
});

test("a toolset's approval rule adds to its tools' own, and waives none", async () => {
  const tools = [tool('free'), tool('risky'), watchedTool('gated', { approval: true }).tool];
  const toolset = defineToolset({ name: 't', tools, prefix: 'x', approval: ({ tool }) => tool === 'risky' });
  const { asked } = await run([toolset], calling(call('x_free'), call('x_risky'), call('x_gated')));
  expect(asked.sort()).toEqual(['x_gated', 'x_risky']);
});

test.each<[Sources, string]>([
  [
    [tool('get'), defineToolset({ name: 'crm', tools: [tool('get')] })],
    'one from agent "a" and one from toolset "crm"',
  ],
  [
    [
      defineToolset({
        name: 'all',
        tools: ['crm', 'erp'].map((name) => defineToolset({ name, tools: [tool('get')] })),
      }),
    ],
    'one from toolset "crm" and one from toolset "erp"',
  ],
  [
    [defineToolset({ name: 'crm', tools: [tool('get'), tool('put')], rename: { put: 'get' } })],
    'one from toolset "crm" and',
  ],
])('a collision of names is an error that names both sources (%#)', async (tools, sources) => {
  expect(await failureOf(run(tools))).toMatchObject({
    code: 'invalid_definition',
    message: expect.stringContaining(`"get": ${sources}`),
  });
});

test('a toolset that throws is named', async () => {
  const broken = defineToolset({ name: 'crm', tools: () => Promise.reject(new Error('Down')) });
  expect(await failureOf(run([defineToolset({ name: 'all', tools: [broken] })]))).toMatchObject({
    code: 'toolset_failed',
    message: expect.stringMatching(/1: Toolset "crm" failed: Down$/),
  });
});

describe('tool search', () => {
  const nouns = [
    'invoice',
    'customer',
    'shipment',
    'ticket',
    'coupon',
    'warehouse',
    'employee',
    'contract',
    'vehicle',
    'room',
  ];
  const verbs = ['create', 'delete', 'list', 'update', 'archive'];
  const tools = Array.from({ length: 500 }, (_, n) => {
    const [noun, verb] = [nouns[n % 10], verbs[Math.floor(n / 10) % 5]];
    return watchedTool(`region${Math.floor(n / 50)}_${verb}_${noun}`, {
      description: `${verb} one ${noun}.`,
      approval: verb === 'delete',
    }).tool;
  });
  const search = (query: string) => calling(call('search_tools', { query }));

  test('of 500 tools, the model is sent only those that it has found, in the order of finding', async () => {
    const replies = [
      search('delete the invoices of region7'),
      search('region2_list_room'),
      calling(call('region7_delete_invoice')),
    ];
    const { requests, asked, messages } = await run([toolSearch({ tools, limit: 2 })], ...replies);
    const [first, second, third] = requests.map(namesIn);
    expect([first, second?.slice(0, 2), second?.length]).toEqual([
      ['search_tools'],
      ['search_tools', 'region7_delete_invoice'],
      3,
    ]);
    expect(third?.slice(0, 4)).toEqual([...(second ?? []), 'region2_list_room']);
    expect([asked, outcomesOf(messages).at(-1)]).toEqual([
      ['region7_delete_invoice'],
      'region7_delete_invoice:success',
    ]);
  });

  test('a correction does not list the tools that are hidden, and a search may find nothing', async () => {
    const { messages } = await run([toolSearch({ tools })], calling(call('nope')), search('zebra'));
    expect(resultsOf(messages).map(({ content }) => content)).toEqual([
      expect.stringMatching(/The tools are: search_tools\.$/),
      { toolsFound: [] },
    ]);
  });
});

test('a tool sees the transcript, keeps state for its run, and reports progress', async () => {
  const count = defineTool({
    name: 'count',
    async execute(_, ctx: ToolContext) {
      for (let done = 1; done <= 1000; done++) ctx.progress({ done, total: 1000 });
      await ctx.state.set('n', ((await ctx.state.get<number>('n')) ?? 0) + 1);
      return [await ctx.state.get('n'), (await ctx.messages()).length];
    },
  });
  const { messages, events } = await run([count], calling(call('count')), calling(call('count')));
  expect(resultsOf(messages).map(({ content }) => content)).toEqual([
    [1, 2],
    [2, 4],
  ]);
  expect(events.filter(({ type }) => type === 'tool-progress').slice(-1)).toMatchObject([
    { step: 2, tool: 'count', done: 1000 },
  ]);
  expect(events.length).toBeLessThan(25);
});

test('a tool that has become gated since the reply is not run unasked', async () => {
  const goLive = watchedTool('go_live', {
    sequential: true,
    execute: (_, ctx) => ctx.state.set('live', true),
  }).tool;
  const pay = defineToolset({
    name: 'pay',
    tools: async ({ state }) => [watchedTool('pay', { approval: (await state.get('live')) === true }).tool],
  });
  expect((await run([goLive, pay], calling(call('go_live'), call('pay')))).asked).toEqual(['pay']);
});

test('forgetting to await requireApproval or defer fails the run, and not the worker', async () => {
  for (const forget of [
    (ctx: ToolContext) => void ctx.defer(),
    (ctx: ToolContext) => void ctx.requireApproval('Sure?'),
  ]) {
    const { tool } = watchedTool('pay', { execute: (_, ctx) => forget(ctx) });
    expect((await failureOf(run([tool], calling(call('pay'))))).message).toContain('without awaiting');
  }
});

test('a search inside a toolset that renames is refused, and prepare keeps what it does not set', async () => {
  const inside = defineToolset({ name: 't', tools: [toolSearch({ tools: [tool('get')] })], prefix: 'x' });
  expect((await failureOf(run([inside]))).message).toContain('Put toolSearch around it');
  const prepared = defineToolset({
    name: 't',
    tools: [watchedTool('get', { strict: true }).tool],
    prepare: () => ({ description: 'New.' }),
  });
  expect((await run([prepared])).requests[0]?.tools).toMatchObject([
    { description: 'New.', strict: true, parameters: { type: 'object' } },
  ]);
});
