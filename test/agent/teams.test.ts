import {
  agentTool,
  defineAgent,
  defineCapability,
  defineTool,
  defineToolset,
  handOff,
  type RunEvent,
  type Wait,
} from 'perdure';
import { functionModel, runDirect, scriptedModel } from 'perdure/testing';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import {
  call,
  calling,
  failureOf,
  outcomesOf,
  resultsOf,
  saidIn,
  watchedModel,
  watchedTool,
} from '../support/agents.js';

const ask = (name: string, prompt = 'Help.') => call(name, { prompt });
const boss = (
  tools: Parameters<typeof defineToolset>[0]['tools'],
  replies: Parameters<typeof scriptedModel>[0],
  more = {},
) =>
  defineAgent({
    name: 'boss',
    model: scriptedModel(replies),
    tools: [defineToolset({ name: 'team', tools })],
    ...more,
  });
const below = (events: RunEvent[]) => events.flatMap((event) => (event.type === 'sub-agent' ? event : []));

describe('a sub-agent', () => {
  test('gets the prompt and the context, and its output, usage and events come to the top', async () => {
    const { model, requests } = watchedModel([{ output: { n: 7 } }]);
    const helper = defineAgent({
      name: 'helper',
      model,
      context: z.string(),
      instructions: ({ context }) => `For ${context}.`,
      output: z.object({ n: z.int() }),
    });
    const { messages, usage, events } = await runDirect(
      boss([agentTool(helper)], [calling(ask('helper', 'Count.')), 'Done.']),
      { prompt: 'Go.', context: 'acme' },
    );
    expect(requests[0]?.instructions).toBe('For acme.');
    expect(saidIn(requests[0]?.messages ?? [])).toEqual(['Count.']);
    expect(resultsOf(messages)).toMatchObject([{ outcome: 'success', content: { n: 7 } }]);
    expect(usage).toMatchObject({ requests: 3, toolCalls: 1, inputTokens: 30 });
    expect(below(events).at(-1)).toMatchObject({
      agent: 'helper',
      event: { type: 'run-completed', output: { n: 7 } },
    });
    expect(events.filter(({ type }) => type === 'tool-started')).toHaveLength(1);
  });

  test('takes typed input through `start`, which runs once', async () => {
    const { model, requests } = watchedModel(['Sunny.']);
    const starts: string[] = [];
    const tool = agentTool(defineAgent({ name: 'weather', model }), {
      input: z.object({ city: z.string() }),
      start: ({ city }) => ({ prompt: `Weather in ${city}, take ${starts.push(city)}?` }),
    });
    await runDirect(boss([tool], [calling(call('weather', { city: 'Oslo' })), 'Done.']), { prompt: 'Go.' });
    expect(saidIn(requests[0]?.messages ?? [])).toEqual(['Weather in Oslo, take 1?']);
    expect(starts).toEqual(['Oslo']);
  });

  test('that fails fails its parent with the same code, or is reported to the model', async () => {
    const helper = defineAgent({
      name: 'helper',
      model: scriptedModel([{ text: 'No.', finishReason: 'content_filter' }]),
    });
    const script = [calling(ask('helper')), 'Done.'];
    expect(await failureOf(runDirect(boss([agentTool(helper)], script), { prompt: 'Go.' }))).toMatchObject({
      code: 'content_filter',
      tool: 'helper',
      message: expect.stringContaining('Sub-agent "helper"'),
    });
    const { messages } = await runDirect(boss([agentTool(helper, { onFailure: 'report' })], script), {
      prompt: 'Go.',
    });
    expect(outcomesOf(messages)).toEqual(['helper:failed']);
  });

  test('that no worker serves fails the run by name', async () => {
    const error = await failureOf(
      runDirect(boss([agentTool('ghost')], [calling(ask('ghost'))]), { prompt: 'Go.' }),
    );
    expect(error).toMatchObject({
      code: 'tool_failed',
      message: expect.stringContaining('no agent named "ghost"'),
    });
  });

  test.each([
    [undefined, 5],
    [2, 2],
    [0, 0],
  ])('that calls itself stops at a depth of %s', async (depth, runs) => {
    const loop = defineAgent({
      name: 'loop',
      model: scriptedModel([calling(ask('loop')), 'Done.']),
      tools: [agentTool('loop')],
    });
    const { events, usage } = await runDirect(loop, { prompt: 'Go.', limits: { depth } });
    expect(below(events).filter(({ event }) => event.type === 'run-started')).toHaveLength(runs);
    expect(usage.requests).toBe(2 * (runs + 1));
    expect(JSON.stringify(events)).toContain(`depth limit of ${runs}`);
  });

  test('of a name that two different agents have is refused', async () => {
    const twin = () => defineAgent({ name: 'twin', model: scriptedModel([]) });
    const agent = boss([agentTool(twin()), agentTool(twin(), { name: 'other' })], []);
    await expect(runDirect(agent, { prompt: 'Go.' })).rejects.toThrow('Two agents are named "twin"');
  });
});

describe('one budget covers the tree', () => {
  const spender = (tools = [watchedTool('act').tool]) =>
    defineAgent({
      name: 'spender',
      tools,
      model: scriptedModel([
        { calls: [call('act')], usage: { inputTokens: 100, outputTokens: 10 } },
        'Done.',
      ]),
    });

  test('a parent capped at 50 tokens fails when its child spends 110, before the child acts', async () => {
    const { tool, starts } = watchedTool('act');
    const parent = boss([agentTool(spender([tool]))], [calling(ask('spender')), 'Done.'], {
      limits: { totalTokens: 50 },
    });
    expect(await failureOf(runDirect(parent, { prompt: 'Go.' }))).toMatchObject({
      code: 'limit_exceeded',
      message: expect.stringContaining('The totalTokens limit of 50 was passed'),
      usage: { requests: 2, inputTokens: 110, outputTokens: 15 },
    });
    expect(starts).toEqual([]);
  });

  test('children that reach it together ask once, and go on with more', async () => {
    const waits: Wait[] = [];
    const parent = boss(
      [agentTool(spender())],
      [calling(ask('spender', 'A.'), ask('spender', 'B.')), 'Done.'],
    );
    const { usage } = await runDirect(parent, {
      prompt: 'Go.',
      limits: { totalTokens: 50, onExceeded: 'wait' },
      onWait: (wait) => ({ value: { totalTokens: 1000 * waits.push(wait) } }),
    });
    expect(waits).toMatchObject([{ kind: 'budget', runId: 'direct', args: { totalTokens: 50 } }]);
    expect(usage.requests).toBe(6);
  });

  test('an approval grants as much again, a denial fails the run, and an answer must raise the limit', async () => {
    const agent = defineAgent({
      name: 'a',
      model: functionModel(() => calling(call('act'))),
      tools: [watchedTool('act').tool],
      limits: { requests: 2, onExceeded: 'wait' },
    });
    const seen: unknown[] = [];
    const error = await failureOf(
      runDirect(agent, { prompt: 'Go.', onWait: ({ args }) => ({ approved: seen.push(args) < 3 }) }),
    );
    expect(seen).toEqual([{ requests: 2 }, { requests: 4 }, { requests: 6 }]);
    expect(error).toMatchObject({ code: 'limit_exceeded', usage: { requests: 6 } });
    const short = await failureOf(
      runDirect(agent, { prompt: 'Go.', onWait: () => ({ value: { costUsd: 9 } }) }),
    );
    expect(short.message).toContain('must raise requests above 2');
  });

  test('a cost limit grows by round sums, and can only be lifted when a price is not known', async () => {
    const spending = (costUsd?: number) =>
      defineAgent({
        name: 'a',
        model: {
          provider: 'acme',
          name: 'big',
          request: async () => ({
            parts: [{ type: 'tool-call', id: '', name: 'act', args: {} }],
            finishReason: 'tool_calls',
            usage: { inputTokens: 1, outputTokens: 1, costUsd },
          }),
        },
        tools: [watchedTool('act').tool],
        limits: { costUsd: 0.1, onExceeded: 'wait' },
      });
    const seen: unknown[] = [];
    await failureOf(
      runDirect(spending(1), { prompt: 'Go.', onWait: ({ args }) => ({ approved: seen.push(args) < 3 }) }),
    );
    expect(seen).toEqual([{ costUsd: 0.1 }, { costUsd: 0.2 }, { costUsd: 0.3 }]);
    const unknown = await failureOf(
      runDirect(spending(), { prompt: 'Go.', onWait: () => ({ approved: true }) }),
    );
    expect(unknown.message).toContain('Lift it with { "costUsd": null }');
  });

  test("a sub-agent's own limit is named as such", async () => {
    const tools = [watchedTool('act').tool];
    const busy = defineAgent({
      name: 'busy',
      tools,
      model: functionModel(() => calling(call('act'))),
      limits: { requests: 1 },
    });
    const model = scriptedModel([calling(call('busy', { prompt: 'Go.' }))]);
    const error = await failureOf(
      runDirect(defineAgent({ name: 'a', model, tools: [agentTool(busy)] }), { prompt: 'Go.' }),
    );
    expect(error.message).toContain('raise it in the limits of "busy"');
  });
});

describe('a hand-off', () => {
  test('gives the transcript to the other agent, with its own model, instructions and tools', async () => {
    const refund = watchedTool('refund');
    const { model, requests } = watchedModel([
      '',
      calling(call('refund')),
      calling(call('hand_off_to_boss')),
    ]);
    const billing = defineAgent({
      name: 'billing',
      model,
      instructions: 'Bill.',
      tools: [refund.tool, handOff('boss')],
    });
    const note = watchedTool('note');
    const triage = boss(
      [handOff(billing), note.tool],
      [calling(call('hand_off_to_billing'), call('note')), '', '', 'Anything else?'],
    );
    const { output, events } = await runDirect(triage, { prompt: 'Refund me.' });
    expect(output).toBe('Anything else?');
    expect(requests[0]).toMatchObject({
      instructions: 'Bill.',
      tools: [{ name: 'refund' }, { name: 'hand_off_to_boss' }],
    });
    expect(saidIn(requests[0]?.messages ?? [])).toEqual(['Refund me.']);
    expect([note.starts.length, refund.starts.length]).toEqual([1, 1]);
    expect(events.filter(({ type }) => type === 'handed-off')).toMatchObject([
      { step: 1, agent: 'billing' },
      { step: 3, agent: 'boss' },
    ]);
  });

  test('stands when it is the first of two in a reply', async () => {
    const [a, b] = ['a', 'b'].map((name) =>
      handOff(defineAgent({ name, model: functionModel(() => `I am ${name}.`) })),
    );
    const { output, messages } = await runDirect(
      boss(
        [a, b].flatMap((tool) => tool ?? []),
        [calling(call('hand_off_to_a'), call('hand_off_to_b'))],
      ),
      { prompt: 'Go.' },
    );
    expect(output).toBe('I am a.');
    expect(outcomesOf(messages)).toEqual(['hand_off_to_a:success', 'hand_off_to_b:failed']);
  });
});

describe('a question', () => {
  const asking = (schema: z.ZodType) =>
    defineTool({ name: 'ask', execute: (_, ctx) => ctx.ask('When?', { schema }) });

  test('gives the parsed answer, and is put again for what its JSON Schema cannot say', async () => {
    const schema = z.object({
      day: z.int().refine((day) => day % 2 === 0, 'Must be even'),
      hour: z.int().default(9),
    });
    const waits: Wait[] = [];
    const { messages } = await runDirect(boss([asking(schema)], [calling(call('ask')), 'Done.']), {
      prompt: 'Go.',
      onWait: (wait) => ({ value: { day: waits.push(wait) } }),
    });
    expect(waits).toMatchObject([
      { kind: 'question', question: 'When?', schema: { required: ['day'] } },
      { reason: expect.stringContaining('Must be even') },
    ]);
    expect(resultsOf(messages)).toMatchObject([{ content: { day: 2, hour: 9 } }]);
  });

  test('that is declined denies the call, and one that is aborted ends the run', async () => {
    const agent = boss([asking(z.string())], [calling(call('ask')), 'Done.']);
    expect(
      outcomesOf((await runDirect(agent, { prompt: 'Go.', onWait: () => ({ approved: false }) })).messages),
    ).toEqual(['ask:denied']);
    const error = await failureOf(
      runDirect(agent, { prompt: 'Go.', onWait: () => ({ abort: true, note: 'Fraud.' }) }),
    );
    expect(error).toMatchObject({ code: 'aborted', message: expect.stringContaining('Fraud.') });
  });

  test('from a sub-agent reaches the hooks above it, and a shared hook once', async () => {
    const told: string[] = [];
    const hook = (name: string) =>
      defineCapability({
        name,
        onWait: ({ agent }, ctx) => told.push(`${name} of ${ctx.agent} about ${agent}`),
      });
    const shared = hook('shared');
    const helper = defineAgent({
      name: 'helper',
      model: scriptedModel([calling(call('ask')), 'Done.']),
      tools: [asking(z.string())],
      capabilities: [shared],
    });
    await runDirect(
      boss([agentTool(helper)], [calling(ask('helper')), 'Done.'], { capabilities: [shared, hook('top')] }),
      { prompt: 'Go.', onWait: () => ({ value: 'Now.' }) },
    );
    expect(told).toEqual(['shared of helper about helper', 'top of boss about helper']);
  });
});
