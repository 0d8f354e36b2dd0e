import { setTimeout as sleep } from 'node:timers/promises';
import { defineAgent, defineModel, OutcomeUnknown, type Policy, type ToolContext } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  call,
  calling,
  failureOf,
  gate,
  resultsOf,
  untilAborted,
  watchedModel,
  watchedTool,
} from '../support/agents.js';
import { APIS, startProvider } from '../support/provider.js';
import { allEvents, eventsOf, nthWait, QUICK, scheduled, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();

async function onProvider(
  script: Parameters<typeof startProvider>[0],
  policy: Policy = QUICK,
  api = 'openai',
) {
  const provider = await startProvider(script);
  onTestFinished(() => provider.close());
  const model = defineModel(`${api}:some-model`, { ...provider.options, policy });
  return { provider, run: await (await temporal.serve(defineAgent({ name: 'a', model }))).start() };
}

async function withTool(options: Parameters<typeof watchedTool>[1]) {
  const { tool, starts } = watchedTool('work', { policy: QUICK, ...options });
  const agent = defineAgent({
    name: 'a',
    tools: [tool],
    model: scriptedModel([calling(call('work')), 'Done.']),
  });
  return { starts, run: await (await temporal.serve(agent)).start() };
}

describe('a model request', () => {
  test.each(APIS)(
    'a constant 500 from %s makes one request for each of a bounded number of attempts',
    async (api) => {
      const { provider, run } = await onProvider(() => ({ error: { status: 500 } }), QUICK, api);
      expect(await failureOf(run.result())).toMatchObject({
        code: 'model_failed',
        status: 500,
        usage: { requests: 6, inputTokens: 0 },
      });
      expect(provider.requests).toHaveLength(6);
    },
  );

  test('a 401 fails at once with its cause, and the key is nowhere', async () => {
    const { provider, run } = await onProvider(({ headers }) => ({
      error: { status: 401, message: `Bad key: ${headers.authorization}` },
    }));
    const error = await failureOf(run.result());
    expect(error).toMatchObject({ status: 401, message: expect.stringContaining('Bad key') });
    expect(provider.requests).toHaveLength(1);
    const history = JSON.stringify(await temporal.history(run.id), (key, value) =>
      key === 'data' && typeof value === 'string' ? Buffer.from(value, 'base64').toString() : value,
    );
    expect(history).toContain('Bad key');
    expect(history + error.stack + JSON.stringify(await allEvents(run))).not.toContain(
      provider.options.apiKey,
    );
  });

  test('Retry-After is obeyed', async () => {
    const times: number[] = [];
    const { run } = await onProvider(() =>
      times.push(Date.now()) === 1 ? { error: { status: 429, headers: { 'retry-after': '2' } } } : 'Done.',
    );
    await run.result();
    expect((times[1] ?? 0) - (times[0] ?? 0)).toBeGreaterThanOrEqual(1900);
  });

  test('failed attempts count toward the limit on requests', async () => {
    const provider = await startProvider(() => ({ error: { status: 503 } }));
    onTestFinished(() => provider.close());
    const agent = defineAgent({
      name: 'a',
      model: defineModel('openai:m', { ...provider.options, policy: QUICK }),
      limits: { requests: 2 },
    });
    expect((await failureOf((await (await temporal.serve(agent)).start()).result())).code).toBe(
      'limit_exceeded',
    );
    expect(provider.requests).toHaveLength(2);
  });

  test('a validator that throws is tried again on the same reply, which is bought once', async () => {
    const { model, requests } = watchedModel(['Done.']);
    let checks = 0;
    const validateOutput = () =>
      ++checks < 3 ? Promise.reject(new Error('The database is away')) : undefined;
    const run = await (
      await temporal.serve(defineAgent({ name: 'a', model, validateOutput, policies: { model: QUICK } }))
    ).start();
    expect(await run.result()).toMatchObject({ output: 'Done.', usage: { requests: 1 } });
    expect([requests.length, checks]).toEqual([1, 3]);
  });
});

describe('a run that cannot start or go on fails, and names the cause', () => {
  const model = scriptedModel(['Done.']);
  const policies = { model: { ...QUICK, attempts: 2 } };
  const boom = () => Promise.reject(new Error('Boom'));

  test('an unknown agent or model', async () => {
    const { client } = await temporal.serve(defineAgent({ name: 'a', model }));
    const fail = async (agent: string, more = {}) =>
      failureOf((await client.start(agent, { prompt: 'Go.', ...more })).result());
    expect(await fail('b')).toMatchObject({
      code: 'unknown_agent',
      message: expect.stringContaining('no agent named "b". It serves: a.'),
    });
    expect(await fail('a', { model: 'opnai:gpt-5' })).toMatchObject({
      code: 'unknown_model',
      message: expect.stringContaining('opnai'),
    });
  });

  test.each([
    ['The instructions function', { instructions: boom }],
    ['The deps function', { deps: boom }],
    ['The system prompt', { system: boom }],
  ])('%s throws', async (what, options) => {
    const run = await (await temporal.serve(defineAgent({ name: 'a', model, policies, ...options }))).start();
    expect(await failureOf(run.result())).toMatchObject({
      code: 'hook_failed',
      message: expect.stringContaining(`${what} failed: Boom`),
    });
    expect((await temporal.history(run.id)).at(-1)?.eventType).toBe('EVENT_TYPE_WORKFLOW_EXECUTION_FAILED');
  });

  test('input from outside that is not a request', async () => {
    const { options, client } = await temporal.serve(defineAgent({ name: 'a', model }));
    const inputs = [
      'null',
      '"Hi"',
      '{"agent":"a"}',
      '{"agent":7,"prompt":"x"}',
      '{"agent":"a","prompt":"x","resume":{"step":9},"extra":1}',
    ];
    await Promise.all(
      inputs.map(async (input, index) => {
        await temporal.cli(
          'workflow',
          'start',
          '--type',
          'agentRun',
          '-t',
          options.taskQueue,
          '-w',
          `odd-${index}`,
          '--input',
          input,
        );
        expect((await failureOf(client.run(`odd-${index}`).result())).code).toBe('invalid_input');
      }),
    );
  });
});

describe('a tool', () => {
  test.each([false, true])('is retried under one idempotency key (local: %s)', async (local) => {
    const seen: ToolContext[] = [];
    const { run } = await withTool({
      local,
      execute: (_, ctx) => (seen.push(ctx) < 3 ? Promise.reject(new Error('Flaky')) : 'ok'),
    });
    expect((await run.result()).usage.toolCalls).toBe(1);
    expect(seen.map(({ attempt }) => attempt)).toEqual([1, 2, 3]);
    expect(new Set(seen.map((ctx) => ctx.idempotencyKey)).size).toBe(1);
    const activities = scheduled(await temporal.history(run.id)).map(({ activityType }) => activityType.name);
    expect(activities).toEqual(
      local ? ['perdure.model', 'perdure.model'] : ['perdure.model', 'perdure.tool', 'perdure.model'],
    );
  });

  test.each([false, true])('that keeps failing fails the run, by name (local: %s)', async (local) => {
    const { run, starts } = await withTool({ local, execute: () => Promise.reject(new Error('Down')) });
    expect(await failureOf(run.result())).toMatchObject({
      code: 'tool_failed',
      tool: 'work',
      message: expect.stringContaining('Tool "work" failed: Down'),
    });
    expect(starts).toHaveLength(5);
  });

  test('that hangs is timed out and tried again', async () => {
    const { run } = await withTool({
      policy: { ...QUICK, timeout: 500 },
      execute: (_, ctx) => (ctx.attempt === 1 ? untilAborted(ctx.signal) : 'ok'),
    });
    await run.result();
    expect(await eventsOf(run, 'tool-errored')).toMatchObject([
      { attempt: 1, reason: expect.stringContaining('within 500 ms') },
    ]);
  });

  test('may outlast its heartbeat timeout, and is not started again', async () => {
    const { run, starts } = await withTool({
      policy: { heartbeatTimeout: '3s' },
      execute: () => sleep(4500),
    });
    await run.result();
    expect(starts).toHaveLength(1);
  });

  test('that writes and then returns a circular object does not write again', async () => {
    const circular: Record<string, unknown> = {};
    const { run, starts } = await withTool({ execute: () => Object.assign(circular, { circular }) });
    expect([(await failureOf(run.result())).code, starts.length]).toEqual(['unserializable', 1]);
  });
});

describe('a once tool', () => {
  test('that throws is not started again', async () => {
    const { run, starts } = await withTool({
      once: true,
      execute: () => Promise.reject(new Error('Declined')),
    });
    expect([(await failureOf(run.result())).code, starts.length]).toEqual(['tool_failed', 1]);
  });

  test('that cannot tell what happened asks a person', async () => {
    const { run, starts } = await withTool({
      once: true,
      execute: () => Promise.reject(new OutcomeUnknown('No answer')),
    });
    expect([(await nthWait(run)).kind, starts.length]).toEqual(['outcome', 1]);
  });

  const timingOut = { once: true, policy: { timeout: 500 } };

  test.each([
    [
      { action: 'result', result: { receipt: 7 } },
      { outcome: 'success', content: { receipt: 7 } },
    ],
    [
      { action: 'fail', message: 'It never arrived.' },
      { outcome: 'failed', content: 'It never arrived.' },
    ],
  ])('that times out asks a person, who answers %j', async (answer, result) => {
    let key = '';
    const { run, starts } = await withTool({
      ...timingOut,
      execute(_, ctx) {
        key = ctx.idempotencyKey;
        return untilAborted(ctx.signal);
      },
    });
    const wait = await nthWait(run);
    expect(wait).toMatchObject({ kind: 'outcome', tool: 'work', idempotencyKey: key });
    expect((await run.approve(wait.id)).status).toBe('invalid');
    expect((await run.answer(wait.id, { action: 'result' })).status).toBe('invalid');
    expect((await run.answer(wait.id, answer)).status).toBe('applied');
    await run.result();
    expect([resultsOf(await run.messages()), starts.length]).toMatchObject([[result], 1]);
  });

  test('is started once more for each "retry"', async () => {
    const { run, starts } = await withTool({
      ...timingOut,
      execute: (_, ctx) => (ctx.attempt < 3 ? untilAborted(ctx.signal) : 'ok'),
    });
    for (const n of [1, 2]) {
      const wait = await nthWait(run, n);
      expect(starts).toHaveLength(n);
      await run.answer(wait.id, { action: 'retry' });
    }
    await run.result();
    expect(starts).toHaveLength(3);
  });

  test.each(['retry', 'fail'])(
    'that finishes after it was given up keeps its own result, despite "%s"',
    async (action) => {
      const bank = gate();
      const { run, starts } = await withTool({
        ...timingOut,
        execute: () => bank.opened.then(() => 'Paid late.'),
      });
      const wait = await nthWait(run);
      bank.open();
      await eventsOf(run, 'tool-finished');
      expect((await run.answer(wait.id, { action })).status).toBe('closed');
      await run.result();
      expect([resultsOf(await run.messages()), starts.length]).toMatchObject([
        [{ content: 'Paid late.' }],
        1,
      ]);
    },
  );
});

test("policies reach Temporal: the tool's or model's over the agent's over the worker's, with readable summaries", async () => {
  const model = {
    ...scriptedModel([calling(call('own'), call('inherits')), 'Done.']),
    policy: { attempts: 9 },
  };
  const tools = [watchedTool('own', { policy: { attempts: 2 } }).tool, watchedTool('inherits').tool];
  const agent = defineAgent({
    name: 'a',
    model,
    tools,
    policies: { model: { attempts: 8, initialDelay: '3s' }, tool: { attempts: 3 } },
  });
  const policies = {
    model: { initialDelay: '7s', heartbeatTimeout: '20s' },
    tool: { attempts: 4, timeout: '50s' },
  } as const;
  const run = await (await temporal.serve(agent, { policies })).start();
  const history = await temporal.history(run.id);
  // Temporal is given 20 more attempts and an hour more, because the activity enforces those two itself.
  const asked = { heartbeatTimeout: '20s', retryPolicy: { maximumAttempts: 29, initialInterval: '3s' } };
  expect(scheduled(history)).toMatchObject([
    asked,
    { heartbeatTimeout: '11s', startToCloseTimeout: '3650s', retryPolicy: { maximumAttempts: 22 } },
    { retryPolicy: { maximumAttempts: 23 } },
    asked,
  ]);
  const summaries = history.flatMap(({ userMetadata }) =>
    userMetadata?.summary ? [JSON.parse(atob(userMetadata.summary.data))] : [],
  );
  expect(summaries).toEqual([
    'a',
    'Record the start',
    'Step 1',
    'own',
    'inherits',
    'Step 2',
    'Record the end',
  ]);
});
