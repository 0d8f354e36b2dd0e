import {
  type Capability,
  type CapabilityOptions,
  defineAgent,
  defineCapability,
  guardrail,
  type Message,
  ModelError,
  ModelRetry,
  OutcomeUnknown,
  processHistory,
  StopRun,
  ToolFailed,
  type Wait,
} from 'perdure';
import { functionModel, runDirect, scriptedModel } from 'perdure/testing';
import { describe, expect, test } from 'vitest';
import {
  call,
  calling,
  failureOf,
  outcomesOf,
  resultsOf,
  watchedModel,
  watchedTool,
} from '../support/agents.js';
import { textSeen } from '../support/temporal.js';

const prompt = 'Go.';
const capability = (options: Omit<CapabilityOptions, 'name'>) => defineCapability({ name: 'c', ...options });

function setUp(capabilities: Capability[], toolOptions: Parameters<typeof watchedTool>[1] = {}) {
  const { model, requests } = watchedModel([calling(call('look', { n: 1 })), 'Done.']);
  const { tool, starts } = watchedTool('look', toolOptions);
  const agent = defineAgent({ name: 'a', model, tools: [tool], capabilities });
  return { requests, starts, run: (more = {}) => runDirect(agent, { prompt, ...more }) };
}

test('hooks run as an onion, with the first capability outermost', async () => {
  const log: string[] = [];
  const tracing = (name: string) => {
    const note = (what: string) => void log.push(`${name} ${what}`);
    const hooks = (kind: string) => ({
      before: () => note(`before ${kind}`),
      async around<In, Out>(input: In, next: (input: In) => Promise<Out>) {
        note('in');
        return next(input).finally(() => note('out'));
      },
      after: () => note(`after ${kind}`),
    });
    return defineCapability({
      name,
      model: hooks('model'),
      tool: hooks('tool'),
      output: hooks('output'),
      onRunStart: () => note('start'),
      onRunEnd: () => note('end'),
    });
  };
  await setUp([tracing('A'), tracing('B')]).run();
  const onion = (kind: string) => [
    `A before ${kind}`,
    'A in',
    `B before ${kind}`,
    'B in',
    'B out',
    `B after ${kind}`,
    'A out',
    `A after ${kind}`,
  ];
  expect(log).toEqual([
    'A start',
    'B start',
    ...['model', 'tool', 'model', 'output'].flatMap(onion),
    'B end',
    'A end',
  ]);
});

test("tools and instructions follow the agent's own, and its settings are laid over theirs", async () => {
  const { model, requests } = watchedModel(['Done.']);
  const settings = { temperature: 1, maxTokens: 9, providerOptions: { openai: { a: 1, b: 1 } } };
  const capabilities = [
    capability({ tools: [watchedTool('theirs').tool], instructions: 'Theirs.', settings }),
  ];
  const own = {
    instructions: 'Own.',
    tools: [watchedTool('own').tool],
    settings: { temperature: 0, providerOptions: { openai: { b: 2 } } },
  };
  await runDirect(defineAgent({ name: 'a', model, capabilities, ...own }), { prompt });
  expect(requests[0]).toMatchObject({
    instructions: 'Own.\n\nTheirs.',
    tools: [{ name: 'own' }, { name: 'theirs' }],
    settings: { temperature: 0, maxTokens: 9, providerOptions: { openai: { a: 1, b: 2 } } },
  });
  expect(() => defineAgent({ name: 'a', capabilities, tools: [watchedTool('theirs').tool] })).toThrow(
    'one from agent "a" and one from capability "c"',
  );
});

describe('model hooks', () => {
  const saying = (text: string) => ({
    parts: [{ type: 'text' as const, text }],
    finishReason: 'stop' as const,
  });

  test('may change the reply, and readers end with the changed text', async () => {
    const { output, events, usage } = await setUp([
      capability({ model: { after: (_, __, { step }) => (step === 2 ? saying('Changed.') : undefined) } }),
    ]).run();
    expect([output, textSeen(events), usage]).toMatchObject([
      'Changed.',
      'Changed.',
      { requests: 2, inputTokens: 20 },
    ]);
  });

  test('may answer with no request, or ask twice and choose', async () => {
    const cached = await setUp([capability({ model: { around: () => saying('Cached.') } })]).run();
    expect([cached.output, textSeen(cached.events), cached.usage.requests]).toEqual([
      'Cached.',
      'Cached.',
      0,
    ]);

    const model = functionModel(({ instructions }) => `Reply ${instructions}.`);
    const bestOfTwo = capability({
      model: {
        around: async (request, next) =>
          [
            await next({ ...request, instructions: 'one' }),
            await next({ ...request, instructions: 'two' }),
          ][0] ?? saying(''),
      },
    });
    const { output, events, usage } = await runDirect(
      defineAgent({ name: 'a', model, capabilities: [bestOfTwo] }),
      { prompt },
    );
    expect([output, textSeen(events), usage]).toMatchObject([
      'Reply one.',
      'Reply one.',
      { requests: 2, outputTokens: 10 },
    ]);
  });

  test("may stand in for an error, and else leave it as the model's", async () => {
    const model = functionModel(() =>
      Promise.reject(new ModelError('Down.', { retryable: true, status: 503 })),
    );
    const agent = (onError: () => undefined | ReturnType<typeof saying>) =>
      defineAgent({ name: 'a', model, capabilities: [capability({ model: { onError } })] });
    expect(
      (
        await runDirect(
          agent(() => saying('Try later.')),
          { prompt },
        )
      ).output,
    ).toBe('Try later.');
    expect(
      await failureOf(
        runDirect(
          agent(() => undefined),
          { prompt },
        ),
      ),
    ).toMatchObject({ code: 'model_failed', status: 503 });
  });

  test('a history processor changes what is sent, repaired, and not what is stored', async () => {
    const withoutReplies = (messages: readonly Message[]) =>
      messages.filter(({ role }) => role !== 'assistant');
    const { run, requests } = setUp([processHistory(withoutReplies)]);
    expect((await run()).messages).toHaveLength(4);
    expect(requests[1]?.messages.map(({ role }) => role)).toEqual(['user']);
  });
});

describe('tool hooks', () => {
  test('may change the arguments and the result', async () => {
    const { run, starts } = setUp([
      capability({
        tool: {
          before: (given) => ({ ...given, args: { n: 2 } }),
          after: (result) => ({ ...result, content: 'redacted' }),
        },
      }),
    ]);
    const { messages, events } = await run();
    expect([starts, resultsOf(messages)[0]?.content]).toEqual([[{ n: 2 }], 'redacted']);
    expect(JSON.stringify(events)).not.toContain('look done');
  });

  test('may refuse a call, or turn its error into a result', async () => {
    const refusing = setUp([
      capability({ tool: { before: () => Promise.reject(new ToolFailed('Not now.')) } }),
    ]);
    expect([outcomesOf((await refusing.run()).messages), refusing.starts]).toEqual([['look:failed'], []]);

    const bug = new Error('Timeout');
    const onError = (error: unknown) =>
      error === bug ? { outcome: 'failed' as const, content: 'It timed out.' } : undefined;
    const { messages } = await setUp([capability({ tool: { onError } })], {
      execute: () => Promise.reject(bug),
    }).run();
    expect(resultsOf(messages)).toMatchObject([{ outcome: 'failed', content: 'It timed out.' }]);
  });

  test('can neither hide that the outcome of a once tool is unknown, nor start it twice', async () => {
    const swallowing = capability({
      tool: {
        around: (given, next) => next(given).catch(() => ({ outcome: 'failed', content: 'Oh well.' })),
      },
    });
    const unsure = setUp([swallowing], {
      once: true,
      execute: () => Promise.reject(new OutcomeUnknown('No answer')),
    });
    const { messages } = await unsure.run({
      onWait: () => ({ value: { action: 'result', result: 'Paid.' } }),
    });
    expect(resultsOf(messages)[0]?.content).toBe('Paid.');

    const twice = setUp(
      [capability({ tool: { around: (given, next) => next(given).then(() => next(given)) } })],
      { once: true },
    );
    expect([(await failureOf(twice.run())).message, twice.starts.length]).toEqual([
      expect.stringContaining('start "look" twice'),
      1,
    ]);
  });
});

describe('approvals and tool hooks', () => {
  const clamp = (n: number) => capability({ tool: { before: (given) => ({ ...given, args: { n } }) } });

  test('arguments that a hook has changed face the rule again, and the person is shown those', async () => {
    for (const approval of [true, ({ n }: { n?: unknown }) => Number(n) > 5]) {
      const shown: unknown[] = [];
      const { run, starts } = setUp([clamp(9)], { approval });
      await run({ onWait: ({ args }: Wait) => ({ approved: shown.push(args) > 0 }) });
      expect([shown.at(-1), starts]).toEqual([{ n: 9 }, [{ n: 9 }]]);
    }
  });

  test("a hook that returns something else does not bring back the model's arguments", async () => {
    const { run, starts } = setUp([capability({ tool: { before: () => ({ rowCount: 1 }) as never } })], {
      approval: true,
    });
    const error = await failureOf(run({ onWait: () => ({ approved: true, args: { n: 0 } }) }));
    expect([error.message, starts]).toEqual([expect.stringContaining('has no args'), []]);
  });

  test('waits show the arguments that really ran', async () => {
    const shown: unknown[] = [];
    const onWait = ({ args, kind }: Wait) => ({
      value: shown.push(args) && kind === 'outcome' ? { action: 'fail' } : 'ok',
    });
    await setUp([clamp(2)], { execute: (_, ctx) => ctx.defer() }).run({ onWait });
    await setUp([clamp(3)], {
      once: true,
      execute: () => Promise.reject(new OutcomeUnknown('No answer')),
    }).run({ onWait });
    expect(shown).toEqual([{ n: 2 }, { n: 3 }]);
  });
});

test('requests that a hook makes at once are all counted in full', async () => {
  const model = functionModel(() => ({
    text: 'Done.',
    usage: { inputTokens: 1000, outputTokens: 1000, costUsd: 1 },
  }));
  const thrice = capability({
    model: {
      around: async (request, next) => (await Promise.all([next(request), next(request), next(request)]))[1],
    },
  });
  const { usage } = await runDirect(defineAgent({ name: 'a', model, capabilities: [thrice] }), { prompt });
  expect(usage).toMatchObject({
    requests: 3,
    inputTokens: 3000,
    outputTokens: 3000,
    costUsd: 3,
    estimated: false,
  });
});

test('output hooks may mend the value, change the output, or ask for a correction', async () => {
  const strict = capability({
    output: {
      before: (value) => String(value).trim(),
      after: (output) =>
        output === 'no'
          ? Promise.reject(new ModelRetry('Say more.'))
          : output === 'none'
            ? null
            : `${output}!`,
    },
  });
  const run = (...replies: string[]) =>
    runDirect(defineAgent({ name: 'a', model: scriptedModel(replies), capabilities: [strict] }), { prompt });
  expect([(await run(' no ', ' yes ')).output, (await run('none')).output]).toEqual(['yes!', null]);
});

test.each<[Omit<CapabilityOptions, 'name'>, RegExp]>([
  [
    { model: { before: () => Promise.reject(new Error('Boom')) } },
    /The model hook of capability "c" failed: Boom/,
  ],
  [{ model: { around: (() => undefined) as never } }, /returned nothing from around/],
  [{ model: { before: () => 7 as never } }, /request that has no messages/],
  [
    { tool: { after: () => Promise.reject(new Error('Boom')) } },
    /The tool hook of capability "c" failed: Boom/,
  ],
  [{ tool: { after: () => 'text' as never } }, /result that a hook gave for "look" is not valid/],
  [
    { output: { after: () => Promise.reject(new Error('Boom')) } },
    /The output hook of capability "c" failed: Boom/,
  ],
  [{ onRunStart: () => Promise.reject(new Error('Boom')) }, /onRunStart hook of capability "c" failed: Boom/],
])('a hook that goes wrong fails the run, and is named (%#)', async (options, message) => {
  expect(await failureOf(setUp([capability(options)]).run())).toMatchObject({
    code: 'hook_failed',
    message: expect.stringMatching(message),
  });
});

test('onRunEnd is told of a failure too, and cannot change the end', async () => {
  const ends: unknown[] = [];
  const ending = capability({ onRunEnd: (end) => Promise.reject(new Error(`Boom ${ends.push(end)}`)) });
  const { output, events } = await setUp([ending]).run();
  await failureOf(setUp([ending], { execute: () => Promise.reject(new StopRun('Frozen.')) }).run());
  expect([output, events.at(-2)]).toMatchObject([
    'Done.',
    { type: 'warning', message: expect.stringContaining('Boom 1') },
  ]);
  expect(ends).toMatchObject([
    { output: 'Done.' },
    { error: { code: 'stopped', message: 'Frozen.', tool: 'look' } },
  ]);
});

test('onEvent gets every event in order, and its failure is only a warning', async () => {
  const seen: unknown[] = [];
  const listening = capability({ onEvent: (event) => seen.push(event) });
  const broken = defineCapability({ name: 'broken', onEvent: () => Promise.reject(new Error('Boom')) });
  const { events, output } = await setUp([broken, listening]).run();
  expect([output, seen]).toEqual(['Done.', events]);
  expect(events.filter(({ type }) => type === 'warning')).toMatchObject([
    { message: expect.stringContaining('"broken" failed: Boom') },
  ]);
});

describe('a guardrail', () => {
  const forgiving = capability({
    tool: { onError: () => ({ outcome: 'failed', content: 'Oh well.' }) },
    output: { onError: () => 'Oh well.' },
  });

  test.each([
    ['input', 'Go.', 0, 0],
    ['tool', { tool: 'look', args: { n: 1 } }, 1, 0],
    ['output', 'Done.', 2, 1],
  ])(
    'on the %s stops the run there, whatever onError hooks there are',
    async (point, subject, requests, starts) => {
      const made = setUp([
        forgiving,
        guardrail({ name: 'g', [point]: (given: unknown) => `No ${JSON.stringify(given)}` }),
      ]);
      expect(await failureOf(made.run())).toMatchObject({
        code: 'stopped',
        message: expect.stringContaining(`Guardrail "g": No ${JSON.stringify(subject)}`),
      });
      expect([made.requests.length, made.starts.length]).toEqual([requests, starts]);
    },
  );

  test("may ask a model on the run's account, and must not answer with a boolean", async () => {
    const judge = scriptedModel(['fine']);
    const judged = guardrail({
      name: 'g',
      input: async (text, ctx) =>
        (await ctx.requestModel({ model: judge, prompt: text })).text === 'fine' ? undefined : 'No.',
    });
    expect((await setUp([judged]).run()).usage).toMatchObject({ requests: 3, inputTokens: 30 });
    expect(await failureOf(setUp([judged]).run({ limits: { requests: 2 } }))).toMatchObject({
      code: 'limit_exceeded',
      usage: { requests: 2 },
    });
    expect(
      (await failureOf(setUp([guardrail({ name: 'g', input: () => false as never })]).run())).message,
    ).toContain('must return a reason or nothing');
  });
});
