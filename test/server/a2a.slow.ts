import { randomUUID } from 'node:crypto';
import {
  ListTasksRequest,
  type Part,
  SendMessageRequest,
  type StreamResponse,
  type Task,
  TaskState,
} from '@a2a-js/sdk';
import { ClientFactory, DefaultAgentCardResolver, JsonRpcTransportFactory } from '@a2a-js/sdk/client';
import type { Wait } from 'perdure';
import { beforeAll, expect, test } from 'vitest';
import { useTemporal } from '../support/temporal.js';
import { ANSWER, PATIENT, stallingClerk } from '../support/worker-processes.js';
import { SERVED } from './a2a-agents.js';
import { greeter } from './shop.js';
import { openSite, type Site, tokenOf, type Who } from './site.js';

const temporal = useTemporal();
beforeAll(() => temporal.env.startWorker({ agents: [...SERVED, greeter] }).then(() => undefined));
const open = () => openSite({ client: temporal.env.client });

function clientOf(site: Site, agent: string, who: Who = 'operator') {
  const fetchImpl: typeof fetch = (url, init) =>
    fetch(url, { ...init, headers: { ...init?.headers, authorization: `Bearer ${tokenOf(who)}` } });
  return new ClientFactory({
    transports: [new JsonRpcTransportFactory({ fetchImpl })],
    cardResolver: new DefaultAgentCardResolver({ fetchImpl }),
  }).createFromUrl(`${site.url}/v1/agents/${agent}/`);
}

function saying(said: string | object, fields: object = {}, configuration?: object) {
  const parts = [typeof said === 'string' ? { text: said } : { data: said }];
  const message = { messageId: randomUUID(), role: 'ROLE_USER', parts, ...fields };
  return SendMessageRequest.fromJSON({ message, configuration });
}

async function talkTo(site: Site, agent: string, who?: Who) {
  const client = await clientOf(site, agent, who);
  const say = (...given: Parameters<typeof saying>) => client.sendMessage(saying(...given)) as Promise<Task>;
  const get = (id: string) => client.getTask({ tenant: '', id });
  const cancel = (id: string) => client.cancelTask({ tenant: '', id, metadata: undefined });
  return { client, say, get, cancel };
}

const valuesOf = (parts: Part[] = []) => parts.map(({ content }) => content?.value);
const outputOf = ({ artifacts }: Task) => artifacts.flatMap(({ parts }) => valuesOf(parts));
const stateOf = ({ status }: Pick<Task, 'status'>) =>
  String(TaskState[status?.state ?? 0]).replace('TASK_STATE_', '');
const waitOf = ({ status }: Pick<Task, 'status'>): Wait => valuesOf(status?.message?.parts)[1]?.wait;
const runOf = ({ metadata }: Task) => temporal.env.client.run(metadata?.perdure.runId);

test('a stream through a tool call, an approval and a killed worker ends with the right text, once', async () => {
  const { client, options } = await temporal.queue();
  const clerk = await stallingClerk(options);
  const kill = clerk.startWorker();
  await expect.poll(() => client.agents(), PATIENT).not.toEqual([]);
  const [one, other] = await Promise.all(
    [1, 2].map(async () => clientOf(await openSite({ client }), 'clerk')),
  );
  if (!one || !other) throw new Error('Two servers are needed.');

  const seen = {
    id: '',
    text: '',
    texts: [] as string[],
    words: [] as unknown[],
    last: {} as Pick<Task, 'status'>,
  };
  async function read(stream: AsyncIterable<StreamResponse>, onText = async () => {}) {
    for await (const { payload } of stream) {
      if (payload?.$case === 'task')
        [seen.id, seen.text] = [payload.value.id, outputOf(payload.value).join('')];
      if (payload?.$case === 'task' || payload?.$case === 'statusUpdate') {
        seen.last = payload.value;
        seen.words.push(valuesOf(payload.value.status?.message?.parts)[0]);
      }
      if (payload?.$case === 'artifactUpdate')
        seen.text =
          (payload.value.append ? seen.text : '') + valuesOf(payload.value.artifact?.parts).join('');
      seen.texts.push(seen.text);
      await onText();
    }
  }

  await read(one.sendMessageStream(saying('Go.')));
  expect([stateOf(seen.last), seen.text]).toEqual(['INPUT_REQUIRED', '']);
  expect(seen.words).toContain('Calling work.');
  const wait = waitOf(seen.last);
  expect(wait).toMatchObject({ kind: 'approval', tool: 'pay', args: { label: 'paid' } });

  let resumed: ReturnType<typeof one.resubscribeTask> | undefined;
  await read(
    other.sendMessageStream(saying({ waitId: wait.id, approved: true }, { taskId: seen.id })),
    async () => {
      if (resumed || !seen.text.startsWith('Not')) return;
      await kill();
      resumed = one.resubscribeTask({ tenant: '', id: seen.id });
      const { payload } = (await resumed.next()).value ?? {};
      expect(payload?.$case === 'task' && outputOf(payload.value)[0]).toMatch(/^Not/);
      clerk.startWorker();
    },
  );
  expect([stateOf(seen.last), seen.text]).toEqual(['COMPLETED', ANSWER]);
  expect(seen.texts.filter((text) => text.includes('Not') && text.includes('One'))).toEqual([]);

  [seen.text, seen.last] = ['Not', { status: undefined }];
  if (resumed) await read(resumed);
  expect([stateOf(seen.last), seen.text]).toEqual(['COMPLETED', ANSWER]);
  expect(outputOf(await one.getTask({ tenant: '', id: seen.id }))).toEqual([ANSWER]);
  expect(await clerk.labels()).toEqual(['first', 'paid']);
  expect((await client.wait(wait.id))?.decision).toMatchObject({ approved: true, by: 'operator' });
});

test('a message and an answer that come while no worker is up are taken up by the next', async () => {
  const { client, startWorker } = await temporal.queue();
  const worker = await startWorker(SERVED);
  const { say, get, client: a2a } = await talkTo(await openSite({ client }), 'asker');
  const asked = await say('Ask.');
  await worker.shutdown();
  const queued = await say('Again.', { contextId: asked.contextId }, { returnImmediately: true });
  expect([stateOf(queued), stateOf(await get(queued.id))]).toEqual(['SUBMITTED', 'SUBMITTED']);

  const states: string[] = [];
  const misfit = saying({ waitId: waitOf(asked).id, value: 7 }, { taskId: asked.id });
  for await (const { payload } of a2a.sendMessageStream(misfit)) {
    if (payload?.$case === 'task' || payload?.$case === 'statusUpdate') states.push(stateOf(payload.value));
    if (payload?.$case === 'task') await startWorker(SERVED);
  }
  expect(states).toEqual(['WORKING', 'INPUT_REQUIRED']);
  expect(stateOf(await say({ waitId: waitOf(asked).id, abort: true }, { taskId: asked.id }))).toBe(
    'CANCELED',
  );
  await expect.poll(() => get(queued.id).then(stateOf), PATIENT).toBe('INPUT_REQUIRED');
  expect(stateOf(await get(asked.id))).toBe('CANCELED');
});

test('a contextId continues a conversation, whose tasks can be listed, and a repeat starts nothing', async () => {
  const { client, say, get } = await talkTo(await open(), 'parrot');
  const first = await say('a', { messageId: 'first' });
  const { contextId } = first;
  const failed = await say('fail', { contextId });
  const third = await say({ b: 1 }, { contextId });
  expect([stateOf(failed), valuesOf(failed.status?.message?.parts)[0]]).toEqual([
    'FAILED',
    expect.stringContaining('It broke.'),
  ]);
  expect(outputOf(third)).toEqual(['a|{"b":1}']);
  expect([await say('a', { messageId: 'first' }), await get(first.id)]).toEqual([first, first]);
  await expect(say('other', { messageId: 'first' })).rejects.toThrow('a different message');
  await expect(say('more', { taskId: first.id })).rejects.toThrow('has ended');
  expect((await runOf(first).status()).conversation?.turn).toBe(3);

  const list = (more: object) => client.listTasks(ListTasksRequest.fromJSON({ contextId, ...more }));
  const page = await list({ pageSize: 2 });
  expect(page).toMatchObject({ totalSize: 3, tasks: [{ id: third.id, artifacts: [] }, { id: failed.id }] });
  expect(await list({ pageToken: page.nextPageToken, includeArtifacts: true })).toMatchObject({
    tasks: [first],
    nextPageToken: '',
  });
  expect((await list({ status: 'TASK_STATE_FAILED' })).tasks).toEqual([failed]);
});

test('only a data part that names a wait of the task decides it, and only once', async () => {
  const { say, get } = await talkTo(await open(), 'payer');
  const [task, stranger] = await Promise.all([say('Pay.'), say('Pay.')]);
  const about = { taskId: task.id };
  const waitId = waitOf(task).id;
  for (const vague of ['yes', JSON.stringify({ waitId, approved: true }), { approved: true }])
    await expect(say(vague, about)).rejects.toThrow('Nothing was decided');
  await expect(say({ waitId, approved: 'yes' }, about)).rejects.toThrow('not valid');
  await expect(say({ waitId, value: true }, about)).rejects.toThrow('does not fit');
  await expect(say({ waitId: waitOf(stranger).id, approved: true }, about)).rejects.toThrow('no wait');
  expect(waitOf(await get(task.id)).id).toBe(waitId);

  const second = waitOf(await say({ waitId, approved: true }, about));
  expect(waitOf(await say({ waitId, approved: true }, about)).id).toBe(second.id);
  await expect(say({ waitId, approved: false }, about)).rejects.toThrow('decided otherwise');
  expect(outputOf(await say({ waitId: second.id, approved: false }, about))).toEqual(['paid,denied']);
});

test('text answers a question, and the same message does not answer the next', async () => {
  const { say } = await talkTo(await open(), 'asker');
  const { id: taskId, status } = await say('Ask.');
  expect(valuesOf(status?.message?.parts)[0]).toBe('Which colour?');
  const next = await say('red', { taskId, messageId: 'red' });
  expect(waitOf(await say('red', { taskId, messageId: 'red' }))).toEqual(waitOf(next));
  expect(outputOf(await say('blue', { taskId }))).toEqual(['red,blue']);
});

test('a flow takes a data part, and an agent takes its context as metadata', async () => {
  const site = await open();
  const { say } = await talkTo(site, 'sum');
  await expect(say('Add up.')).rejects.toThrow('one data part');
  await expect(say({ terms: 'none' })).rejects.toThrow('cannot take this context');
  const task = await say({ terms: [1, 2] }, { messageId: 'sum' });
  expect((await say({ terms: [1, 2] }, { messageId: 'sum' })).id).toBe(task.id);
  expect(outputOf(await say({ waitId: waitOf(task).id, value: 4 }, { taskId: task.id }))).toEqual([
    { total: 7 },
  ]);

  const greeting = await talkTo(site, 'greeter');
  await expect(greeting.say('Hi.')).rejects.toThrow('needs a context');
  const perdure = { context: { customer: 'acme' }, conversation: false };
  const greeted = await greeting.say('Hi.', { metadata: { perdure } });
  expect([outputOf(greeted), (await runOf(greeted).status()).state]).toEqual([['Hello, acme.'], 'completed']);
});

test('cancelling stops one turn, or a run that is no conversation', async () => {
  const site = await open();
  const { say, cancel } = await talkTo(site, 'parrot');
  const cancelled = (id: string) => expect.poll(() => cancel(id).then(stateOf), PATIENT).toBe('CANCELED');
  const hung = await say('hang', {}, { returnImmediately: true });
  await cancelled(hung.id);
  const after = await say('b', { contextId: hung.contextId });
  expect(outputOf(after)[0]).toMatch(/b$/);
  await expect(cancel(after.id)).rejects.toMatchObject({ envelopeCode: -32002 });

  const alone = await say(
    'hang',
    { metadata: { perdure: { conversation: false } } },
    { returnImmediately: true },
  );
  await cancelled(alone.id);
  expect((await runOf(alone).status()).state).toBe('cancelled');
});

test("refuses a missing token, a wrong role, and another tenant's or agent's task", async () => {
  const site = await open();
  const task = await (await talkTo(site, 'payer', 'acme')).say('Pay.');
  const approval = { data: { waitId: waitOf(task).id, approved: true } };
  const message = (part: object, more = {}) => ({
    message: { messageId: 'm', role: 'ROLE_USER', parts: [part], ...more },
  });
  const onTask: [string, object][] = [
    ...['GetTask', 'SubscribeToTask', 'CancelTask'].map((method): [string, object] => [
      method,
      { id: task.id },
    ]),
    ['SendMessage', message(approval, { taskId: task.id })],
    ['SendStreamingMessage', message(approval, { taskId: task.id })],
  ];
  const rpc = (as: Who | null, method: string, params: object, agent = 'payer') =>
    site.ask(`POST /v1/agents/${agent}/a2a`, { as, body: { jsonrpc: '2.0', id: 1, method, params } });

  for (const [as, status] of [
    [null, 401],
    ['nobody', 403],
  ] as const) {
    expect((await site.ask('GET /v1/agents/payer/.well-known/agent-card.json', { as })).status).toBe(status);
    for (const [method, params] of onTask) expect((await rpc(as, method, params)).status).toBe(status);
  }
  for (const [method, params] of onTask) {
    expect((await rpc('globex', method, params)).body.error.code).toBe(-32001);
    expect((await rpc('acme', method, params, 'parrot')).body.error.code).toBe(-32001);
  }
  expect((await rpc('globex', 'ListTasks', { contextId: task.contextId })).body.result.tasks).toEqual([]);
  for (const as of ['viewer', 'approver'] as const) {
    expect((await rpc(as, 'SendMessage', message({ text: 'Pay.' }))).status).toBe(403);
    expect((await rpc(as, 'CancelTask', { id: task.id })).status).toBe(403);
  }
  for (const as of ['viewer', 'runner'] as const)
    expect((await rpc(as, 'SendMessage', message(approval, { taskId: task.id }))).status).toBe(403);
  expect(await runOf(task).waits()).toEqual([waitOf(task)]);

  await rpc('approver', 'SendMessage', message(approval, { taskId: task.id }));
  expect((await runOf(task).waits({ all: true }))[0]?.decision).toMatchObject({ by: 'approver' });
});

test('names what is wrong with a request', async () => {
  const site = await open();
  const errorOf = async (body: unknown, headers = {}) =>
    (await site.ask('POST /v1/agents/parrot/a2a', { body, headers })).body.error;
  const request = (method: string, params?: object) => ({ jsonrpc: '2.0', id: 'x', method, params });
  const sending = (...parts: object[]) =>
    request('SendMessage', { message: { messageId: 'm', role: 'ROLE_USER', parts } });
  const cases: [unknown, number, string][] = [
    [[], -32600, 'no JSON-RPC request'],
    [request('Dance'), -32601, 'Dance'],
    [request('message/send'), -32009, '1.0'],
    [request('GetTask'), -32602, 'id'],
    [request('GetTask', { id: 'nonsense' }), -32001, 'no task'],
    [request('ListTasks'), -32004, 'contextId'],
    [request('CreateTaskPushNotificationConfig'), -32003, 'push'],
    [sending({ text: ' ' }), -32602, 'not blank'],
    [sending({ text: 'a', data: {} }), -32602, 'exactly one'],
    [sending({ raw: '???' }), -32602, 'base64'],
    [sending({ url: 'not a url' }), -32602, 'http'],
  ];
  for (const [body, code, words] of cases)
    expect(await errorOf(body)).toEqual({ code, message: expect.stringContaining(words) });
  expect((await errorOf(request('GetTask'), { 'a2a-version': '2.0' })).code).toBe(-32009);
  expect((await site.ask('GET /v1/agents/none/.well-known/agent-card.json')).status).toBe(404);
  expect((await site.ask('GET /openapi.json')).body.paths).toHaveProperty(['/v1/agents/{agent}/a2a', 'post']);
});
