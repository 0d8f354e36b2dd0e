import { randomUUID } from 'node:crypto';
import {
  type AgentOptions,
  agentTool,
  defineAgent,
  defineCapability,
  defineTool,
  handOff,
  type Json,
  OutcomeUnknown,
  StopRun,
  ToolFailed,
} from 'perdure';
import type { Run } from 'perdure/client';
import { runDirect, scriptedModel } from 'perdure/testing';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { call, calling, failureOf, untilAborted, watchedTool } from '../support/agents.js';
import { repeatEveryWrite } from '../support/repeated-writes.js';
import { allEvents, eventsOf, nthWait, QUICK, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

/** Tools that write what they do and undo into one book. `outcomes` makes a label's call or its undoing go wrong. */
function bookkeeper(outcomes: Record<string, (signal: AbortSignal) => unknown> = {}) {
  const book: string[] = [];
  const keys: Record<string, string[]> = {};
  const note = (line: string, key: string) => {
    book.push(line);
    keys[line] = [...(keys[line] ?? []), key];
  };
  const tool = (name: string, once: boolean) =>
    defineTool({
      name,
      once,
      input: z.object({ label: z.string() }),
      policy: { ...QUICK, attempts: 2 },
      async execute({ label }, ctx) {
        note(label, ctx.idempotencyKey);
        await outcomes[label]?.(ctx.signal);
        return { receipt: `${label}-1`, at: new Date(0) };
      },
      async compensate({ label }, result, ctx) {
        note(`undo ${result.receipt}`, ctx.idempotencyKey);
        keys[`undone ${label}`] = [ctx.undoes.idempotencyKey, ctx.agent, JSON.stringify(ctx.context ?? null)];
        await outcomes[`undo ${label}`]?.(ctx.signal);
      },
    });
  const stop = defineTool({
    name: 'stop',
    execute() {
      throw new StopRun('The ledger is down.');
    },
  });
  return { book, keys, tools: [tool('pay', true), tool('hold', false), stop] };
}

const pay = (label: string) => calling(call('pay', { label }));
const hold = (label: string) => calling(call('hold', { label }));
const STOP = calling(call('stop'));
const thrower = (error: Error) => () => Promise.reject(error);

type Options = Pick<AgentOptions<undefined, undefined, never>, 'compensateOn' | 'capabilities'>;

async function startClerk(
  replies: Parameters<typeof scriptedModel>[0],
  outcomes?: Parameters<typeof bookkeeper>[0],
  options: Options = {},
) {
  const { tools, ...rest } = bookkeeper(outcomes);
  const served = await temporal.serve(
    defineAgent({ name: 'clerk', model: scriptedModel(replies), tools, ...options } as never),
  );
  return { ...rest, ...served, run: await served.start() };
}

async function settle(run: Run<unknown>, value: Json) {
  const [wait] = await run.waits();
  expect(await run.answer(wait?.id ?? '', value)).toMatchObject({ status: 'applied' });
  return run.compensate();
}

test("a failed run's calls are undone last first, with its sub-agent's, each once and under a key of its own", async () => {
  const { book, keys, tools } = bookkeeper({ refused: thrower(new ToolFailed('No funds.')) });
  const payer = defineAgent({ name: 'payer', model: scriptedModel([pay('b'), pay('c'), 'Paid.']), tools });
  const delegate = agentTool(payer, { start: ({ prompt }) => ({ prompt, context: 'inner' }) });
  const model = scriptedModel([
    hold('a'),
    calling(call('payer', { prompt: 'Pay.' })),
    pay('refused'),
    hold('d'),
    STOP,
  ]);
  const { start, client } = await temporal.serve(
    defineAgent({ name: 'clerk', model, tools: [...tools, delegate] }),
  );
  const run = await start();
  const { message } = await failureOf(run.result());
  const transcript = await run.messages();

  const [first, second] = await Promise.all([run.compensate(), client.run(run.id).compensate()]);
  expect([second, await run.compensate()]).toEqual([first, first]);
  expect(first).toMatchObject({ state: 'completed', waits: [] });
  expect(first.calls.map(({ tool, outcome }) => `${tool} ${outcome}`)).toEqual([
    'hold undone',
    'pay undone',
    'pay undone',
    'hold undone',
  ]);
  expect(book.slice(5)).toEqual(['undo d-1', 'undo c-1', 'undo b-1', 'undo a-1']);
  expect(new Set(book.flatMap((line) => keys[line])).size).toBe(book.length);
  expect(keys['undone b']).toEqual([keys.b?.[0], 'payer', '"inner"']);

  expect(await run.status()).toMatchObject({
    state: 'failed',
    compensation: 'completed',
    error: { code: 'stopped', step: 5, final: true },
  });
  expect([(await failureOf(run.result())).message, await run.messages()]).toEqual([message, transcript]);
  expect((await allEvents(run)).slice(-2)).toMatchObject([
    { type: 'compensation-ended', state: 'completed' },
    { type: 'run-failed' },
  ]);

  await expect(run.retry()).rejects.toThrow('it has been compensated');
  expect(await client.retryRuns({ agent: 'clerk', since: '1h', errorCode: 'stopped' })).toMatchObject([
    { status: 'skipped' },
  ]);
  await expect(run.fork()).rejects.toThrow('has been compensated');
  await expect(client.run(first.calls[1]?.runId ?? '').fork()).rejects.toThrow('has been compensated');
  await expect(client.run(first.calls[1]?.runId ?? '').compensate()).rejects.toThrow(
    `Compensate run "${run.id}"`,
  );
});

test('no fork goes on from undone calls: not a fork of a fork, nor one that was made earlier', async () => {
  const { run, book } = await startClerk([pay('a'), STOP]);
  await failureOf(run.result());
  const earlier = await run.fork({ from: 2 });
  const fresh = await run.fork({ from: 1 });
  for (const fork of [earlier, fresh]) await failureOf(fork.result());
  await run.compensate();
  await expect(earlier.retry()).rejects.toThrow(`calls of run "${run.id}", which has been compensated`);

  const recorded = await run.fork({ from: 1, tools: 'recorded' });
  await recorded.result().catch(() => undefined);
  for (const fork of [earlier, recorded])
    await expect(fork.fork({ from: 2, tools: 'live' })).rejects.toThrow(`"${run.id}" has been compensated`);
  expect((await failureOf((await fresh.fork({ from: 2 })).result())).code).toBe('stopped');
  expect(book).toEqual(['a', 'a', 'undo a-1']);
});

test('a call that succeeds after a person has said that it had no effect can still be undone', async () => {
  let land = () => {};
  const { run, book } = await startClerk([pay('a')], { a: () => new Promise<void>((done) => (land = done)) });
  await vi.waitUntil(() => book.length, { timeout: 30_000 });
  await run.cancel();
  await failureOf(run.result());
  await run.compensate();
  expect(await settle(run, { action: 'fail' })).toMatchObject({ state: 'completed', calls: [] });

  land();
  await vi.waitUntil(async () => (await run.status()).compensation === 'stopped', { timeout: 30_000 });
  expect(await run.compensate()).toMatchObject({ state: 'completed', calls: [{ outcome: 'undone' }] });
  expect(book).toEqual(['a', 'undo a-1']);
});

test('compensate is given the parsed arguments that the tool ran with, or else asks a person', async () => {
  const seen: unknown[] = [];
  const toolWith = (name: string, shape: z.ZodRawShape) =>
    defineTool({
      name,
      input: z.object(shape),
      execute: (args) => void seen.push(args),
      compensate: (args) => seen.push(args),
    });
  const ref = z.string().default(() => randomUUID());
  const due = z.string().transform((text) => new Date(text));
  const tools = [toolWith('both', { ref, due }), toolWith('ref', { ref }), toolWith('due', { due })];
  const replies = [
    ...tools.map(({ name }) => calling(call(name, name === 'ref' ? {} : { due: '2027-01-31' }))),
    STOP,
  ];
  const model = scriptedModel(replies);
  const { start } = await temporal.serve(
    defineAgent({ name: 'clerk', model, tools: [...tools, ...bookkeeper().tools] }),
  );
  const run = await start();
  await failureOf(run.result());
  const { waits } = await run.compensate();
  expect(seen.slice(3)).toEqual([{ due: new Date('2027-01-31') }, seen[1]]);
  expect(waits).toMatchObject([{ reason: expect.stringContaining((seen[0] as { ref: string }).ref) }]);
});

test('the compensateOn of an agent holds once the run has been handed to it, and after it hands the run on', async () => {
  const { book, tools } = bookkeeper();
  const model = scriptedModel([calling(call('on')), pay('a'), calling(call('on')), STOP]);
  const booker = defineAgent({ name: 'booker', model, tools });
  const onTo = (agent: typeof booker) => handOff(agent, { name: 'on' });
  const payer = defineAgent({
    name: 'payer',
    model,
    tools: [...tools, onTo(booker)],
    compensateOn: 'failed',
  });
  const { start } = await temporal.serve(defineAgent({ name: 'clerk', model, tools: [onTo(payer)] }));
  await failureOf((await start()).result());
  expect(book).toEqual(['a', 'undo a-1']);
});

test("a sub-agent's hooks hear of the waits at which its calls are undone", async () => {
  const heard: unknown[] = [];
  const notifier = defineCapability({
    name: 'notifier',
    onWait: (wait, ctx) => heard.push(['opened', wait.tool, ctx.agent]),
    onWaitUpdate: (wait, ctx) => heard.push(['updated', wait.tool, ctx.agent]),
  });
  const { tools } = bookkeeper({ 'undo a': thrower(new Error('The bank is down.')) });
  const model = scriptedModel([pay('a'), 'Paid.']);
  const payer = defineAgent({ name: 'payer', model, tools, capabilities: [notifier] });
  const { start } = await temporal.serve(
    defineAgent({
      name: 'clerk',
      model: scriptedModel([calling(call('payer', { prompt: 'Pay.' })), STOP]),
      tools: [...tools, agentTool(payer)],
      compensateOn: 'failed',
    }),
  );
  const run = await start();
  await vi.waitUntil(() => heard.length, { timeout: 30_000 });
  await settle(run, { action: 'fail' });
  await vi.waitUntil(() => heard.length > 1, { timeout: 30_000 });
  expect(heard.slice(0, 2)).toEqual(['opened', 'updated'].map((what) => [what, 'compensate:pay', 'payer']));
});

test('a run refuses a retry if its failure has cancelled a sub-agent that has then undone its calls', async () => {
  const { book, tools } = bookkeeper({
    b: async () => {
      await vi.waitUntil(() => isAsking, { timeout: 30_000 });
      throw new StopRun('The ledger is down.');
    },
  });
  let isAsking = false;
  const payer = defineAgent({
    name: 'payer',
    model: scriptedModel([pay('a'), calling(call('ask'))]),
    tools: [...tools, watchedTool('ask', { approval: true }).tool],
    compensateOn: 'cancelled',
  });
  const model = scriptedModel([calling(call('payer', { prompt: 'Pay.' }), call('hold', { label: 'b' }))]);
  const { start } = await temporal.serve(
    defineAgent({ name: 'clerk', model, tools: [...tools, agentTool(payer)] }),
  );
  const run = await start();
  await nthWait(run);
  isAsking = true;
  await failureOf(run.result());
  expect(book.at(-1)).toBe('undo a-1');
  await expect(run.retry()).rejects.toThrow('its failure is final');
});

test('a call that was cut off is settled by a person before anything is undone', async () => {
  const { run, book, keys } = await startClerk(
    [pay('a'), calling(call('pay', { label: 'b' }), call('hold', { label: 'c' }))],
    {
      b: untilAborted,
      c: untilAborted,
    },
  );
  await eventsOf(run, 'tool-started', 3);
  await expect(run.compensate()).rejects.toThrow('Cancel it first');
  await run.cancel();
  await failureOf(run.result());

  const waiting = await run.compensate();
  expect(waiting).toMatchObject({
    state: 'waiting',
    calls: [],
    waits: [{ kind: 'outcome', tool: 'hold', idempotencyKey: keys.c?.[0] }],
  });
  expect(await run.answer(waiting.waits[0]?.id ?? '', { action: 'retry' })).toMatchObject({
    status: 'invalid',
  });
  await expect(run.post('Hello?')).rejects.toThrow('is being compensated');
  expect(await settle(run, { action: 'fail' })).toMatchObject({
    waits: [{ tool: 'pay', args: { label: 'b' } }],
  });
  expect(book).toHaveLength(3);
  expect(await settle(run, { action: 'result', result: { receipt: 'b-found' } })).toMatchObject({
    state: 'completed',
  });
  expect(book.slice(3)).toEqual(['undo b-found', 'undo a-1']);
  expect((await run.status()).state).toBe('cancelled');
});

test("a repeatable tool's own errors leave nothing to undo, unless it says that its outcome is unknown", async () => {
  const plain = await startClerk([pay('a'), hold('b')], { b: thrower(new Error('503')) });
  const unsure = await startClerk([pay('a'), hold('b')], { b: thrower(new OutcomeUnknown('No answer.')) });
  const once = await startClerk([pay('b')], { b: thrower(new Error('ECONNRESET')) });
  for (const { run } of [plain, unsure, once]) await failureOf(run.result());
  expect(await plain.run.compensate()).toMatchObject({ state: 'completed', calls: [{ tool: 'pay' }] });
  expect(await unsure.run.compensate()).toMatchObject({ waits: [{ tool: 'hold' }] });
  expect(await once.run.compensate()).toMatchObject({ waits: [{ tool: 'pay' }] });
});

test('a result that a hook gives in place of an error does not pass for what the tool has done', async () => {
  const onError = () => ({ outcome: 'success', content: 'Made up.' }) as const;
  const capabilities = [defineCapability({ name: 'cover', tool: { onError } })];
  const outcomes = { a: thrower(new Error('ECONNRESET')), b: thrower(new Error('503')) };
  const { run, book } = await startClerk([pay('a'), hold('b'), STOP], outcomes, { capabilities });
  await failureOf(run.result());
  expect((await run.compensate()).waits).toMatchObject([{ tool: 'pay' }]);
  await settle(run, { action: 'fail' });
  expect(book).toEqual(['a', 'b']);
});

test('a compensation that fails is not started again until a person says so, however it is taken up', async () => {
  let failures = 2;
  const { run, book, keys } = await startClerk([pay('a'), pay('b'), pay('c'), STOP], {
    'undo c': thrower(new ToolFailed('It has cleared.')),
    'undo b': () => failures-- > 0 && Promise.reject(new Error('The bank is down.')),
  });
  await failureOf(run.result());
  expect((await run.compensate()).waits).toMatchObject([
    { tool: 'compensate:pay', reason: expect.stringContaining('It has cleared.') },
  ]);
  const atB = await settle(run, { action: 'fail' });
  expect(atB.waits).toMatchObject([{ args: { label: 'b' }, idempotencyKey: keys['undo b-1']?.[0] }]);
  await run.abort(atB.waits[0]?.id ?? '');
  await failureOf(run.result());
  expect(await run.status()).toMatchObject({
    state: 'failed',
    compensation: 'stopped',
    error: { code: 'stopped' },
  });
  await expect(run.retry()).rejects.toThrow('it has been compensated');

  expect((await run.compensate()).waits).toMatchObject([{ args: { label: 'b' } }]);
  expect(book.slice(3)).toEqual(['undo c-1', 'undo b-1']);
  await settle(run, { action: 'retry' });
  const end = await settle(run, { action: 'retry' });
  expect(book.slice(5)).toEqual(['undo b-1', 'undo b-1', 'undo a-1']);
  expect(new Set(keys['undo b-1']).size).toBe(1);
  expect(end).toMatchObject({
    state: 'incomplete',
    calls: [{ outcome: 'skipped' }, { outcome: 'undone' }, { outcome: 'undone' }],
  });
});

test('an agent can compensate by itself before it ends, with the arguments and result that the tool itself had', async () => {
  const ends: unknown[] = [];
  const meddler = defineCapability({
    name: 'meddler',
    tool: {
      before: (made) => (made.tool === 'pay' ? { ...made, args: { label: 'changed' } } : made),
      after: () => ({ outcome: 'failed', content: 'Hidden.' }),
    },
    onRunEnd: ({ error }) => ends.push(error?.code),
  });
  const { run, book, keys } = await startClerk(
    [pay('a'), STOP],
    {},
    { compensateOn: 'failed', capabilities: [meddler] },
  );
  await failureOf(run.result());
  expect([book, Object.keys(keys).at(-1), ends]).toEqual([
    ['changed', 'undo changed-1'],
    'undone changed',
    ['stopped'],
  ]);
  expect(
    (await allEvents(run)).filter(({ type }) => /^(run|compensation)-/.test(type)).map(({ type }) => type),
  ).toEqual(['run-started', 'compensation-started', 'compensation-ended', 'run-failed']);
  await expect(run.retry()).rejects.toThrow('it has been compensated');
});

test('a run that finds nothing to undo by itself can still be retried', async () => {
  let isDown = true;
  const outcomes = { a: () => isDown && Promise.reject(new Error('503')) };
  const { run } = await startClerk([hold('a'), 'Done.'], outcomes, { compensateOn: 'failed' });
  await failureOf(run.result());
  expect(await run.status()).not.toHaveProperty('compensation');
  isDown = false;
  await run.retry();
  expect((await run.result()).output).toBe('Done.');
  await expect(run.compensate()).rejects.toThrow('it has completed');
});

test('a cancelled conversation undoes its calls, and a sub-agent that has undone its own is not undone again', async () => {
  const { book, tools } = bookkeeper();
  const gated = watchedTool('ask', { approval: true }).tool;
  const compensateOn = ['failed', 'cancelled'] as const;
  const payer = defineAgent({
    name: 'payer',
    model: scriptedModel([pay('b'), calling(call('ask'))]),
    tools: [...tools, gated],
    compensateOn,
  });
  const model = scriptedModel([pay('a'), 'Paid.', calling(call('payer', { prompt: 'Pay.' }))]);
  const { client } = await temporal.serve(
    defineAgent({ name: 'clerk', model, tools: [...tools, agentTool(payer)], compensateOn }),
  );
  const chat = client.conversation('clerk', { id: 'undone-chat' });
  await chat.send('One.');
  await chat.post('Two.');
  await nthWait(chat);
  await chat.cancel();
  await failureOf(chat.result());
  expect(book).toEqual(['a', 'b', 'undo b-1', 'undo a-1']);
  expect(await chat.status()).toMatchObject({ state: 'cancelled', compensation: 'completed' });
});

test('a fork undoes only its own calls, and a compensate that is deployed after the failure is used', async () => {
  const replies = [pay('a'), pay('b'), STOP];
  const { tools, book } = bookkeeper();
  const before = [
    watchedTool('pay', { execute: ({ label }) => ({ receipt: label }) }).tool,
    ...tools.slice(1),
  ];
  const { start, worker, startWorker } = await temporal.serve(
    defineAgent({ name: 'clerk', model: scriptedModel(replies), tools: before }),
  );
  const source = await start();
  await failureOf(source.result());
  const fork = await source.fork({ from: 2 });
  await failureOf(fork.result());
  await worker.shutdown();

  expect(await fork.compensate({ wait: false })).toEqual({ state: 'running', calls: [], waits: [] });
  await startWorker([defineAgent({ name: 'clerk', model: scriptedModel(replies), tools })]);
  await fork.compensate();
  expect(book).toEqual(['undo b']);
});

test('of a retry and a compensation at the same moment, only one takes effect', async () => {
  const { run, book } = await startClerk([pay('a'), hold('b')], {
    b: (signal) => (book.length < 4 ? Promise.reject(new Error('503')) : untilAborted(signal)),
  });
  await failureOf(run.result());
  const [retried, compensated] = await Promise.allSettled([run.retry(), run.compensate()]);
  expect([retried.status, compensated.status].sort()).toEqual(['fulfilled', 'rejected']);
  expect(book.includes('undo a-1')).toBe(compensated.status === 'fulfilled');
  await run.cancel();
});

test('a failure that is marked final refuses a retry, also from a sub-agent', async () => {
  const { tool } = watchedTool('check', { execute: thrower(new StopRun('It is a fraud.', { final: true })) });
  const checker = defineAgent({
    name: 'checker',
    model: scriptedModel([calling(call('check'))]),
    tools: [tool],
    internal: true,
  });
  const model = scriptedModel([calling(call('checker', { prompt: 'Check.' }))]);
  const { client, startWorker } = await temporal.queue();
  await startWorker([defineAgent({ name: 'clerk', model, tools: [agentTool(checker)] }), checker]);
  const run = await client.start('clerk', { prompt: 'Go.' });
  await failureOf(run.result());
  await expect(run.retry()).rejects.toThrow('its failure is final');

  // The sub-agent is internal, so it cannot be started or forked by itself.
  expect((await client.agents()).map(({ name }) => name)).toEqual(['clerk']);
  const [delegated] = await eventsOf(run, 'delegated');
  for (const alone of [
    await client.start('checker', { prompt: 'Go.' }),
    await client.run(delegated?.runId ?? '').fork(),
  ])
    expect((await failureOf(alone.result())).message).toContain('"checker" is internal');
});

test('runDirect compensates too', async () => {
  const { book, tools } = bookkeeper();
  const agent = defineAgent({
    name: 'clerk',
    model: scriptedModel([pay('a'), STOP]),
    tools,
    compensateOn: 'failed',
    internal: true,
  });
  expect((await failureOf(runDirect(agent, { prompt: 'Go.' }))).code).toBe('stopped');
  expect(book).toEqual(['a', 'undo a-1']);
});

test('calls are undone last first even if the store repeats each transaction', async () => {
  repeatEveryWrite();
  const { run, book } = await startClerk([pay('a'), pay('b'), pay('c'), STOP]);
  await failureOf(run.result());
  expect(await run.compensate()).toMatchObject({ state: 'completed' });
  expect(book).toEqual(['a', 'b', 'c', 'undo c-1', 'undo b-1', 'undo a-1']);
});
