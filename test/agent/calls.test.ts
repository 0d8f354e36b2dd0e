import { setTimeout as sleep } from 'node:timers/promises';
import { defineAgent, defineTool, type Tool, type ToolContext } from 'perdure';
import { runDirect, scriptedModel, type TestReply } from 'perdure/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { call, calling, failureOf, gate, outcomesOf, resultsOf, watchedTool } from '../support/agents.js';

const agentWith = (tools: Tool[], reply: TestReply) =>
  defineAgent({ name: 'a', tools, model: scriptedModel([reply, 'Done.']) });

test('calls run in parallel, and their results are in call order', async () => {
  const second = gate();
  const slow = watchedTool('slow', { execute: () => second.opened.then(() => 'first') });
  const fast = watchedTool('fast', { execute: () => setTimeout(second.open, 20) && 'second' });
  const { messages, usage } = await runDirect(
    agentWith([slow.tool, fast.tool], calling(call('slow'), call('fast'))),
    { prompt: 'Go.' },
  );
  expect(resultsOf(messages).map(({ content }) => content)).toEqual(['first', 'second']);
  expect(usage).toMatchObject({ requests: 2, toolCalls: 2, inputTokens: 20, outputTokens: 10 });
});

test('a sequential tool is a barrier', async () => {
  const log: string[] = [];
  const execute = async ({ n }: { n?: unknown }) => {
    log.push(`+${n}`);
    await sleep(25);
    log.push('-');
  };
  const tools = [
    watchedTool('free', { execute }).tool,
    watchedTool('alone', { execute, sequential: true }).tool,
  ];
  const names = ['free', 'free', 'alone', 'free'];
  await runDirect(agentWith(tools, calling(...names.map((name, n) => call(name, { n })))), { prompt: 'Go.' });
  expect(log.slice(log.indexOf('+2'))).toEqual(['+2', '-', '+3', '-']);
  expect(log.indexOf('+2')).toBe(4);
});

test('calls outrank text in the same reply', async () => {
  const { tool, starts } = watchedTool('look');
  const { output } = await runDirect(agentWith([tool], { text: 'The answer is 4.', calls: [call('look')] }), {
    prompt: 'Go.',
  });
  expect([output, starts.length]).toEqual(['Done.', 1]);
});

test('calls get ids and idempotency keys of their own, whatever ids the model gave', async () => {
  const seen: ToolContext[] = [];
  const { tool } = watchedTool('look', { execute: (_, ctx) => seen.push(ctx) });
  const agent = agentWith(
    [tool],
    calling({ name: 'look', id: 'same' }, { name: 'look', id: 'same' }, { name: 'look' }),
  );
  await runDirect(agent, { prompt: 'Go.' });
  await runDirect(agent, { prompt: 'Go.' });
  expect(new Set(seen.map((ctx) => ctx.callId)).size).toBe(6);
  expect(new Set(seen.map((ctx) => ctx.idempotencyKey)).size).toBe(6);
});

test('nobody is asked to approve arguments that are not valid', async () => {
  const refund = defineTool({
    name: 'refund',
    input: z.object({ cents: z.int() }),
    approval: true,
    execute: () => 'paid',
  });
  const { messages, events } = await runDirect(
    agentWith([refund], calling(call('refund', { cents: 'all' }))),
    { prompt: 'Go.' },
  );
  expect(outcomesOf(messages)).toEqual(['refund:correction']);
  expect(events.map(({ type }) => type)).not.toContain('wait-opened');
});

test('only `false` from an approval rule lets a call through', async () => {
  const forgetful = watchedTool('refund', { approval: (() => undefined) as never });
  const throwing = watchedTool('refund', {
    approval: () => Promise.reject(new Error('The rules service is down')),
  });
  const reply = calling(call('refund'));
  expect(
    (await failureOf(runDirect(agentWith([forgetful.tool], reply), { prompt: 'Go.' }))).message,
  ).toContain('wait of kind approval');
  expect(await failureOf(runDirect(agentWith([throwing.tool], reply), { prompt: 'Go.' }))).toMatchObject({
    code: 'hook_failed',
    message: expect.stringContaining('The approval rule of "refund" failed: The rules service is down'),
  });
  expect([forgetful.starts, throwing.starts]).toEqual([[], []]);
});

test('a tool that changes its arguments does not change the transcript', async () => {
  const { tool } = watchedTool('edit', { execute: (args) => Object.assign(args, { n: 2 }) });
  const { messages } = await runDirect(agentWith([tool], calling(call('edit', { n: 1 }))), { prompt: 'Go.' });
  expect(messages[1]).toMatchObject({ parts: [{ args: { n: 1 } }] });
});

test("an error fails the run, names the tool, and is the failure's cause", async () => {
  const bug = new TypeError('x is undefined');
  const { tool } = watchedTool('buggy', { execute: () => Promise.reject(bug) });
  const error = await failureOf(runDirect(agentWith([tool], calling(call('buggy'))), { prompt: 'Go.' }));
  expect(error).toMatchObject({ code: 'tool_failed', tool: 'buggy', step: 1 });
  expect(error.cause).toBe(bug);
});

test("a tool's output schema shapes its result, and a misfit fails the run", async () => {
  const output = z.object({ id: z.int() });
  const leaky = defineTool({ name: 'user', output, execute: () => ({ id: 1, password: 'hunter2' }) });
  const wrong = defineTool({ name: 'user', output, execute: () => ({ id: 1.5 }) });
  const { messages } = await runDirect(agentWith([leaky], calling(call('user'))), { prompt: 'Go.' });
  expect(resultsOf(messages)[0]?.content).toEqual({ id: 1 });
  const error = await failureOf(runDirect(agentWith([wrong], calling(call('user'))), { prompt: 'Go.' }));
  expect(error.message).toMatch(/Tool "user" ran, but .* output schema: id: /);
});

test('a reply with more than 500 calls fails before any runs', async () => {
  const { tool, starts } = watchedTool('look');
  const error = await failureOf(
    runDirect(agentWith([tool], calling(...Array(501).fill(call('look')))), { prompt: 'Go.' }),
  );
  expect([error.code, starts.length]).toEqual(['limit_exceeded', 0]);
});
