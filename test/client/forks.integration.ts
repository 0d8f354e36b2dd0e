import { defineAgent, defineTool, type Message, processHistory } from 'perdure';
import { connect } from 'perdure/client';
import { functionModel, scriptedModel } from 'perdure/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { endRun } from '../../src/activities/run/end.js';
import { open } from '../store/opening.js';
import {
  call,
  calling,
  failureOf,
  gate,
  outcomesOf,
  resultsOf,
  saidIn,
  watchedModel,
  watchedTool,
} from '../support/agents.js';
import { allEvents, eventsOf, newEnvironment, nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

/** Makes one call at each step but the last. */
function counting(steps: number) {
  const asked: number[] = [];
  const model = functionModel(({ messages }, { step }) => {
    asked.push(step);
    return step < steps
      ? calling(call('count', { step }))
      : resultsOf(messages)
          .map(({ content }) => content)
          .join(' ');
  });
  const { tool, starts } = watchedTool('count', { local: true, execute: ({ step }) => step });
  return {
    agent: defineAgent({ name: 'counter', model, tools: [tool], instructions: 'Count.' }),
    asked,
    starts,
  };
}

describe('a fork', () => {
  test('of a 50-step run at step 40 makes no model or tool call for the first 39', async () => {
    const { agent, asked, starts } = counting(50);
    const run = await (await temporal.serve(agent)).start();
    const original = await run.result();
    for (const list of [asked, starts]) list.length = 0;
    const fork = await run.fork({ from: 40 });
    expect(await fork.result()).toMatchObject({
      output: original.output,
      usage: { requests: 11, toolCalls: 10 },
    });
    expect(asked).toEqual(Array.from({ length: 11 }, (_, index) => 40 + index));
    expect(starts).toEqual(asked.slice(0, -1).map((step) => ({ step })));
    expect((await fork.messages()).slice(0, 79)).toEqual((await run.messages()).slice(0, 79));
    expect(await fork.status()).toMatchObject({ forkOf: { runId: run.id, from: 40 } });
    expect(
      (await fork.steps({ after: 38, limit: 2 })).map(({ step, inherited }) => [step, inherited]),
    ).toEqual([
      [39, true],
      [40, undefined],
    ]);
    expect(await fork.diff(run.id)).toEqual({ inputs: [], shared: 100 });
  });

  test('takes an edited result, other instructions and another model, and diff finds where it parts', async () => {
    const { agent } = counting(4);
    const other = watchedModel(['Other.']);
    const { start } = await temporal.serve(agent, { models: { other: other.model } });
    const run = await start();
    await run.result();
    const id = (await run.steps())[1]?.calls[0]?.id ?? '';
    const edited = await run.fork({ from: 3, results: { [id]: 'two' } });
    expect((await edited.result()).output).toBe('1 two 3');
    expect(await run.diff(edited.id)).toMatchObject({
      shared: 4,
      parting: { step: 2, ours: { content: 2 }, theirs: { content: 'two' } },
    });

    const options = { id: 'other', from: 2, model: 'other', instructions: 'Be brief.' };
    const [changed] = await Promise.all([run.fork(options), run.fork(options)]);
    expect((await changed.result()).output).toBe('Other.');
    expect(other.requests).toMatchObject([{ instructions: 'Be brief.' }]);
    expect(await run.diff('other')).toMatchObject({
      inputs: [
        { name: 'fork.instructions', theirs: 'Be brief.' },
        { name: 'model', theirs: 'other' },
      ],
      parting: { step: 2 },
    });

    await expect(run.fork({ ...options, from: 3 })).rejects.toMatchObject({ code: 'run_conflict' });
    await expect(run.fork({ from: 5 })).rejects.toThrow('has no step 5 to fork from. Its last is step 4.');
    await expect(run.fork({ from: 2, results: { [id]: 1 } })).rejects.toThrow('before step 2');
  });

  test('from before a gate asks again, and with recorded results runs nothing and asks nobody', async () => {
    const { tool, starts } = watchedTool('pay', {
      approval: true,
      execute: () => `receipt ${starts.length}`,
    });
    const pay = (cents: number) => calling(call('pay', { cents }));
    const agent = defineAgent({
      name: 'clerk',
      model: scriptedModel([pay(1), pay(1), 'Done.']),
      tools: [tool],
    });
    const run = await (
      await temporal.serve(agent, { models: { greedy: scriptedModel([pay(1), pay(2), pay(1), 'Done.']) } })
    ).start();
    const first = await nthWait(run);
    await run.approve(first.id, { always: true });
    await run.result();

    const again = await run.fork({ from: 2 });
    const second = await nthWait(again);
    expect(await again.approve(first.id)).toEqual({ status: 'unknown-wait' });
    await again.cancel();
    expect(second).toMatchObject({ step: 2, tool: 'pay' });

    const dry = await run.fork({ from: 1, tools: 'recorded', model: 'greedy' });
    await dry.result();
    const finished = await eventsOf(dry, 'tool-finished', 3);
    expect(finished.map(({ recorded }) => recorded)).toEqual([true, undefined, true]);
    expect(resultsOf(await dry.messages())).toMatchObject([
      { content: 'receipt 1' },
      { outcome: 'failed' },
      { content: 'receipt 2' },
    ]);
    expect([starts.length, await dry.waits({ all: true })]).toEqual([2, []]);
    const mixed = await run.fork({ from: 1, tools: 'recorded-or-live', model: 'greedy' });
    expect(await nthWait(mixed)).toMatchObject({ step: 2, args: { cents: 2 } });
    await mixed.cancel();
  });

  test('has the state of its step, and works on a failed and a cancelled run that Temporal no longer has', async () => {
    const tool = defineTool({
      name: 'add',
      async execute(_, { state, step }) {
        const sum = ((await state.get<number>('sum')) ?? 0) + step;
        await state.set('sum', sum);
        return sum;
      },
    });
    const gated = watchedTool('pay', { approval: true }).tool;
    const script = [calling(call('add')), calling(call('add'))];
    const agent = defineAgent({ name: 'adder', model: scriptedModel(script), tools: [tool, gated] });
    const models = {
      stuck: scriptedModel([...script, calling(call('pay'))]),
      whole: scriptedModel([...script, 'Done.']),
    };
    const { start, options } = await temporal.serve(agent, { models });
    const [failed, cancelled] = [await start(), await start({ prompt: 'Go.', model: 'stuck' })];
    await nthWait(cancelled).then(() => cancelled.cancel());
    await Promise.all([failed, cancelled].map((run) => failureOf(run.result())));

    const later = await newEnvironment();
    onTestFinished(() => later.close());
    await later.startWorker({ agents: [agent], models, store: options.store });
    const client = await connect({ ...later.options, store: options.store });
    onTestFinished(() => client.close());
    for (const [{ id }, from] of [
      [failed, 2],
      [failed, undefined],
      [cancelled, 3],
    ] as const) {
      const fork = await client.run(id).fork({ from, model: 'whole' });
      await fork.result();
      expect(resultsOf(await fork.messages()).map(({ content }) => content)).toEqual([1, 3]);
    }
  });

  test('of a conversation is one too', async () => {
    const agent = defineAgent({
      name: 'echo',
      model: functionModel(({ messages }) => saidIn(messages).join(' ')),
    });
    const chat = (await temporal.serve(agent)).client.conversation('echo', { id: 'chat' });
    for (const text of ['One.', 'Two.', 'Three.']) await chat.send(text);
    expect(await (await chat.fork({ from: 2 })).send('Four.')).toMatchObject({
      output: 'One. Two. Four.',
      turn: 2,
    });
  });
});

describe('a retry', () => {
  test('runs only the call that failed, under its old key, and a once call asks first', async () => {
    const keys: string[] = [];
    const good = watchedTool('good');
    const failing = (name: string, once: boolean) => {
      const made = watchedTool(name, {
        once,
        policy: { attempts: 1 },
        execute: (_, ctx) =>
          keys.push(ctx.idempotencyKey) % 2 ? Promise.reject(new Error('Down.')) : 'fine',
      });
      return made.tool;
    };
    const { model, requests } = watchedModel([
      calling(call('good'), call('flaky')),
      calling(call('pay')),
      'Done.',
    ]);
    const run = await (
      await temporal.serve(
        defineAgent({
          name: 'clerk',
          model,
          tools: [good.tool, failing('flaky', false), failing('pay', true)],
        }),
      )
    ).start();
    expect(await failureOf(run.result())).toMatchObject({ step: 1, tool: 'flaky' });
    await run.retry();
    expect(await failureOf(run.result())).toMatchObject({ step: 2, tool: 'pay' });
    await Promise.allSettled([run.retry(), run.retry()]);
    const wait = await nthWait(run);
    expect([wait.kind, keys.length]).toEqual(['outcome', 3]);
    await run.answer(wait.id, { action: 'retry' });
    expect((await run.result()).usage).toMatchObject({ requests: 3, toolCalls: 3 });
    expect([requests.length, good.starts.length, new Set(keys).size]).toEqual([3, 1, 2]);
    expect(outcomesOf(await run.messages())).toEqual(['good:success', 'flaky:success', 'pay:success']);
    expect((await allEvents(run)).filter(({ type }) => type === 'run-retried')).toMatchObject([
      { step: 1 },
      { step: 2 },
    ]);
    await expect(run.retry()).rejects.toThrow('it is completed');
  });

  test('a decision that was being judged when the run failed does not decide the wait that the retry opens', async () => {
    const [judging, thawed, paid] = [gate(), gate(), [] as string[]];
    const slowly = ({ to }: { to: string }) => {
      if (to !== 'stale') return true;
      judging.open();
      return thawed.opened.then(() => true);
    };
    const pay = defineTool({
      name: 'pay',
      input: z.object({ to: z.string() }).refine(slowly),
      approval: true,
      execute: ({ to }) => paid.push(to),
    });
    const model = scriptedModel([calling(call('pay', { to: 'shop' })), 'Done.']);
    const agent = defineAgent({ name: 'a', model, tools: [pay] });
    const { client, options, startWorker } = await temporal.queue();
    const frozen = await startWorker([agent]);
    const run = await client.start(agent, { prompt: 'Go.' });
    const { id } = await nthWait(run);
    await run.approve(id, { args: { to: 'stale' }, timeout: 1 });
    await judging.opened;
    // As when another worker has taken the run to a failure meanwhile.
    const failure = { code: 'internal', message: 'Failed.' } as const;
    await (await open(options.store)).writeRun(run.id, (writer) => endRun(writer, { failure }));
    await temporal.cli('workflow', 'terminate', '-w', run.id);
    await run.retry();
    await nthWait(run, 2);

    thawed.open();
    await frozen.shutdown();
    expect(await run.waits()).toMatchObject([{ id }]);
    await startWorker([agent]);
    await run.approve(id);
    await run.result();
    expect(paid).toEqual(['shop']);
  });

  test('goes on past a limit that is raised, and asks again for a reply that was filtered', async () => {
    let filtered = true;
    const model = functionModel((_, { step }) =>
      step === 1 ? calling(call('act')) : filtered ? { finishReason: 'content_filter' } : 'Done.',
    );
    const run = await (
      await temporal.serve(
        defineAgent({ name: 'a', model, tools: [watchedTool('act').tool], limits: { requests: 1 } }),
      )
    ).start();
    expect(await failureOf(run.result())).toMatchObject({ code: 'limit_exceeded', step: 1 });
    await run.retry({ limits: { requests: 5 } });
    expect(await failureOf(run.result())).toMatchObject({ code: 'content_filter', step: 2 });
    filtered = false;
    await run.retry();
    expect(await run.result()).toMatchObject({ output: 'Done.', usage: { requests: 3, toolCalls: 1 } });
    expect((await run.messages()).map(({ role }) => role)).toEqual([
      'user',
      'assistant',
      'tool',
      'assistant',
    ]);
  });
});

test("each model call's prompt and reply can be inspected, as hooks left them", async () => {
  const { model, requests } = watchedModel([calling(call('consult')), calling(call('consult')), 'Done.']);
  const consult = defineTool({
    name: 'consult',
    execute: async (_, ctx) =>
      (await ctx.requestModel({ model: scriptedModel(['Yes.']), prompt: 'Sure?' })).text,
  });
  const note: Message = { role: 'user', parts: [{ type: 'text', text: 'Earlier, things happened.' }] };
  const capabilities = [
    processHistory((messages) => (messages.length > 3 ? [note, ...messages.slice(-2)] : messages)),
  ];
  const agent = defineAgent({
    name: 'a',
    model,
    tools: [consult],
    capabilities,
    instructions: ({ step }) => `Step ${step}.`,
  });
  const run = await (await temporal.serve(agent)).start();
  await run.result();
  const replies = (await run.messages()).filter(({ role }) => role === 'assistant');
  for (const step of [1, 2, 3]) {
    const [own] = await run.modelCalls(step);
    expect(own).toEqual({
      purpose: 'step',
      request: JSON.parse(JSON.stringify(requests[step - 1])),
      reply: replies[step - 1],
    });
  }
  const [, side] = await run.modelCalls(1);
  expect([side?.purpose, saidIn(side?.request.messages ?? []), side?.reply?.parts]).toEqual([
    'side',
    ['Sure?'],
    [{ type: 'text', text: 'Yes.' }],
  ]);
  await expect(run.modelCalls(4)).rejects.toThrow('has no step 4');
});

test('runs and steps take metadata, and listings filter by it', async () => {
  const tool = defineTool({
    name: 'flag',
    execute: (_, ctx) =>
      ctx.setMetadata({ risk: 'high' }).then(() => ctx.setMetadata({ flagged: true }, { on: 'run' })),
  });
  const { start, client } = await temporal.serve(
    defineAgent({ name: 'a', model: scriptedModel([calling(call('flag')), 'Done.']), tools: [tool] }),
  );
  const runs = [
    await start({ prompt: 'Go.', metadata: { tenant: "a'\u0000", n: 1 } }),
    await start({ prompt: 'Go.', metadata: { tenant: 'b', n: '1' } }),
  ];
  await Promise.all(runs.map((run) => run.result()));
  const found = async (metadata: Record<string, string | number>) =>
    (await client.runs({ metadata })).map(({ id }) => runs.findIndex((run) => run.id === id));
  expect([
    await found({ tenant: "a'\u0000" }),
    await found({ n: 1 }),
    await found({ risk: 'high' }),
    await found({ risk: 'high', tenant: 'b' }),
  ]).toEqual([[0], [0], [1, 0], [1]]);
  await expect(found({ tenant: undefined as never })).rejects.toThrow('"tenant" is undefined');
  await runs[1]?.setMetadata({ tenant: null, seen: true });
  expect((await runs[1]?.status())?.metadata).toEqual({ n: '1', flagged: true, seen: true });
  expect(await runs[0]?.steps({ metadata: { risk: 'high' } })).toMatchObject([
    { step: 1, metadata: { risk: 'high' }, calls: [{ tool: 'flag' }] },
  ]);
  await expect(start({ prompt: 'Go.', metadata: { long: 'x'.repeat(257) } })).rejects.toThrow('256');
});
