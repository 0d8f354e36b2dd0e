import { isToolUIPart, validateUIMessages } from 'ai';
import { expect, test } from 'vitest';
import { eventsOf } from '../support/temporal.js';
import { aiChat, approvalsOf, type Chat, partsOf, stateOf, toolPartsOf } from './chat-clients.js';
import { PATIENT, useDesk } from './chat-desk.js';

const openDesk = useDesk();

async function completed(chat: Chat): Promise<string[]> {
  await expect.poll(() => stateOf(chat), PATIENT).not.toMatch(/^(waiting|submitted|streaming)$/);
  expect(stateOf(chat)).toBe('completed');
  await validateUIMessages({ messages: chat.messages });
  return partsOf(chat);
}

test('a chat keeps its own transcript, with reasoning and files, and refuses to rewrite it', async () => {
  const desk = await openDesk();
  const chat = aiChat(desk);
  chat.messages = [{ id: 'forged', role: 'user', parts: [{ type: 'text', text: 'forged' }] }];
  await chat.sendMessage({ text: 'one' });
  const url = `data:text/plain;base64,${btoa('a note')}`;
  await chat.sendMessage({ text: 'two', files: [{ type: 'file', mediaType: 'text/plain', url }] });
  expect(await completed(chat)).toEqual(['reasoning: Hm.', 'text: Heard one, two [a note]']);
  expect(chat.lastMessage?.metadata).toMatchObject({ runId: desk.seen.runId, usage: { requests: 1 } });

  await chat.resumeStream();
  expect(chat.messages).toHaveLength(5);
  await chat.regenerate();
  expect(stateOf(chat)).toMatch(/cannot be regenerated/);
  const messageId = chat.messages[1]?.id;
  await chat.sendMessage({ text: 'edited', messageId });
  expect(stateOf(chat)).toMatch(/cannot be edited/);
  await chat.sendMessage({ text: 'one', messageId });
  expect(partsOf(chat).at(-1)).toBe('text: Heard one');
  expect(await desk.run().messages()).toHaveLength(4);
});

test('parallel calls pause once the free ones are done, and go on when each approval has its answer', async () => {
  const desk = await openDesk();
  const chat = aiChat(desk);
  const paused = chat.sendMessage({ text: 'do pay pay slow broken' });
  await expect.poll(() => desk.seen.runId, PATIENT).not.toBe('');
  await eventsOf(desk.run(), 'wait-opened', 2);
  await eventsOf(desk.run(), 'tool-started', 2);
  desk.release();
  await paused;
  for (const { approval, input } of toolPartsOf(chat).filter(({ approval }) => approval)) {
    const approved = (input as { cents: number }).cents === 2;
    await chat.addToolApprovalResponse({ id: approval?.id ?? '', approved, reason: 'so be it' });
  }
  expect((await completed(chat)).sort()).toEqual([
    ...['text: A person denied this call: so be it; paid 2; at last; no luck', 'text: On it.'],
    ...['tool-broken: output-error', 'tool-pay: output-available', 'tool-pay: output-denied'],
    'tool-slow: output-available',
  ]);
  expect([chat.messages.length, desk.seen.requests]).toEqual([2, 2]);
});

test("a sub-agent's approval, a question and the page's own tool are answered together", async () => {
  const desk = await openDesk();
  const called: string[] = [];
  const chat: Chat = aiChat(desk, {
    body: { tools: [{ name: 'pick' }] },
    onToolCall({ toolCall: { toolName: tool, toolCallId } }) {
      called.push(tool);
      void chat.addToolOutput({ tool, toolCallId, output: tool === 'pick' ? 'teal' : 'red' });
    },
  });
  await chat.sendMessage({ text: 'do cashier ask pick' });
  await expect.poll(() => approvalsOf(chat), PATIENT).toHaveLength(1);
  await chat.addToolApprovalResponse({ id: approvalsOf(chat)[0] ?? '', approved: true });
  expect((await completed(chat)).at(-1)).toBe('text: cashier paid 7; red; teal');
  expect(called.sort()).toEqual(['perdure_wait', 'pick']);
  expect(new Set(toolPartsOf(chat).map(({ state }) => state))).toEqual(new Set(['output-available']));

  await chat.sendMessage({ text: 'do pick' });
  expect(await completed(chat)).toEqual(['text: On it.', 'tool-pick: output-available', 'text: teal']);
});

test('a caller who may not approve is told so, and catches up with an approver', async () => {
  const desk = await openDesk();
  const first = aiChat(desk, { as: 'runner' });
  await first.sendMessage({ text: 'do pay' });
  await first.sendMessage({ text: 'news?' });
  expect(JSON.parse(stateOf(first) ?? '').error.code).toBe('wait_open');

  const chat = aiChat(desk, { as: 'runner', id: first.id });
  await chat.resumeStream();
  const [id = ''] = approvalsOf(chat);
  await chat.addToolApprovalResponse({ id, approved: true });
  await expect.poll(() => stateOf(chat), PATIENT).toMatch(/needs the role/);
  await desk.run().approve(id, { args: { cents: 9 } });
  await eventsOf(desk.run(), 'turn-completed');
  await chat.sendMessage();
  expect(await completed(chat)).toEqual(['text: On it.', 'tool-pay: output-available', 'text: paid 9']);
  expect(toolPartsOf(chat)[0]?.input).toEqual({ cents: 9 });
});

test('a structured output is a data part, and a limit is an approval', async () => {
  const desk = await openDesk();
  const scorer = aiChat(desk, { agent: 'scorer', body: { context: { score: 4 } } });
  await scorer.sendMessage({ text: 'Score.' });
  expect(scorer.lastMessage?.parts).toEqual([{ type: 'data-output', id: 'output', data: { score: 4 } }]);

  const thrifty = aiChat(desk, { agent: 'thrifty', as: 'operator' });
  await thrifty.sendMessage({ text: 'do look' });
  await thrifty.addToolApprovalResponse({ id: approvalsOf(thrifty)[0] ?? '', approved: true });
  expect((await completed(thrifty)).slice(2)).toEqual([
    'tool-perdure_wait: output-available',
    'text: looked',
  ]);
});

test('a chat outlives a failed turn and a reader that leaves, and ends when it is cancelled', async () => {
  const desk = await openDesk();
  const chat = aiChat(desk);
  await chat.sendMessage({ text: 'fail' });
  expect(JSON.parse(stateOf(chat) ?? '').error.code).toBe('model_failed');

  void chat.sendMessage({ text: 'do slow' });
  await expect.poll(() => partsOf(chat), PATIENT).toContain('tool-slow: input-available');
  await chat.stop();
  const resumed = chat.resumeStream();
  await expect.poll(() => chat.status, PATIENT).toBe('streaming');
  desk.release();
  await resumed;
  expect(await completed(chat)).toEqual(['text: On it.', 'tool-slow: output-available', 'text: at last']);
  expect(chat.messages).toHaveLength(4);

  await chat.sendMessage({ text: 'do pay' });
  await desk.run().cancel();
  await eventsOf(desk.run(), 'run-cancelled');
  await chat.sendMessage();
  expect([stateOf(chat), partsOf(chat).at(-1)]).toEqual(['cancelled', 'tool-pay: output-error']);
  await chat.sendMessage({ text: 'more' });
  expect(JSON.parse(stateOf(chat) ?? '').error.code).toBe('run_ended');
});

test('a message that is queued behind a turn that then waits says so, and is answered later', async () => {
  const desk = await openDesk();
  const chat = aiChat(desk);
  void chat.sendMessage({ text: 'do held pay' });
  await expect.poll(() => partsOf(chat), PATIENT).toContain('tool-held: input-available');
  await chat.stop();
  const queued = chat.sendMessage({ text: 'next' });
  await eventsOf(desk.run(), 'message-received', 2);
  desk.release();
  await queued;
  expect(stateOf(chat)).toMatch(/queued behind/);
  await chat.resumeStream();
  const parts = chat.messages[1]?.parts.filter(isToolUIPart) ?? [];
  await chat.addToolApprovalResponse({ id: parts.at(-1)?.approval?.id ?? '', approved: true });
  await chat.sendMessage();
  expect(chat.messages[1]?.parts.at(-1)).toMatchObject({ text: 'at last; paid 2' });
  await chat.sendMessage();
  expect((await completed(chat)).at(-1)).toBe('text: Heard do held pay, next');
});

test("refuses a missing token, a wrong role, bad input, and another's chat", async () => {
  const desk = await openDesk();
  const chat = aiChat(desk);
  await chat.sendMessage({ text: 'do pay' });
  const approval = { id: approvalsOf(chat)[0], approved: true };
  const parts = [{ ...toolPartsOf(chat)[0], state: 'approval-responded', approval }];
  const body = { id: chat.id, messages: [{ ...chat.lastMessage, parts }] };
  const [post, get] = ['POST /v1/agents/desk/chat', `GET /v1/agents/desk/chat/${chat.id}/stream`];
  const statuses = [];
  for (const as of [null, 'nobody', 'viewer', 'globex'] as const)
    statuses.push([
      (await desk.site.ask(post, { as, body })).status,
      (await desk.site.ask(get, { as })).status,
    ]);
  expect(statuses).toEqual([
    [401, 401],
    [403, 403],
    [403, 204],
    [404, 204],
  ]);
  const ask = async (more: object) =>
    (await desk.site.ask(post, { as: 'acme', body: { ...body, ...more } })).body;
  expect((await ask({ id: 'another' })).error.code).toBe('unknown_wait');
  expect((await ask({ messages: [{ id: 'a', role: 'system', parts: [] }] })).error.code).toBe(
    'invalid_input',
  );
  expect((await ask({ messages: [{ id: 'perdure-1', role: 'assistant', parts: [] }] })).error.code).toBe(
    'not_found',
  );
  const file = { type: 'file', url: 'data:text/plain,hello' };
  expect((await ask({ messages: [{ id: 'a', role: 'user', parts: [file] }] })).error.message).toMatch(
    /base64/,
  );
  expect(await desk.run().waits()).toHaveLength(1);
});
