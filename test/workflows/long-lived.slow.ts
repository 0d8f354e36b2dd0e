import { Client, Connection } from '@temporalio/client';
import { agentTool, defineAgent, defineModel, defineTool, guardrail, handOff } from 'perdure';
import { functionModel, scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test } from 'vitest';
import {
  call,
  calling,
  failureOf,
  gate,
  resultsOf,
  saidIn,
  untilAborted,
  watchedModel,
  watchedTool,
} from '../support/agents.js';
import { APIS, startProvider } from '../support/provider.js';
import { eventsOf, nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

test("a cancellation is not lost when an approval is its execution's last activity", async () => {
  const slow = watchedTool('slow', { approval: true, execute: (_, { signal }) => untilAborted(signal) });
  const pay = watchedTool('pay', { approval: true });
  const model = scriptedModel([calling(call('slow'), call('pay')), 'Done.']);
  const run = await (
    await temporal.serve(defineAgent({ name: 'a', model, tools: [slow.tool, pay.tool] }))
  ).start();
  await nthWait(run, 2);
  const connection = await Connection.connect({ address: temporal.env.options.address });
  onTestFinished(() => connection.close());
  const handle = new Client({ connection, namespace: temporal.env.options.namespace }).workflow.getHandle(
    run.id,
  );
  // With the start, the step and two waits, that makes 299.
  for (let count = 0; count < 295; count++) await handle.signal('decide', { waitId: 'none' });
  await eventsOf(run, 'decision-refused', 295);
  await run.approve((await run.waits()).find(({ tool }) => tool === 'slow')?.id ?? '');
  await eventsOf(run, 'tool-started');
  await run.cancel();
  expect(await failureOf(run.result())).toMatchObject({ code: 'cancelled' });
});

test('a budget wait that closed undecided opens again, and one that was granted does not stand for a later one', async () => {
  const act = watchedTool('act').tool;
  const helper = defineAgent({
    name: 'helper',
    tools: [act],
    model: scriptedModel([calling(call('act'), call('act')), 'Done.']),
  });
  const script = [
    calling(call('helper', { prompt: 'Go.' })),
    calling(call('act'), call('act')),
    calling(call('act')),
    'Done.',
  ];
  const root = defineAgent({
    name: 'root',
    tools: [agentTool(helper), act],
    model: scriptedModel(script),
    limits: { toolCalls: 1, onExceeded: 'wait' },
  });
  const { start, client } = await temporal.serve(root);
  const run = await start();
  const first = await nthWait(run);
  await client.run((await client.runs({ parent: run.id }))[0]?.id ?? '').cancel();
  expect(await nthWait(run, 2)).toMatchObject({ id: first.id });
  await run.answer(first.id, { toolCalls: 2, requests: 3 });
  await run.answer((await nthWait(run, 3)).id, { requests: 9, toolCalls: 1 });
  const again = await nthWait(run, 4);
  expect([again.args, again.id === first.id]).toEqual([{ toolCalls: 1 }, false]);
  await run.answer(again.id, { toolCalls: null });
  await run.result();
});

test("a fork keeps its source's edit, and its instructions reach the agent that a hand-off led to", async () => {
  const { model, requests } = watchedModel(['', '', calling(call('act')), 'Done.']);
  const act = watchedTool('act').tool;
  const second = defineAgent({ name: 'second', model, tools: [act], instructions: 'Old.' });
  const first = defineAgent({
    name: 'first',
    model: scriptedModel([calling(call('act')), calling(call('hand_off_to_second'))]),
    tools: [act, handOff(second)],
  });
  const run = await (await temporal.serve(first)).start();
  await run.result();
  const edited = await run.fork({ from: 4, results: { [(await run.steps())[0]?.calls[0]?.id ?? '']: null } });
  await edited.result();
  await (await edited.fork({ from: 3, instructions: 'New.' })).result();
  expect(requests.at(-1)?.instructions).toBe('New.');
  expect(resultsOf(requests.at(-1)?.messages ?? [])[0]).toMatchObject({ content: null });
});

test('a tool that outlives its turn changes no state, and its result is logged', async () => {
  const late = gate();
  const tools = [
    defineTool({
      name: 'slow',
      execute: (_, { state }) => late.opened.then(() => state.set('k', 'late')).then(() => 'paid'),
    }),
    defineTool({ name: 'read', execute: async (_, { state }) => (await state.get('k')) ?? 'unset' }),
  ];
  const agent = defineAgent({
    name: 'a',
    tools,
    model: scriptedModel([calling(call('slow')), calling(call('read')), 'Done.']),
  });
  const chat = (await temporal.serve(agent)).client.conversation('a', { id: 'outlived' });
  await chat.post('One.');
  await eventsOf(chat, 'tool-started');
  await chat.interrupt();
  await eventsOf(chat, 'turn-failed');
  late.open();
  expect(await eventsOf(chat, 'tool-finished-late')).toMatchObject([{ tool: 'slow', content: 'paid' }]);
  await chat.send('Two.');
  expect(resultsOf(await chat.messages())).toMatchObject([{ outcome: 'interrupted' }, { content: 'unset' }]);
});

test('late steering that is refused buys no request, and the output stands', async () => {
  const held = gate();
  const model = functionModel((_, { step }) => held.opened.then(() => `Output ${step}.`));
  const capabilities = [
    guardrail({ name: 'rude', input: (text) => (text === 'Rude.' ? 'It is rude.' : undefined) }),
  ];
  const run = await (await temporal.serve(defineAgent({ name: 'a', model, capabilities }))).start();
  await eventsOf(run, 'model-started');
  await run.post('Rude.');
  await eventsOf(run, 'message-received');
  held.open();
  expect(await run.result()).toMatchObject({ output: 'Output 1.', usage: { requests: 1 } });
});

test('a fork of a conversation recovers from a message that no model can answer, and a queued message learns of a cancellation', async () => {
  const model = functionModel(({ messages }, { signal }) => {
    const said = saidIn(messages);
    if (said.includes('Too long.')) throw new Error('It does not fit.');
    return said.includes('Think.') ? untilAborted(signal) : said.join(' ');
  });
  const agent = defineAgent({ name: 'a', model, policies: { model: { attempts: 1 } } });
  const chat = (await temporal.serve(agent)).client.conversation('a', { id: 'poisoned' });
  await chat.send('One.');
  await failureOf(chat.send('Too long.'));
  expect((await (await chat.fork({ from: 2 })).send('Two.')).output).toBe('One. Two.');

  await chat.post('Think.');
  const queued = expect(chat.send('Queued.')).rejects.toMatchObject({ code: 'run_ended' });
  await eventsOf(chat, 'message-received', 4);
  await chat.cancel();
  await queued;
});

test.each(APIS)(
  'after a turn is interrupted while %s reasons, the next request holds none of that reasoning',
  async (api) => {
    const provider = await startProvider(({ index }) =>
      index ? 'Done.' : { reasoning: ['Mulling ', 'it ', 'over.'], silentAfter: 2 },
    );
    onTestFinished(() => provider.close());
    const model = defineModel(
      `${api}:${api === 'anthropic' ? 'claude-sonnet-4-5' : 'gpt-5'}`,
      provider.options,
    );
    const chat = (await temporal.serve(defineAgent({ name: 'a', model }))).client.conversation('a', {
      id: `mulling-${api}`,
    });
    await chat.post('One.');
    await eventsOf(chat, 'reasoning-delta');
    await chat.interrupt();
    expect((await chat.send('Two.')).output).toBe('Done.');
    expect(provider.requests[1]?.raw).toMatch(/One\..*Two\./);
    expect(provider.requests[1]?.raw).not.toMatch(/Mulling|"type":"(reasoning|thinking)"/);
  },
);
