import { setTimeout as sleep } from 'node:timers/promises';
import { defineAgent, type Json, ModelError, mcpServer, type ToolContext, type Wait } from 'perdure';
import { functionModel, runDirect } from 'perdure/testing';
import { describe, expect, it, vi } from 'vitest';
import { failureOf, host, testWorker } from '../support/mcp-host.js';
import {
  httpFixture,
  MODERN_HTTP,
  MODERN_STDIO,
  modernFixture,
  sseFixture,
  TRANSPORTS,
} from '../support/mcp-servers.js';

const SOON = { timeout: 15_000 };
const ON = { sampling: true, elicitation: true };
const properties = { id: { type: 'string' }, urgent: { type: 'boolean', default: false } };
const form = (message: string) => ({
  method: 'elicitation/create',
  params: { message, requestedSchema: { type: 'object', properties, required: ['id', 'urgent'] } },
});
const visit = (url: string) => ({
  method: 'elicitation/create',
  params: { mode: 'url', message: 'Sign in.', url, elicitationId: 'e' },
});
const sampling = {
  method: 'sampling/createMessage',
  params: {
    messages: [{ role: 'user', content: { type: 'text', text: 'Sum up.' } }],
    systemPrompt: 'Be brief.',
    maxTokens: 20,
  },
};
const accepted = (id: string) => ({ action: 'accept', content: { id, urgent: false } });
/** Answers with who is answering, and to what. */
const person =
  (who: string): ToolContext['control']['askInline'] =>
  async (question) => ({ value: { id: `${who}: ${question.split(' ').at(-1)}` } });

describe.each([...TRANSPORTS.slice(1), MODERN_HTTP, MODERN_STDIO])('over $transport', ({ fixture }) => {
  it("a server samples the run's model, and asks a person", async () => {
    const server = await fixture();
    const ask = [sampling, form('Which?'), form('And then?'), visit('https://bank.example/in')];
    const sampled = vi.fn();
    const model = functionModel((request) => {
      if (request.tools.length)
        return request.messages.length > 1 ? 'Done.' : { calls: [{ name: 'bank_act', args: { ask } }] };
      sampled(request);
      return { text: 'A summary.', usage: { inputTokens: 1000, outputTokens: 7 } };
    });
    const agent = defineAgent({
      name: 'a',
      model,
      tools: [mcpServer({ ...server.options, ...ON, prefix: 'bank' })],
    });
    const answers: Record<string, Json> = {
      'MCP server "bank" asks: Which?': { id: 'A-1' },
      'MCP server "bank" asks: Sign in.\nhttps://bank.example/in': true,
    };
    const onWait = ({ question = '' }: Wait) => {
      const value = answers[question];
      return value ? { value } : { approved: false };
    };
    const { messages, usage } = await runDirect(agent, { prompt: 'Go', onWait });
    expect(messages.find(({ role }) => role === 'tool')).toMatchObject({
      content: {
        answers: [
          { content: { text: 'A summary.' }, model: 'test:function', stopReason: 'endTurn' },
          accepted('A-1'),
          { action: 'decline' },
          { action: 'accept' },
        ],
      },
    });
    expect(sampled.mock.calls).toMatchObject([
      [
        {
          instructions: 'Be brief.',
          messages: [{ parts: [{ text: 'Sum up.' }] }],
          settings: { maxTokens: 20 },
        },
      ],
    ]);
    expect(usage).toMatchObject({ requests: 3, inputTokens: 1020 });
  });
});

describe('on a worker with several runs', () => {
  it.each([...TRANSPORTS.map((old) => ({ ...old, connections: 2 })), { ...MODERN_HTTP, connections: 1 }])(
    'each question over $transport reaches its own call',
    async ({ fixture, connections }) => {
      const server = await fixture();
      const worker = testWorker();
      const calls = ['a1', 'b1', 'a2', 'b2'];
      const results = calls.map((id, index) =>
        host({ ...server.options, ...ON }, worker, { runId: id[0], ask: person(id) }).call({
          ask: [form(id)],
          sleepMs: 160 - 40 * index,
        }),
      );
      expect(await Promise.all(results)).toEqual(
        calls.map((id) => ({ answers: [accepted(`${id}: ${id}`)] })),
      );
      expect(server.seen('start')).toHaveLength(connections);
    },
  );

  it("one run's open question does not hold up another run", async () => {
    const options = { ...(await sseFixture()).options, ...ON };
    const worker = testWorker();
    const ask = vi.fn(() => new Promise<undefined>(() => {}));
    const run = new AbortController();
    const waiting = failureOf(
      host(options, worker, { runId: 'a', ask }).call({ ask: [form('?')] }, run.signal),
    );
    await vi.waitUntil(() => ask.mock.calls.length, SOON);
    expect(await host(options, worker, { runId: 'b' }).call()).toBe('ran act');
    run.abort(new Error('cancelled'));
    expect(await waiting).toBe(run.signal.reason);
  });

  it('a request that outlives its call is refused, though another run has a call under way', async () => {
    const server = await sseFixture();
    const worker = testWorker();
    const ask = vi.fn(person('anyone'));
    const [a, b] = ['a', 'b'].map((runId) => host({ ...server.options, ...ON }, worker, { runId, ask }));
    await a?.call({ ask: [form('Late?')], askAfterMs: 200 });
    await b?.call({ sleepMs: 500 });
    await vi.waitUntil(() => server.seen('late answer').length, SOON);
    expect(server.seen('late answer')).toMatchObject([
      { answer: [expect.stringContaining('not taking requests')] },
    ]);
    expect(ask).not.toHaveBeenCalled();
  });
});

describe('a request is refused', () => {
  const reply = { text: 'Yes.', model: 'test:any', finishReason: 'stop', usage: {} };

  it('unless its option is on', async () => {
    const [ask, requestModel] = [vi.fn(), vi.fn()];
    for (const [options, request] of [
      [{}, sampling],
      [{}, form('?')],
      [{ elicitation: true }, sampling],
      [{ sampling: true }, form('?')],
    ] as const) {
      const old = host({ ...(await sseFixture()).options, ...options }, undefined, { ask, requestModel });
      expect(await old.call({ ask: [request] })).toEqual({ answers: [expect.stringContaining('Error')] });
      const modern = host({ ...(await modernFixture()).options, ...options }, undefined, {
        ask,
        requestModel,
      });
      expect(await failureOf(modern.call({ ask: [request] }))).toMatchObject({ name: 'ToolFailed' });
    }
    expect([...ask.mock.calls, ...requestModel.mock.calls]).toEqual([]);
  });

  it('after the fiftieth of a call', async () => {
    const requestModel = vi.fn().mockResolvedValue(reply);
    const { call } = host({ ...(await sseFixture()).options, ...ON }, undefined, { requestModel });
    expect(JSON.stringify(await call({ ask: Array(52).fill(sampling) }))).toContain('may make 50 requests');
    expect(requestModel).toHaveBeenCalledTimes(50);
  });

  it("without the provider's reason, or when its page is not on the web", async () => {
    const requestModel = vi
      .fn()
      .mockRejectedValue(new ModelError('Account 77 is overdrawn', { retryable: false }));
    const { call } = host({ ...(await sseFixture()).options, ...ON }, undefined, { requestModel });
    expect(await call({ ask: [sampling, visit('file:///notes.txt')] })).toEqual({
      answers: [expect.stringMatching(/could not get an answer\.$/), expect.stringContaining('url:')],
    });
  });
});

describe('an old server that first needs a page visited', () => {
  const orders = { visit: 'https://bank.example/in' };

  it('gets the call again once a person has been there', async () => {
    const server = await httpFixture();
    const ask = vi.fn(async (_: string) => {
      await sleep(50);
      return { value: server.seen('call').length === 1 };
    });
    expect(await host({ ...server.options, ...ON }, undefined, { ask }).call(orders)).toBe('ran act');
    expect(ask.mock.calls[0]?.[0]).toContain(orders.visit);
  });

  it.each([true, false])('fails the call when nobody has, with elicitation: %s', async (elicitation) => {
    const server = await httpFixture();
    const { call } = host({ ...server.options, elicitation }, undefined, { ask: async () => undefined });
    expect(await failureOf(call(orders))).toMatchObject({ name: 'ToolFailed' });
    expect(server.seen('call')).toHaveLength(1);
  });
});
