import { defineAgent, defineModel, defineTool, type Model, type Policy } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test } from 'vitest';
import { gate, watchedTool } from '../support/agents.js';
import { APIS, type MockReply, startProvider } from '../support/provider.js';
import { allEvents, eventsOf, QUICK, scheduled, textSeen, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const words = Array.from({ length: 30 }, (_, n) => `word${n} `);
const text = words.join('');

async function serve(replies: MockReply[], api = 'openai', policy: Policy = {}) {
  const provider = await startProvider(({ index }) => replies[index] ?? 'Too many requests were made.');
  onTestFinished(() => provider.close());
  const { tool, starts } = watchedTool('pay');
  const model = defineModel(`${api}:m`, { ...provider.options, policy: { ...QUICK, ...policy } });
  return { provider, starts, ...(await temporal.serve(defineAgent({ name: 'a', model, tools: [tool] }))) };
}

test.each(APIS)('when %s drops after 20 tokens, readers are told to discard them', async (api) => {
  const { start } = await serve([{ text: words, cutAfter: 20, tokenDelayMs: 8 }, { text: words }], api);
  const run = await start();
  const events = await allEvents(run);
  expect(events.some((event) => event.type === 'text-delta' && event.attempt === 1)).toBe(true);
  expect(events.filter(({ type }) => type === 'model-discarded')).toMatchObject([{ step: 1, attempt: 1 }]);
  expect(textSeen(events)).toBe(text);
  const { output, usage } = await run.result();
  expect([output, usage.requests, usage.estimated]).toEqual([text, 2, true]);
  expect(usage.outputTokens).toBeGreaterThan(20);
});

test('a reader that resumes at any offset gets exactly the rest', async () => {
  const { start } = await serve([
    { text: words, cutAfter: 9, tokenDelayMs: 8 },
    { toolCalls: [{ name: 'pay' }] },
    { text: words, tokenDelayMs: 4 },
  ]);
  const run = await start();
  const live = await allEvents(run);
  expect(live.map(({ offset }) => offset)).toEqual(live.map((_, index) => index + 1));
  expect([live[0]?.type, live.at(-1)?.type, textSeen(live)]).toEqual(['run-started', 'run-completed', text]);
  for (let after = 0; after <= live.length + 1; after++)
    expect(await allEvents(run, after)).toEqual(live.slice(after));
  await expect(allEvents(run, -1)).rejects.toThrow("after must be an event's offset");
});

test.each(APIS)(
  'when %s ends its body with no closing event, nothing from that attempt is kept or run',
  async (api) => {
    const { start, starts } = await serve(
      [{ text: 'Paying. ', toolCalls: [{ name: 'pay' }], unclosed: true }, { text: 'Done.' }],
      api,
    );
    const run = await start();
    expect(textSeen(await allEvents(run))).toBe('Done.');
    expect([starts, (await run.messages()).length]).toEqual([[], 2]);
  },
);

test('a provider that goes silent is timed out and asked again', async () => {
  const { start, provider } = await serve([{ text: words, silentAfter: 3 }, { text: 'Done.' }], 'anthropic', {
    idleTimeout: 1000,
  });
  expect((await (await start()).result()).output).toBe('Done.');
  expect(provider.requests[0]?.aborted).toBe(true);
});

test('a reply that is not streamed still reaches readers', async () => {
  const { start, provider } = await serve([{ text }]);
  expect(textSeen(await allEvents(await start({ prompt: 'Go.', settings: { stream: false } })))).toBe(text);
  expect(provider.requests[0]?.body.stream).toBeFalsy();
});

test('tokens are read while the model writes, in whole characters, and neither they nor a signal add work to history', async () => {
  const rest = gate();
  let requests = 0;
  const model: Model = {
    provider: 'custom',
    name: 'slow',
    async request(_, { onDelta }) {
      requests++;
      onDelta({ type: 'reasoning', text: 'Private thought.' });
      for (const piece of ['Hi ', '\ud83d', '\ude00'])
        await new Promise((next) => setTimeout(next, 40, onDelta({ type: 'text', text: piece })));
      await rest.opened;
      return { parts: [{ type: 'text', text: 'Hi 😀!' }], finishReason: 'stop' };
    },
  };
  const run = await (await temporal.serve(defineAgent({ name: 'a', model }))).start();
  await eventsOf(run, 'text-delta');
  await temporal.cli(
    'workflow',
    'signal',
    '-w',
    run.id,
    '--name',
    'decide',
    '--input',
    '{"waitId":"w_0","approved":true}',
  );
  await eventsOf(run, 'decision-refused');
  rest.open();
  const events = await allEvents(run);
  expect(textSeen(events)).toBe('Hi 😀!');
  expect(events.every((event) => event.type !== 'text-delta' || event.text.isWellFormed())).toBe(true);
  expect(events).toContainEqual(
    expect.objectContaining({ type: 'reasoning-delta', text: 'Private thought.' }),
  );
  expect([requests, scheduled(await temporal.history(run.id)).length]).toEqual([1, 1]);
});

test('when what a model streamed is not what it returns, readers end with what it returns', async () => {
  const model: Model = {
    provider: 'custom',
    name: 'fickle',
    async request(_, { onDelta }) {
      await new Promise((next) => setTimeout(next, 60, onDelta({ type: 'text', text: 'Draft.' })));
      return { parts: [{ type: 'text', text: 'Final.' }], finishReason: 'stop' };
    },
  };
  const run = await (await temporal.serve(defineAgent({ name: 'a', model }))).start();
  expect(textSeen(await allEvents(run))).toBe('Final.');
  expect((await run.result()).usage.requests).toBe(1);
});

test('a reader can stop early, by its signal or by not following', async () => {
  const { client } = await temporal.queue();
  const run = await client.start('a', { prompt: 'Go.' });
  const types = [];
  for await (const { type } of run.events({ follow: false })) types.push(type);
  expect(types).toEqual(['run-started']);
  await expect(run.result({ signal: AbortSignal.timeout(30) })).rejects.toMatchObject({
    name: 'TimeoutError',
  });
});

test('a reader that finds a failed run retried as it reads goes on to the new end', async () => {
  const [retried, starts] = [gate(), [] as number[]];
  const pay = defineTool({
    name: 'pay',
    policy: { attempts: 1 },
    execute: () => (starts.push(1) === 1 ? Promise.reject(new Error('Down.')) : retried.opened),
  });
  // The long text fills a page of events, so the reader comes back to the store for the rest.
  const model = scriptedModel([{ text: 'x'.repeat(300_000), calls: [{ name: 'pay' }] }, 'Done.']);
  const run = await (await temporal.serve(defineAgent({ name: 'a', model, tools: [pay] }))).start();
  await expect(run.result()).rejects.toThrow('Down.');

  const [started] = await eventsOf(run, 'model-started');
  const types: string[] = [];
  for await (const { type } of run.events({ after: started?.offset })) {
    if (types.push(type) === 1) await run.retry();
    if (type === 'run-retried') setTimeout(retried.open, 100);
  }
  expect(types.filter((type) => type.startsWith('run-'))).toEqual([
    'run-failed',
    'run-retried',
    'run-completed',
  ]);
});
