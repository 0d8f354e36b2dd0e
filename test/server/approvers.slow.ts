/** Rules for approvers, the role `start` and compensation, as the clients of A2A, AG-UI and the AI SDK meet them. */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, Run } from 'perdure/client';
import { describe, expect, test } from 'vitest';
import { treasurer } from '../support/agents-files/treasury.js';
import { nthWait, useTemporal } from '../support/temporal.js';
import {
  agUi,
  aiChat,
  approvalsOf,
  type Chat,
  partsOf,
  resume,
  say,
  stateOf,
  toolPartsOf,
} from './chat-clients.js';
import { PATIENT } from './chat-desk.js';
import { openSite, type Who } from './site.js';

const temporal = useTemporal();
const agent = 'treasurer';

async function open() {
  const place = await temporal.serve(treasurer);
  // A decision waits for a worker only briefly if `stall` is set, and so comes back as queued.
  const seen = { requests: 0, runId: '', stall: false };
  const client: Client = Object.create(place.client, {
    run: {
      value: (id: string) => {
        const run = place.client.run(id);
        const approve: Run['approve'] = async (waitId, options) => {
          if (!seen.stall) return run.approve(waitId, options);
          void sleep(300).then(() => run.approve(waitId, options));
          return { status: 'queued' };
        };
        return { ...run, approve };
      },
    },
  });
  const site = await openSite({ client });
  const counting: typeof fetch = async (url, init) => {
    seen.requests++;
    const response = await fetch(url, init);
    seen.runId = response.headers.get('perdure-run-id') ?? seen.runId;
    return response;
  };
  const run = () => place.client.run(seen.runId);
  const decide = async (as: Who, waitId: string | undefined, body: object = { approved: true }) =>
    (await site.ask(`POST /v1/waits/${waitId}/decision`, { as, body })).body;
  const refusals = async () => (await run().audit()).filter(({ type }) => type === 'decision-refused');

  /** Cancels the run, and compensates it until a person is needed. */
  async function undo() {
    await run().cancel();
    await run()
      .result()
      .catch(() => undefined);
    expect((await run().compensate()).state).toBe('waiting');
  }

  async function a2a(as: Who, method: string, params: object) {
    const body = { jsonrpc: '2.0', id: 1, method, params };
    const { result, error } = (await site.ask(`POST /v1/agents/${agent}/a2a`, { as, body })).body;
    const task = result?.task ?? result;
    seen.runId = task?.metadata?.perdure.runId ?? seen.runId;
    const [said, data] = task?.status.message?.parts ?? [];
    return { task, error, state: task?.status.state, text: said?.text, wait: data?.data.wait };
  }
  const tell = (as: Who, part: object, fields: object = {}) =>
    a2a(as, 'SendMessage', {
      message: { messageId: randomUUID(), role: 'ROLE_USER', parts: [part], ...fields },
    });

  return { site, fetch: counting, seen, run, decide, refusals, undo, a2a, tell };
}

describe('A2A', () => {
  test('a task needs input until two people from finance have approved, and neither is its requester', async () => {
    const { tell, refusals } = await open();
    const { task, wait, text } = await tell('ann', { text: 'pay' });
    expect(text).toMatch(/Pay \$500 to Acme.*It needs 2 from finance/);
    const approve = (as: Who) => tell(as, { data: { waitId: wait.id, approved: true } }, { taskId: task.id });
    expect((await approve('ann')).error.message).toMatch(/asked for this run/);
    expect((await approve('approver')).error.message).toMatch(/Only a member of finance/);
    for (const _ of ['first', 'repeated'])
      expect(await approve('bob')).toMatchObject({
        state: 'TASK_STATE_INPUT_REQUIRED',
        wait: { id: wait.id, quorum: { approvals: [{ by: 'bob', groups: ['finance'] }] } },
      });
    expect(await refusals()).toHaveLength(2);
    expect((await approve('cyd')).task.artifacts[0].parts).toEqual([{ text: 'sent 500' }]);
    expect((await approve('bob')).state).toBe('TASK_STATE_COMPLETED');
  });

  test('an approval that is counted late ends the request, with the wait still shown', async () => {
    const { tell, seen } = await open();
    const { task, wait } = await tell('ann', { text: 'wire' });
    seen.stall = true;
    const reply = await tell('ann', { data: { waitId: wait.id, approved: true } }, { taskId: task.id });
    expect(reply.text).toMatch(/It needs 1 more from finance/);
  });

  test("a repeated text reply that was one of a question's approvals does not answer the next question", async () => {
    const { tell, run } = await open();
    const { task } = await tell('ann', { text: 'poll poll' });
    const first = () => tell('ann', { text: 'North' }, { taskId: task.id, messageId: 'reply' });
    await first();
    await tell('bob', { text: 'North' }, { taskId: task.id });
    const next = await nthWait(run(), 2);
    await first();
    expect(await run().waits()).toMatchObject([{ id: next.id, quorum: { approvals: [] } }]);
  });

  test('the role start starts and cancels a task, which stays cancelled while it is compensated', async () => {
    const { tell, a2a, run } = await open();
    const { task } = await tell(
      'starter',
      { text: 'jam wire' },
      { metadata: { perdure: { conversation: false } } },
    );
    expect((await a2a('starter', 'CancelTask', { id: task.id })).state).toBe('TASK_STATE_CANCELED');
    expect((await run().compensate()).state).toBe('waiting');
    expect((await a2a('starter', 'GetTask', { id: task.id })).state).toBe('TASK_STATE_CANCELED');
  });
});

describe('AG-UI', () => {
  test.each([false, true])(
    'an approval that needs another interrupts again (counted late: %s)',
    async (late) => {
      const desk = await open();
      const client = agUi(desk, { agent, as: 'ann' });
      await say(client, 'wire');
      const [interrupt] = client.pendingInterrupts;
      expect(Object.keys(interrupt?.responseSchema?.properties ?? {})).toEqual([
        'approved',
        'editedArgs',
        'reason',
      ]);
      desk.seen.stall = late;
      for (const _ of ['first', 'repeated']) {
        await client.runAgent(resume(client, { approved: true }));
        expect(client.pendingInterrupts).toMatchObject([
          {
            id: interrupt?.id,
            metadata: { wait: { quorum: { approvals: [{ by: 'ann', groups: ['finance'] }] } } },
          },
        ]);
      }
      desk.seen.stall = false;
      await desk.decide('bob', interrupt?.id);
      expect((await client.runAgent(resume(client, { approved: true }))).result).toBe('sent 500');
      expect(await desk.refusals()).toEqual([]);
    },
  );

  test('an edit interrupts with a new wait, and the requester cannot approve where the rule says so', async () => {
    const desk = await open();
    const client = agUi(desk, { agent, as: 'ann' });
    await say(client, 'wire pay');
    await client.runAgent(resume(client, { approved: true, editedArgs: { usd: 9 } }));
    expect(client.pendingInterrupts).toMatchObject([
      { metadata: { wait: { args: { usd: 9 }, quorum: { needed: [{ count: 1 }] } } } },
    ]);
    await desk.decide('bob', client.pendingInterrupts[0]?.id);
    await client.runAgent(resume(client, { approved: true }));
    const body = {
      threadId: client.threadId,
      runId: 'r',
      messages: [],
      ...resume(client, { approved: true }),
    };
    expect(await desk.site.ask(`POST /v1/agents/${agent}/ag-ui`, { as: 'ann', body })).toMatchObject({
      status: 422,
      text: expect.stringContaining('asked for this run'),
    });
  });

  test('the role start holds a conversation, whose client is shown none of a later compensation', async () => {
    const desk = await open();
    const client = agUi(desk, { agent, as: 'starter' });
    await say(client, 'jam wire');
    await desk.undo();
    const body = { threadId: client.threadId, runId: 'r', messages: client.messages };
    const { text } = await desk.site.ask(`POST /v1/agents/${agent}/ag-ui`, { as: 'starter', body });
    expect(text).toMatch(/cancelled/);
    expect(text).not.toContain('compensate:jam');
  });
});

describe("the AI SDK's chat", () => {
  async function approveIn(chat: Chat, desk: Awaited<ReturnType<typeof open>>) {
    const requests = desk.seen.requests;
    await chat.addToolApprovalResponse({ id: approvalsOf(chat)[0] ?? '', approved: true });
    await expect.poll(() => desk.seen.requests > requests && chat.status, PATIENT).toMatch(/ready|error/);
  }

  test('an approval that needs another is requested again, and the page does not resend it by itself', async () => {
    const desk = await open();
    const chat = aiChat(desk, { agent, as: 'ann' });
    await chat.sendMessage({ text: 'wire' });
    const waitIds = approvalsOf(chat);
    for (const requests of [2, 3]) {
      await approveIn(chat, desk);
      expect([stateOf(chat), approvalsOf(chat), desk.seen.requests]).toEqual(['waiting', waitIds, requests]);
      expect(toolPartsOf(chat)[0]?.approval).toMatchObject({
        descriptor: { quorum: { approvals: [{ by: 'ann', groups: ['finance'] }] } },
      });
    }
    await desk.decide('bob', waitIds[0]);
    await approveIn(chat, desk);
    expect(partsOf(chat)).toEqual(['tool-wire: output-available', 'text: sent 500']);
    expect(await desk.refusals()).toEqual([]);
  });

  test('a page that answers a question by itself is asked once, although others must answer too', async () => {
    const desk = await open();
    const chat: Chat = aiChat(desk, {
      agent,
      as: 'ann',
      onToolCall: ({ toolCall: { toolName: tool, toolCallId } }) =>
        void chat.addToolOutput({ tool, toolCallId, output: 'North' }),
    });
    await chat.sendMessage({ text: 'poll' });
    await expect.poll(() => [desk.seen.requests, stateOf(chat)], PATIENT).toEqual([2, 'waiting']);
    const [wait] = await desk.run().waits();
    expect(toolPartsOf(chat).at(-1)).toMatchObject({
      state: 'input-available',
      input: { quorum: { answer: 'North' } },
    });
    await desk.decide('bob', wait?.id, { value: 'North' });
    await chat.sendMessage();
    expect([partsOf(chat).at(-1), desk.seen.requests]).toEqual(['text: North', 3]);
  });

  test("the chat's owner cannot approve where the rule excludes the requester", async () => {
    const desk = await open();
    const chat = aiChat(desk, { agent, as: 'ann' });
    await chat.sendMessage({ text: 'pay' });
    await approveIn(chat, desk);
    expect(stateOf(chat)).toMatch(/asked for this run/);
    expect(await desk.run().waits()).toMatchObject([{ quorum: { approvals: [] } }]);
  });

  test('the role start holds a chat, which has no turn to resume while it is compensated', async () => {
    const desk = await open();
    const chat = aiChat(desk, { agent, as: 'starter' });
    await chat.sendMessage({ text: 'jam' });
    expect(stateOf(chat)).toBe('completed');
    await desk.undo();
    const resumed = await desk.site.ask(`GET /v1/agents/${agent}/chat/${chat.id}/stream`, { as: 'starter' });
    expect(resumed.status).toBe(204);
    await chat.sendMessage({ text: 'book' });
    expect(stateOf(chat)).toMatch(/is being compensated/);
  });
});
