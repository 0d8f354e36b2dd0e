import { compaction, defineAgent, largeResults, type Message, ModelError, type ModelRequest } from 'perdure';
import { functionModel, runDirect, type TestReply } from 'perdure/testing';
import { describe, expect, test } from 'vitest';
import { call, calling, failureOf, resultsOf, watchedTool } from '../support/agents.js';

const tokensIn = ({ messages }: ModelRequest) => Math.ceil(JSON.stringify(messages).length / 4);

describe('compaction', () => {
  /** Twenty steps of two calls and 1,000 tokens each, on a model that refuses more than `window` tokens. */
  async function longRun(window: number, options: Parameters<typeof compaction>[0], name = 'function') {
    const requests: ModelRequest[] = [];
    const summarized: string[] = [];
    const inner = functionModel((request, { step }): TestReply => {
      if (tokensIn(request) > window)
        throw new ModelError('Too long.', { retryable: false, status: 400, code: 'context_too_long' });
      if (request.tools.length === 0) return `Summary ${summarized.push(JSON.stringify(request.messages))}.`;
      requests.push(request);
      const usage = { inputTokens: tokensIn(request), outputTokens: 5 };
      return step > 20
        ? { text: 'Done.', usage }
        : { reasoning: `Thought ${step}.`, calls: [call('read', { step }), call('read')], usage };
    });
    const read = watchedTool('read', { execute: ({ step }) => `fact-${step}; ${'x'.repeat(2000)}` }).tool;
    const model = { ...inner, provider: 'openai', name };
    const agent = defineAgent({
      name: 'a',
      model,
      system: 'Be exact.',
      tools: [read],
      capabilities: [compaction(options)],
      limits: { requests: null },
    });
    return { requests, summarized, ...(await runDirect(agent, { prompt: 'The task.' })) };
  }

  function expectWhole({ messages }: ModelRequest) {
    expect(messages.slice(0, 2).map(({ role }) => role)).toEqual(['system', 'user']);
    for (let at = 2; at < messages.length; at += 3) {
      expect(messages.slice(at, at + 3)).toMatchObject([
        { parts: [{ type: 'reasoning' }, {}, {}] },
        { outcome: 'success' },
        { outcome: 'success' },
      ]);
    }
  }

  test('keeps requests under the limit, with calls, results and reasoning whole, and loses nothing unsummarized', async () => {
    const { requests, summarized, messages, usage } = await longRun(7000, {
      atTokens: 6000,
      keepTokens: 2500,
    });
    for (const request of requests) expectWhole(request);
    expect([messages.length, usage.requests]).toEqual([63, 21 + summarized.length]);
    const accounted = summarized.join() + JSON.stringify(requests.at(-1)?.messages);
    for (const text of ['The task.', ...Array.from({ length: 20 }, (_, n) => `fact-${n + 1};`)])
      expect(accounted).toContain(text);
    expect(summarized.at(-1)).toContain(`Summary ${summarized.length - 1}.`);
    expect(JSON.stringify(requests.at(-1)?.messages[1])).toContain(`Summary ${summarized.length}.`);

    const sent = requests.map((request) => JSON.stringify(request.messages).slice(0, -1));
    const cacheBreaks = sent.filter((text, at) => at > 0 && !text.startsWith(sent[at - 1] ?? ''));
    expect(cacheBreaks.length).toBeLessThanOrEqual(6);
  });

  test('sets in when the provider refuses a request as too long', async () => {
    const { output, requests } = await longRun(5000, {});
    for (const request of requests) expectWhole(request);
    expect(output).toBe('Done.');
  });

  test("takes its limit from the model's context window", async () => {
    const [small, large] = [await longRun(Infinity, {}, 'gpt-4'), await longRun(Infinity, {}, 'gpt-5')];
    expect([Math.max(...small.requests.map(tokensIn)) < 8192, large.summarized]).toEqual([true, []]);
  });

  test('gives up with the cause when there is nothing left to drop', async () => {
    expect((await failureOf(longRun(5, {}))).code).toBe('context_too_long');
  });
});

describe('large results', () => {
  const whole = `${'😀'.repeat(700)}a${'😀'.repeat(700)}NEEDLE${'z'.repeat(900)}`;
  const lastSeen = (messages: readonly Message[]) => String(resultsOf(messages).at(-1)?.content);

  async function reading(next: (seen: string, step: number) => TestReply) {
    const seen: string[] = [];
    const model = functionModel(({ messages }, { step }) =>
      step === 1 ? calling(call('log')) : next(seen[seen.push(lastSeen(messages)) - 1] ?? '', step),
    );
    const tools = [watchedTool('log', { execute: () => whole }).tool];
    const agent = defineAgent({
      name: 'a',
      model,
      tools,
      capabilities: [largeResults({ maxCharacters: 501 })],
    });
    return { seen, ...(await runDirect(agent, { prompt: 'Go.' })) };
  }
  const offered = (seen: string) => JSON.parse(/with (\{.*\})\.\]$/.exec(seen)?.[1] ?? 'null');

  test('the model gets the start, and can page through the rest, never inside a character', async () => {
    const { seen, messages } = await reading((page) =>
      offered(page) ? calling(call('read_result', offered(page))) : 'Done.',
    );
    const pages = seen.map((page) => page.slice(0, page.lastIndexOf('\n[')));
    expect(pages.every((page) => page.isWellFormed() && page.length <= 501)).toBe(true);
    expect([pages.join(''), resultsOf(messages)[0]?.content]).toEqual([whole, whole]);
  });

  test('it can skip to some text, and is told of a wrong id', async () => {
    const { seen } = await reading((page, step) =>
      step === 2
        ? calling(call('read_result', { ...offered(page), find: 'NEEDLE' }))
        : step === 3
          ? calling(call('read_result', { id: 'x', offset: 0 }))
          : 'Done.',
    );
    expect(seen.slice(1)).toEqual([
      expect.stringContaining('😀NEEDLEz'),
      'There is no result with the id "x".',
    ]);
  });
});
