import { defineAgent, defineCapability, guardrail, type Message, type Tool } from 'perdure';
import { functionModel, type TestReply } from 'perdure/testing';
import { expect, test } from 'vitest';
import { refuseLateMessage } from '../../src/activities/inbox/late-messages.js';
import { openStore } from '../../src/store/store.js';
import {
  call,
  calling,
  failureOf,
  gate,
  outcomesOf,
  saidIn,
  untilAborted,
  watchedTool,
} from '../support/agents.js';
import { allEvents, eventsOf, nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

/** Calls the tool that a message names, and otherwise repeats all that it has been told. */
function reply(messages: readonly Message[]): TestReply {
  const said = saidIn(messages);
  const tool = messages.at(-1)?.role === 'user' && /^Use (\w+)/.exec(said.at(-1) ?? '')?.[1];
  return tool ? calling(call(tool)) : said.join(' ');
}

const echo = (tools: Tool[] = [], more = {}) =>
  defineAgent({ name: 'echo', model: functionModel(({ messages }) => reply(messages)), tools, ...more });

async function chat(agent = echo()) {
  const served = await temporal.serve(agent);
  return { ...served, run: served.client.conversation('echo', { id: crypto.randomUUID() }) };
}

test('the first message starts a conversation, each gets its own turn, and a repeated id gets the same answer', async () => {
  const { run, client } = await chat(echo([], { limits: { requests: 1 } }));
  expect(await run.send({ id: 'a', prompt: 'One.' })).toMatchObject({
    output: 'One.',
    turn: 1,
    usage: { requests: 1 },
  });
  expect(await run.send('Two.')).toMatchObject({
    output: 'One. Two.',
    turn: 2,
    usage: { requests: 1, inputTokens: 10 },
  });
  expect(await run.send({ id: 'a', prompt: 'One.' })).toMatchObject({ output: 'One.', turn: 1 });
  await expect(run.send({ id: 'a', prompt: 'Other.' })).rejects.toMatchObject({ code: 'run_conflict' });
  await expect(run.send(' ')).rejects.toThrow('not blank');
  await expect(client.conversation('other', { id: run.id }).send('Hi.')).rejects.toMatchObject({
    code: 'run_conflict',
  });
  expect(await run.status()).toMatchObject({
    state: 'waiting',
    conversation: { turn: 2, idle: true },
    usage: { requests: 2 },
  });

  const large = 'x'.repeat(3_000_000);
  await run.post(large);
  await run.finish();
  expect((await run.result()).output).toBe(`One. Two. ${large}`);
  await expect(run.send('Late.')).rejects.toMatchObject({ code: 'run_ended' });
});

test('a message that arrives while an approval is open is queued, and one that steers is read at the next step', async () => {
  const { run } = await chat(echo([watchedTool('pay', { approval: true }).tool]));
  const first = run.send('Use pay.');
  const wait = await eventually(() => nthWait(run));
  await run.post({ id: 'queued', prompt: 'Queued.' });
  await run.post({ id: 'steer', prompt: 'Steered.', mode: 'steer' });
  await eventsOf(run, 'message-received', 3);
  await run.approve(wait.id);
  expect(await first).toMatchObject({ turn: 1, output: 'Use pay. Steered.' });
  expect(await run.send({ id: 'steer', prompt: 'Steered.' })).toMatchObject({ turn: 1 });
  expect(await run.send({ id: 'queued', prompt: 'Queued.' })).toMatchObject({
    turn: 2,
    output: 'Use pay. Steered. Queued.',
  });
  expect((await run.messages()).map(({ role }) => role).join(' ')).toBe(
    'user assistant tool user assistant user assistant',
  );
});

/** A conversation's handle knows no run until its first message has been posted. */
async function eventually<T>(read: () => Promise<T>): Promise<T> {
  return read().catch((error) => (error.code === 'unknown_run' ? eventually(read) : Promise.reject(error)));
}

test('a turn is interrupted in a tool, at a wait and in a request, and the conversation goes on', async () => {
  const sent: (readonly Message[])[] = [];
  const model = functionModel(({ messages }, { signal }) => {
    sent.push(messages);
    return saidIn(messages).at(-1) === 'Think.' ? untilAborted(signal) : reply(messages);
  });
  const tools = [
    watchedTool('slow', { execute: (_, { signal }) => untilAborted(signal) }).tool,
    watchedTool('pay', { approval: true }).tool,
  ];
  const { run } = await chat(echo(tools, { model }));
  const points = [
    ['Use slow.', 'tool-started', 1],
    ['Use pay.', 'wait-opened', 1],
    ['Think.', 'model-started', 3],
  ] as const;
  for (const [index, [prompt, event, count]] of points.entries()) {
    const id = await run.post(prompt);
    await eventsOf(run, event, count);
    expect(await run.interrupt({ turn: index })).toBeUndefined();
    expect(await run.interrupt()).toBe(index + 1);
    const error = await failureOf(run.send({ id, prompt }));
    expect(error).toMatchObject({
      code: 'interrupted',
      message: expect.stringContaining(`Turn ${index + 1}`),
    });
  }
  expect(await run.interrupt()).toBeUndefined();
  expect(await run.waits()).toEqual([]);
  expect(await run.waits({ all: true })).toMatchObject([{ closed: true }]);
  expect(await run.audit()).toMatchObject([
    { type: 'wait-opened' },
    { type: 'wait-closed', reason: 'The turn ended.' },
  ]);
  expect((await run.send('Go on.')).output).toBe('Use slow. Use pay. Think. Go on.');
  expect(outcomesOf(sent.at(-1) ?? [])).toEqual(['slow:interrupted', 'pay:interrupted']);
  expect((await run.status()).usage).toMatchObject({ requests: 4, estimated: true });
});

test('a reply that comes after its turn was interrupted is not kept', async () => {
  const [late, done] = [gate(), gate()];
  const model = functionModel(async ({ messages }, { step }) => {
    if (step === 1) await late.opened.finally(done.open);
    return reply(messages);
  });
  const { run } = await chat(echo([], { model }));
  await run.post('One.');
  await eventsOf(run, 'model-started');
  await run.interrupt();
  await eventsOf(run, 'turn-failed');
  late.open();
  await done.opened;
  expect((await run.send('Two.')).output).toBe('One. Two.');
  expect((await run.messages()).map(({ role }) => role)).toEqual(['user', 'user', 'assistant']);
});

test('a message that a guardrail stops, or that no model can answer, fails its own turn alone', async () => {
  const model = functionModel(({ messages }) => {
    if (saidIn(messages).includes('Too long.')) throw new Error('It does not fit.');
    return reply(messages);
  });
  const capabilities = [
    guardrail({ name: 'cards', input: (text) => (/\d{16}/.test(text) ? 'A card.' : undefined) }),
  ];
  const { run } = await chat(echo([], { model, capabilities, policies: { model: { attempts: 1 } } }));
  expect(await failureOf(run.send('Too long.'))).toMatchObject({ code: 'model_failed' });
  await run.send('One.');
  expect(await failureOf(run.send('4242424242424242'))).toMatchObject({ code: 'stopped' });
  expect((await run.send('Two.')).output).toBe('One. Two.');
});

test('the temporal CLI starts a conversation with its first message, and a malformed one is logged', async () => {
  const { client, options } = await temporal.serve(echo());
  const start = [
    '--type',
    'agentRun',
    '--task-queue',
    options.taskQueue,
    '-w',
    'by-cli',
    '--input',
    '{"agent":"echo","conversation":true}',
  ];
  for (const message of [
    '{"id":"a","prompt":"One."}',
    '{"id":"a","prompt":"One."}',
    '{"promt":"?"}',
    '{"prompt":"Two."}',
  ]) {
    await temporal.cli(
      'workflow',
      'signal-with-start',
      ...start,
      '--signal-name',
      'send',
      '--signal-input',
      message,
    );
  }
  const run = client.run('by-cli');
  expect(await eventsOf(run, 'turn-completed', 2)).toMatchObject([
    { output: 'One.' },
    { output: 'One. Two.' },
  ]);
  expect(await eventsOf(run, 'message-refused')).toMatchObject([
    { reason: expect.stringContaining('prompt') },
  ]);
  await temporal.cli('workflow', 'signal', '-w', 'by-cli', '--name', 'finish');
  expect((await run.result()).output).toBe('One. Two.');
});

test('a run that is no conversation is steered, even by a message that comes during its last request', async () => {
  const held = gate();
  const model = functionModel(async ({ messages }) => held.opened.then(() => reply(messages)));
  const capabilities = [
    guardrail({ name: 'rude', input: (text) => (text === 'Rude.' ? 'It is rude.' : undefined) }),
  ];
  const run = await (await temporal.serve(echo([], { model, capabilities }))).start({ prompt: 'One.' });
  await eventsOf(run, 'model-started');
  const refused = expect(run.send('Rude.')).rejects.toThrow('It is rude.');
  const steered = run.send('Two.');
  await eventsOf(run, 'message-received', 2);
  held.open();
  expect(await steered).toMatchObject({ output: 'One. Two.', turn: 0, usage: { requests: 2 } });
  await refused;
  expect((await allEvents(run)).filter(({ type }) => type === 'run-completed')).toHaveLength(1);
  await expect(run.interrupt()).rejects.toThrow('is no conversation');
});

test.each([
  ['a run that completes', {}],
  ['a run that fails', { limits: { requests: 1 } }],
  ['a conversation that finishes', { conversation: true }],
])('a message to %s is refused and logged while its onRunEnd hook runs', async (_, input) => {
  const [entered, hook] = [gate(), gate()];
  const onRunEnd = () => {
    entered.open();
    return hook.opened;
  };
  const agent = echo([watchedTool('look').tool], {
    capabilities: [defineCapability({ name: 'slow', onRunEnd })],
  });
  const { start } = await temporal.serve(agent);
  const run = await start({ prompt: 'Use look', ...input });
  if ('conversation' in input) await eventsOf(run, 'turn-completed').then(() => run.finish());
  await entered.opened;
  const late = { id: 'late', prompt: 'One more thing.' };
  await expect(run.post(late)).rejects.toMatchObject({ code: 'run_ended' });
  await expect(run.send(late)).rejects.toMatchObject({ code: 'run_ended' });
  hook.open();

  const events = await allEvents(run);
  expect(events.slice(-2)).toMatchObject([
    { type: 'message-refused', messageId: 'late', reason: expect.stringContaining('ending') },
    { type: 'limits' in input ? 'run-failed' : 'run-completed' },
  ]);
  expect(events.filter(({ type }) => type === 'message-refused')).toHaveLength(1);
});

test('a message that was refused as late stays refused if the run goes on after all', async () => {
  const { run, options } = await chat();
  await run.send('One.');
  // This is what a client leaves in the store if the worker then dies in the hook, and an earlier message is due.
  const store = await openStore(options.store);
  await store.writeRun(run.id, (writer) => refuseLateMessage(writer, 'late')).finally(() => store.close());

  const late = { id: 'late', prompt: 'Refused.' };
  await temporal.cli('workflow', 'signal', '-w', run.id, '--name', 'send', '--input', JSON.stringify(late));
  await expect(run.post(late)).rejects.toThrow('Send it under a new id');
  expect((await run.send('Two.')).output).toBe('One. Two.');
});
