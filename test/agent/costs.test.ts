import {
  agentTool,
  defineAgent,
  defineCapability,
  defineTool,
  handOff,
  type RunEvent,
  type Wait,
} from 'perdure';
import { runDirect } from 'perdure/testing';
import { describe, expect, test, vi } from 'vitest';
import { describeUsage } from '../../src/cli/display/format.js';
import { cost, tokens } from '../../src/console/format.js';
import { json, serve, serveId } from '../models/serve.js';
import { failureOf } from '../support/agents.js';
import { APIS, type MockReply } from '../support/provider.js';

const prompt = 'Go.';
const limits = { costUsd: 10 };
const price = { input: 2, output: 8 };
/** Three dollars at `price`. */
const usage = { inputTokens: 1_000_000, outputTokens: 125_000 };
const UNLISTED = 'openai:gpt-unlisted';
const FIX = `defineModel('${UNLISTED}', { price: { input, output } })`;

const act = defineTool({ name: 'act', execute: () => 'Done.' });
const calls = (name: string, args = {}): MockReply => ({ toolCalls: [{ name, args }], usage });
const priced = (...replies: MockReply[]) =>
  serveId('openai:gpt-priced', ({ index }) => replies[index] ?? { text: 'Done.', usage }, { price });
const warningsIn = (events: RunEvent[]) =>
  events.flatMap((event) => (event.type === 'warning' ? [event.message] : []));
const completion = (model: string, more = {}) =>
  json({
    model,
    choices: [{ message: { content: 'Done.' }, finish_reason: 'stop' }],
    usage: { prompt_tokens: 1000, completion_tokens: 0, ...more },
  });

describe('a cost limit and a model with no price', () => {
  test.each([UNLISTED, 'openai-chat:gpt-unlisted', 'anthropic:claude-unlisted'])(
    'fail the run before any request to %s, and name the fix',
    async (id) => {
      const { model, requests } = await serveId(id);
      const error = await failureOf(runDirect(defineAgent({ name: 'a', model, limits }), { prompt }));
      expect(error).toMatchObject({ code: 'limit_exceeded', usage: { requests: 0, costUsd: 0 } });
      expect(error.message).toContain(`defineModel('${id}', { price:`);
      expect(requests).toEqual([]);
    },
  );

  test('fail it also when an alias names the model, and not when there is no limit', async ({
    onTestFinished,
  }) => {
    const { provider, requests } = await serveId(UNLISTED);
    for (const [name, value] of Object.entries({ ...provider.env, PERDURE_MODEL_FAST: UNLISTED }))
      vi.stubEnv(name, value);
    onTestFinished(() => void vi.unstubAllEnvs());
    const agent = defineAgent({ name: 'a', model: 'fast' });
    expect((await failureOf(runDirect(agent, { prompt, limits }))).message).toContain(FIX);
    expect(requests).toEqual([]);
    expect(warningsIn((await runDirect(agent, { prompt })).events)).toEqual([]);
  });

  test('pause the run before the request when the limit says so, until it is lifted', async () => {
    const { model, requests } = await serveId(UNLISTED);
    const agent = defineAgent({ name: 'a', model, limits: { ...limits, onExceeded: 'wait' } });
    const approved = await failureOf(runDirect(agent, { prompt, onWait: () => ({ approved: true }) }));
    expect(approved.message).toContain('Lift it with { "costUsd": null }');
    const onWait = ({ reason }: Wait) => {
      expect([reason, requests]).toEqual([expect.stringContaining(FIX), []]);
      return { value: { costUsd: null } };
    };
    expect((await runDirect(agent, { prompt, onWait })).output).toBe('Done.');
  });

  test('leave out a fallback, with a warning', async () => {
    const down = await priced(...Array(2).fill({ error: { status: 400 } }));
    const unlisted = await serveId(UNLISTED);
    const last = await priced();
    const run = (...model: (typeof last.model)[]) =>
      runDirect(defineAgent({ name: 'a', model, limits }), { prompt });
    const { usage, events } = await run(down.model, unlisted.model, last.model);
    expect([usage.costUsd, warningsIn(events)]).toEqual([3, [expect.stringContaining(FIX)]]);
    expect((await failureOf(run(down.model, unlisted.model))).message).toMatch(/Mock error 400.*is left out/);
    expect(unlisted.requests).toEqual([]);
  });

  test.each(['sub-agent', 'hand-off', 'side request'])('stop a %s before it is sent', async (kind) => {
    const { model, requests } = await serveId(UNLISTED);
    const other = defineAgent({ name: 'other', description: 'Helps.', model });
    const tool = {
      'sub-agent': agentTool(other, { name: 'go' }),
      'hand-off': handOff(other, { name: 'go' }),
      'side request': defineTool({ name: 'go', execute: (_, ctx) => ctx.requestModel({ model, prompt }) }),
    }[kind];
    const first = await priced(calls('go', kind === 'sub-agent' ? { prompt } : {}));
    const agent = defineAgent({ name: 'a', model: first.model, tools: tool && [tool], limits });
    const error = await failureOf(runDirect(agent, { prompt }));
    expect(error).toMatchObject({ code: 'limit_exceeded', usage: { costUsd: 3 } });
    expect(error.message).toContain(FIX);
    expect(requests).toEqual([]);
  });

  test("get a warning before the run's first request when the model is another agent's, which may never be asked", async () => {
    const other = defineAgent({ name: 'other', model: (await serveId(UNLISTED)).model });
    const tools = [agentTool(other), handOff(other)];
    const agent = defineAgent({ name: 'a', model: (await priced()).model, tools, limits });
    const { output, events } = await runDirect(agent, { prompt });
    const before = events.slice(
      0,
      events.findIndex(({ type }) => type === 'model-started'),
    );
    expect([output, warningsIn(before)]).toEqual(['Done.', [expect.stringContaining(FIX)]]);
  });

  test('do not stop a run whose hook answers without the model', async () => {
    const { model } = await serveId(UNLISTED);
    const cache = defineCapability({
      name: 'cache',
      model: { around: () => ({ parts: [{ type: 'text', text: 'Cached.' }], finishReason: 'stop' }) },
    });
    const agent = defineAgent({ name: 'a', model, capabilities: [cache], limits });
    expect((await runDirect(agent, { prompt })).output).toBe('Cached.');
  });

  test.each([
    ['openrouter:acme/one', completion('acme/one', { cost: 0.002 }), {}, 0],
    ['openai-compatible:own', completion('own', { cost: 0.002 }), {}, 1],
    ['azure:prod', completion('gpt-4.1'), { profile: { like: 'gpt-4.1' } }, 1],
  ])('do not stop %s, whose reply brings the price', async (id, reply, options, warnings) => {
    const { model } = await serveId(id, () => reply, options);
    const { usage, events } = await runDirect(defineAgent({ name: 'a', model, limits }), { prompt });
    expect([usage.costUsd, warningsIn(events).length]).toEqual([0.002, warnings]);
  });

  test('warn before a request to a gateway, and name the model when its reply brings no price', async () => {
    const { model } = await serveId('openai-compatible:own');
    const agent = defineAgent({ name: 'a', model });
    const { events } = await runDirect(agent, { prompt, limits: { ...limits, onExceeded: 'wait' } });
    const types = events
      .map(({ type }) => type)
      .filter((type) => ['warning', 'model-started'].includes(type));
    expect(types).toEqual(['warning', 'model-started']);
    expect((await failureOf(runDirect(agent, { prompt, limits }))).message).toContain(
      'Give "openai-compatible:own" a price',
    );
  });
});

test("a model's own price keeps a cost limit", async () => {
  const { model, requests } = await priced(calls('act'), calls('act'));
  const agent = defineAgent({ name: 'a', model, tools: [act], limits: { costUsd: 5 } });
  expect((await failureOf(runDirect(agent, { prompt }))).message).toContain('the run has used 6');
  expect(requests).toHaveLength(2);
});

test.each(APIS)("on %s, hooks see the cost that the run records, and tools the run's usage", async (api) => {
  const { model } = await serve(api, ({ index }) => (index ? 'Done.' : calls('look')));
  const seen: unknown[] = [];
  const watch = defineCapability({
    name: 'watch',
    model: {
      after: async (reply, _, ctx) => void seen.push(reply.usage?.costUsd, (await ctx.usage()).costUsd),
    },
  });
  const look = defineTool({ name: 'look', execute: async (_, ctx) => void seen.push(await ctx.usage()) });
  const agent = defineAgent({ name: 'a', model, tools: [look], capabilities: [watch] });
  const { usage: total, events } = await runDirect(agent, { prompt });
  const [first, second] = events.flatMap((event) => (event.type === 'model-finished' ? [event.usage] : []));
  expect(first?.costUsd).toBeGreaterThan(0);
  expect(seen).toEqual([first?.costUsd, first?.costUsd, first, second?.costUsd, total.costUsd]);
});

describe('one request whose cost is not known', () => {
  test('leaves the known cost and tokens, without the estimate that limits use', async () => {
    const { model } = await priced(calls('act'), { text: 'Done.', usage: null });
    const run = await runDirect(defineAgent({ name: 'a', model, tools: [act] }), { prompt });
    expect(run.usage).toMatchObject({ costUsd: null, inputTokens: null, unpricedRequests: 1 });
    expect(run.usage.known).toEqual({ ...usage, costUsd: 3 });
    expect(describeUsage(run.usage)).toBe(
      '2 requests · 1 tool call · at least 1,000,000 tokens in, 125,000 out · at least $3.00',
    );
    expect([cost(run.usage), tokens(run.usage)]).toEqual([
      'at least $3.00',
      'at least 1,000,000 in, 125,000 out',
    ]);
  });

  test('does so when it was cut off before it could state its cost', async () => {
    const cut = await serveId('openrouter:acme/one', () => ({ text: 'One two three', cutAfter: 2 }));
    const agent = defineAgent({ name: 'a', model: [cut.model, (await priced()).model] });
    expect((await runDirect(agent, { prompt })).usage).toMatchObject({
      costUsd: null,
      estimated: true,
      unpricedRequests: 1,
      known: { costUsd: 3 },
    });
  });

  test('does so when it is a side request', async () => {
    const { model } = await priced(calls('ask'), { text: 'Yes.', usage: null });
    const ask = defineTool({ name: 'ask', execute: (_, ctx) => ctx.requestModel({ prompt }) });
    const run = await runDirect(defineAgent({ name: 'a', model, tools: [ask], limits }), { prompt });
    expect(run.usage).toMatchObject({ costUsd: null, known: { costUsd: 6 }, unpricedRequests: 1 });
  });

  test('is not shown as free when nothing else was spent', async () => {
    const run = await runDirect(defineAgent({ name: 'a', model: (await serveId(UNLISTED)).model }), {
      prompt,
    });
    expect([describeUsage(run.usage), cost(run.usage)]).toEqual([
      '1 request · 0 tool calls · 10 tokens in, 5 out',
      'unpriced',
    ]);
  });
});
