import { agentTool, defineAgent, defineTool, type Model } from 'perdure';
import { expect, test } from 'vitest';
import { createRun } from '../../src/activities/run/create.js';
import { endRun } from '../../src/activities/run/end.js';
import { openStore } from '../../src/store/store.js';
import { serveId } from '../models/serve.js';
import { openSite } from '../server/site.js';
import { failureOf } from '../support/agents.js';
import { nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

const price = { input: 2, output: 8 };
/** Three dollars at `price`. */
const usage = { inputTokens: 1_000_000, outputTokens: 125_000 };

async function costsOf(batch: string) {
  const site = await openSite({ client: temporal.env.client });
  return (await site.ask(`GET /v1/costs?metadata=${encodeURIComponent(JSON.stringify({ batch }))}`)).body
    .items;
}

test('a run that failed for want of a price has sent nothing, and can be retried once there is one', async () => {
  const unlisted = await serveId('openai:gpt-unlisted');
  const priced = await serveId('openai:gpt-unlisted', () => ({ text: 'Done.', usage }), { price });
  let model: Model = unlisted.model;
  const { start } = await temporal.serve(
    defineAgent({ name: 'a', model: () => model, limits: { costUsd: 5 } }),
  );
  const run = await start();
  expect((await failureOf(run.result())).message).toContain('"openai:gpt-unlisted"');
  expect(unlisted.requests).toEqual([]);
  model = priced.model;
  await run.retry();
  expect((await run.result()).usage).toMatchObject({ requests: 1, costUsd: 3 });
});

test('a run that pauses for want of a price goes on when its limit is lifted, and its tool reads its usage', async () => {
  const { model, requests } = await serveId('openai:gpt-unlisted', ({ results }) =>
    results.length ? results.join() : { toolCalls: [{ name: 'look' }] },
  );
  const look = defineTool({ name: 'look', execute: async (_, ctx) => (await ctx.usage()).inputTokens });
  const limits = { costUsd: 5, onExceeded: 'wait' } as const;
  const run = await (await temporal.serve(defineAgent({ name: 'a', model, tools: [look], limits }))).start();
  const wait = await nthWait(run);
  expect([wait.kind, requests]).toEqual(['budget', []]);
  await run.answer(wait.id, { costUsd: null });
  expect((await run.result()).output).toBe('10');
});

test("listings and /v1/costs keep a tree's known spending beside what is unknown", async () => {
  const helper = defineAgent({ name: 'helper', model: (await serveId('openai:gpt-unlisted')).model });
  const { model } = await serveId(
    'openai:gpt-priced',
    ({ results }) =>
      results.length
        ? { text: 'Done.', usage: null }
        : { toolCalls: [{ name: 'helper', args: { prompt: 'Go.' } }], usage },
    { price },
  );
  const { client, start } = await temporal.serve(
    defineAgent({ name: 'boss', model, tools: [agentTool(helper)] }),
  );
  const metadata = { batch: 'tree' };
  await Promise.all([1, 2].map(async () => (await start({ prompt: 'Go.', metadata })).result()));

  const [listed] = await client.runs({ parent: null, metadata });
  expect(listed?.usage).toMatchObject({
    requests: 3,
    costUsd: null,
    unpricedRequests: 2,
    known: { inputTokens: 1_000_010, outputTokens: 125_005, costUsd: 3 },
  });
  expect(await costsOf('tree')).toMatchObject([
    {
      agent: 'boss',
      requests: 4,
      inputTokens: 2_000_000,
      outputTokens: 250_000,
      costUsd: 6,
      unpricedRequests: 2,
    },
    { agent: 'helper', requests: 2, inputTokens: 20, costUsd: 0, unpricedRequests: 2 },
  ]);
});

test('a turn has its own cost, although an earlier one had none', async () => {
  const { model } = await serveId(
    'openai:gpt-priced',
    ({ index }) => ({ text: 'Hi.', usage: index ? usage : null }),
    { price },
  );
  const { client } = await temporal.serve(defineAgent({ name: 'chat', model }));
  const chat = client.conversation('chat', { id: 'turns' });
  expect((await chat.send('One.')).usage.costUsd).toBeNull();
  expect((await chat.send('Two.')).usage).toMatchObject({ ...usage, costUsd: 3 });
  expect((await chat.status()).usage).toMatchObject({ costUsd: null, known: { costUsd: 3 } });
  await chat.cancel();
});

test('runs that were stored with flags alone, and no count of unpriced requests, keep their known spending', async () => {
  const store = await openStore(temporal.env.options.store);
  try {
    await createRun(store, 'older', { agent: 'older', prompt: 'Go.', metadata: { batch: 'older' } });
    await store.writeRun('older', async (writer) => {
      writer.addUsage({ requests: 4, ...usage, costUsd: 3, costUnknown: true }, 'a:partly-priced');
      writer.addUsage({ requests: 2, inputTokens: 20, costUnknown: true }, 'b:unpriced');
      writer.addUsage({ requests: 2, ...usage, costUsd: 3, tokensUnknown: true }, 'c:partly-counted');
      await endRun(writer, { output: 'Done.' });
    });
  } finally {
    await store.close();
  }
  const { usage: total } = await temporal.env.client.run('older').status();
  expect(total).toMatchObject({ costUsd: null, known: { costUsd: 6 } });
  expect(await costsOf('older')).toMatchObject([
    { ...usage, costUsd: 3, unpricedRequests: 1 },
    { inputTokens: 20, costUsd: 0, unpricedRequests: 2 },
    { ...usage, costUsd: 3, unpricedRequests: 1 },
  ]);
});
