import { defineAgent, defineModel, defineTool, requestModel, type ToolContext } from 'perdure';
import { forbidModelRequests, override, runDirect, schemaModel, scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { call, calling, failureOf, outcomesOf, untilAborted, watchedTool } from '../support/agents.js';
import { startProvider } from '../support/provider.js';

const book = defineTool({
  name: 'book',
  input: z.object({
    email: z.email(),
    id: z.uuid(),
    code: z.string().regex(/^[A-Z]{3}-\d{4}$/),
    day: z.iso.date(),
    at: z.iso.datetime(),
    site: z.url(),
    seats: z.int().min(1).max(9),
    price: z.number().positive(),
    cabin: z.enum(['economy', 'business']),
    legs: z.array(z.object({ to: z.string().length(3), note: z.string().nullable() })).min(1),
    pay: z.discriminatedUnion('by', [
      z.object({ by: z.literal('card'), last4: z.int() }),
      z.object({ by: z.literal('cash') }),
    ]),
  }),
  execute: (_, ctx: ToolContext<{ desk: string }>) => ctx.deps.desk,
});
const travel = defineAgent({
  name: 'travel',
  model: 'openai:gpt-5',
  deps: (): { desk: string } => {
    throw new Error('The real deps were made');
  },
  tools: [book, watchedTool('weather').tool],
  output: z.object({ total: z.number().min(10), tags: z.array(z.string()) }),
});
const deps = { desk: 'test desk' };

test('schemaModel calls each tool with valid arguments and gives a valid output, for any seed', async () => {
  for (let seed = 1; seed <= 25; seed++) {
    const { messages, output } = await runDirect(override(travel, { model: schemaModel({ seed }), deps }), {
      prompt: 'Go.',
    });
    expect(outcomesOf(messages)).toEqual(['book:success', 'weather:success', 'final_result:success']);
    expect(output.total).toBeGreaterThanOrEqual(10);
  }
});

test('schemaModel gives the same run twice, and calls only the tools that it is told to', async () => {
  const agent = override(travel, { model: schemaModel({ tools: ['weather'] }), deps });
  const [one, two] = [await runDirect(agent, { prompt: 'Go.' }), await runDirect(agent, { prompt: 'Go.' })];
  expect(one.output).toEqual(two.output);
  expect(outcomesOf(one.messages)).toEqual(['weather:success', 'final_result:success']);
});

test("an override replaces the tools, outranks the run's model, and leaves the agent as it was", async () => {
  const agent = defineAgent({
    name: 'a',
    model: scriptedModel(['Original.']),
    tools: [watchedTool('real').tool],
  });
  const changed = override(agent, { model: schemaModel(), tools: [watchedTool('fake').tool] });
  expect((await runDirect(changed, { prompt: 'Go.', model: 'openai:gpt-5' })).output).toBe(
    '{"fake":"fake done"}',
  );
  expect((await runDirect(agent, { prompt: 'Go.' })).output).toBe('Original.');
});

test('a script that is too short says so', async () => {
  const agent = defineAgent({ name: 'a', model: scriptedModel([calling(call('nope'))]) });
  expect((await failureOf(runDirect(agent, { prompt: 'Go.' }))).message).toMatch(
    /script has 1 replies.*no tool named "nope"/,
  );
});

test('forbidModelRequests stops real requests until it is undone, and lets test models be', async () => {
  const provider = await startProvider(() => 'Real.');
  onTestFinished(() => provider.close());
  const model = defineModel('anthropic:claude-sonnet-4-5', provider.options);
  const agent = defineAgent({ name: 'a', model });
  const allow = forbidModelRequests();
  expect(await failureOf(runDirect(agent, { prompt: 'Go.' }))).toMatchObject({
    code: 'model_requests_forbidden',
    usage: { requests: 0 },
  });
  await expect(requestModel(model, { prompt: 'Go.' })).rejects.toMatchObject({
    code: 'model_requests_forbidden',
  });
  expect(
    (await runDirect(override(agent, { model: scriptedModel(['Fake.']) }), { prompt: 'Go.' })).output,
  ).toBe('Fake.');
  expect(provider.requests).toEqual([]);
  allow();
  expect((await runDirect(agent, { prompt: 'Go.' })).output).toBe('Real.');
});

test('a signal cancels a direct run', async () => {
  const controller = new AbortController();
  const { tool } = watchedTool('hang', {
    execute: (_, { signal }) => Promise.all([untilAborted(signal), controller.abort()]),
  });
  const agent = defineAgent({ name: 'a', tools: [tool], model: scriptedModel([calling(call('hang'))]) });
  expect((await failureOf(runDirect(agent, { prompt: 'Go.', signal: controller.signal }))).code).toBe(
    'cancelled',
  );
});
