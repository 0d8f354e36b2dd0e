import { defineAgent, type Limits, type Model, ModelError } from 'perdure';
import { functionModel, runDirect, scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { call, calling, failureOf, untilAborted, watchedTool } from '../support/agents.js';

function endless(limits?: Limits, calls = 1) {
  const { tool, starts } = watchedTool('look');
  const usage = { inputTokens: 100, outputTokens: 10, costUsd: 0.1 };
  const model = functionModel(() => ({ calls: Array(calls).fill(call('look')), usage }));
  return { agent: defineAgent({ name: 'a', model, tools: [tool], limits }), starts };
}

test('the default limit is 50 requests', async () => {
  const error = await failureOf(runDirect(endless().agent, { prompt: 'Go.' }));
  expect(error).toMatchObject({ code: 'limit_exceeded', usage: { requests: 50, toolCalls: 50, costUsd: 5 } });
});

test.each<[Limits, number, number]>([
  [{ inputTokens: 250 }, 3, 2],
  [{ outputTokens: 20 }, 2, 2],
  [{ totalTokens: 111 }, 2, 1],
  [{ costUsd: 0.3 }, 3, 3],
  [{ requests: 0 }, 0, 0],
])('%o stops the run after %i requests and %i calls', async (limits, requests, calls) => {
  const { agent, starts } = endless(limits);
  const error = await failureOf(runDirect(agent, { prompt: 'Go.' }));
  expect(error.message).toContain(`The ${Object.keys(limits)[0]} limit`);
  expect([error.usage.requests, starts.length]).toEqual([requests, calls]);
});

test('a batch that would pass the limit on tool calls does not run at all', async () => {
  const { agent, starts } = endless({ toolCalls: 5 }, 3);
  expect((await failureOf(runDirect(agent, { prompt: 'Go.' }))).code).toBe('limit_exceeded');
  expect(starts).toHaveLength(3);
});

test("a run's limits are laid over the agent's, and null lifts one", async () => {
  const { agent } = endless({ requests: 2 });
  const error = await failureOf(
    runDirect(agent, { prompt: 'Go.', limits: { requests: null, toolCalls: 55 } }),
  );
  expect(error.usage.requests).toBe(56);
});

const reporting = (usage?: { inputTokens: number; outputTokens: number }): Model => ({
  provider: 'custom',
  name: 'unpriced',
  request: async () => ({
    parts: [{ type: 'text', text: 'word '.repeat(100) }],
    finishReason: 'stop',
    usage,
  }),
});

test('usage that is unknown is null, and still counts toward a limit', async () => {
  const agent = defineAgent({ name: 'a', model: reporting() });
  expect((await runDirect(agent, { prompt: 'Go.' })).usage).toMatchObject({
    requests: 1,
    inputTokens: null,
    outputTokens: null,
    costUsd: null,
  });
  expect((await failureOf(runDirect(agent, { prompt: 'Go.', limits: { outputTokens: 50 } }))).code).toBe(
    'limit_exceeded',
  );
});

test('a limit on cost is not silently ignored when the price is unknown', async () => {
  const agent = defineAgent({ name: 'a', model: reporting({ inputTokens: 1, outputTokens: 1 }) });
  expect((await runDirect(agent, { prompt: 'Go.' })).usage).toMatchObject({ inputTokens: 1, costUsd: null });
  expect((await failureOf(runDirect(agent, { prompt: 'Go.', limits: { costUsd: 1 } }))).message).toContain(
    'price is not known',
  );
});

test('a fallback answers when the first model fails, and both requests count', async () => {
  const down = functionModel(() =>
    Promise.reject(new ModelError('Overloaded.', { retryable: true, status: 529 })),
  );
  const agent = defineAgent({ name: 'a', model: [down, scriptedModel(['Here.'])] });
  expect(await runDirect(agent, { prompt: 'Go.' })).toMatchObject({
    output: 'Here.',
    usage: { requests: 2, inputTokens: 10 },
  });
  const capped = await failureOf(runDirect(agent, { prompt: 'Go.', limits: { requests: 1 } }));
  expect(capped).toMatchObject({ code: 'limit_exceeded', usage: { requests: 1 } });
});

test('only calls that succeed count', async () => {
  const model = scriptedModel([calling(call('look'), call('nope')), 'Done.']);
  const agent = defineAgent({
    name: 'a',
    model,
    tools: [watchedTool('look').tool],
    limits: { toolCalls: 1 },
  });
  expect((await runDirect(agent, { prompt: 'Go.' })).usage.toolCalls).toBe(1);
});

test('the limit on elapsed time ends a direct run too', async () => {
  const model = functionModel((_, { signal }) => untilAborted(signal));
  const error = await failureOf(
    runDirect(defineAgent({ name: 'a', model, limits: { elapsed: 50 } }), { prompt: 'Go.' }),
  );
  expect(error.message).toContain('The elapsed limit of 50ms was reached');
});

test("a tool's own requests to a model stop at the run's limit", async () => {
  let asked = 0;
  const side = functionModel(() => `Reply ${++asked}.`);
  const { tool } = watchedTool('ask', {
    async execute(_, ctx) {
      for (let n = 0; n < 10; n++)
        await ctx.requestModel({ model: side, prompt: 'Again.' }).catch(() => undefined);
    },
  });
  const agent = defineAgent({
    name: 'a',
    model: scriptedModel([calling(call('ask')), 'Done.']),
    tools: [tool],
    limits: { requests: 3 },
  });
  expect([(await failureOf(runDirect(agent, { prompt: 'Go.' }))).code, asked]).toEqual(['limit_exceeded', 2]);
});
