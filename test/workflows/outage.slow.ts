/** A provider's outage, on a Temporal server that skips the pauses. */
import { defineAgent, defineCapability, defineModel, type Policy } from 'perdure';
import { createTestEnvironment, type TestEnvironment } from 'perdure/testing';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { failureOf } from '../support/agents.js';
import { type MockProvider, type MockReply, startProvider } from '../support/provider.js';
import { allEvents, eventsOf } from '../support/temporal.js';

const PATIENT = { timeout: 60_000, interval: 20 };
/** How the provider answers each prompt. One that is not here gets an answer. */
const faults = new Map<string, MockReply>();
const DOWN: MockReply = { error: { status: 503 } };

let provider: MockProvider;
let env: TestEnvironment;
const promptOf = (raw: string) => /prompt-[\w-]+/.exec(raw)?.[0] ?? '';
const requestsOf = (prompt: string) => provider.requests.filter(({ raw }) => promptOf(raw) === prompt).length;

beforeAll(async () => {
  provider = await startProvider(({ raw, body }) =>
    body.model === 'spare' ? 'From the spare.' : (faults.get(promptOf(raw)) ?? 'Answered.'),
  );
  const model = defineModel('openai-chat:main', provider.options);
  const spare = defineModel('openai-chat:spare', provider.options);
  const withPolicy = (name: string, policy: Policy) =>
    defineAgent({ name, model, policies: { model: policy } });
  const asksFirst = defineCapability({
    name: 'guard',
    onMessage: async (message, ctx) => void (await ctx.requestModel({ prompt: JSON.stringify(message) })),
  });
  env = await createTestEnvironment({
    timeSkipping: true,
    agents: [
      defineAgent({ name: 'plain', model, limits: { requests: 10 } }),
      defineAgent({ name: 'guarded', model, capabilities: [asksFirst] }),
      defineAgent({ name: 'covered', model: [defineModel('openai-chat:first', provider.options), spare] }),
      withPolicy('six', { attempts: 6 }),
      withPolicy('hasty', { initialDelay: 10, maxDelay: 10 }),
    ],
  });
});
afterAll(() => env.close().finally(() => provider.close()));

/** Skips time in small pieces until `done` settles. */
async function skipUntil<T>(done: Promise<T>): Promise<T> {
  let isDone = false;
  const settled = done.finally(() => {
    isDone = true;
  });
  settled.catch(() => undefined);
  while (!isDone) await env.skip('20s');
  return settled;
}

function startFailing(agent: string, prompt: string, fault = DOWN) {
  faults.set(prompt, fault);
  return env.client.start(agent, { prompt });
}

/** The lengths of the pauses in a run's history, in seconds. */
async function pausesOf(runId: string): Promise<number[]> {
  const { events } = JSON.parse((await env.histories(runId))[0] ?? '');
  return events.flatMap(({ timerStartedEventAttributes: timer }: Record<string, Record<string, string>>) =>
    timer ? Number.parseFloat(timer.startToFireTimeout ?? '') : [],
  );
}

test('runs wait out an outage of an hour, say why, come back at different times, and keep their limit on requests', async () => {
  const runs = await Promise.all([
    startFailing('plain', 'prompt-503'),
    startFailing('plain', 'prompt-429', { error: { status: 429 } }),
  ]);
  const [[warning] = []] = await Promise.all(runs.map((run) => eventsOf(run, 'warning')));
  expect(warning?.message).toMatch(/^Step 1 waits for its provider to recover, for up to 65 minutes\. .*503/);

  await env.skip('57m');
  faults.clear();
  await env.skip('61s');
  for (const run of runs) {
    expect((await run.result()).output).toBe('Answered.');
    expect((await allEvents(run)).filter(({ type }) => type === 'warning')).toHaveLength(1);
  }
  const [first = [], second = []] = await Promise.all(runs.map(({ id }) => pausesOf(id)));
  expect(first.length).toBeGreaterThan(55);
  expect(Math.max(...first)).toBeLessThanOrEqual(60);
  expect(new Set([...first, ...second]).size).toBeGreaterThan(first.length * 1.5);
});

test('an outage of over an hour fails the run, and Retry-After is obeyed meanwhile', async () => {
  const fault = { error: { status: 429, headers: { 'retry-after': '600' } } };
  const run = await startFailing('plain', 'prompt-long', fault);
  await vi.waitUntil(() => requestsOf('prompt-long') > 0, PATIENT);
  await env.skip('2h');
  expect(await failureOf(run.result())).toMatchObject({
    code: 'model_failed',
    status: 429,
    message: expect.stringContaining('The outage has lasted over an hour.'),
  });
  const pauses = (await pausesOf(run.id)).slice(0, -1);
  expect(pauses.length).toBeGreaterThan(3);
  expect(pauses.filter((seconds) => seconds < 600 || seconds > 900)).toEqual([]);
});

test("a hook's own request waits out an outage too", async () => {
  faults.set('prompt-guard', DOWN);
  const answer = env.client.conversation('guarded', { id: 'guarded' }).send('prompt-guard');
  await skipUntil(vi.waitUntil(() => requestsOf('prompt-guard') > 8, PATIENT));
  faults.clear();
  expect(await skipUntil(answer)).toMatchObject({ output: 'Answered.' });
});

test('a fallback answers at once', async () => {
  const run = await startFailing('covered', 'prompt-covered');
  expect([(await run.result()).output, await pausesOf(run.id)]).toEqual(['From the spare.', []]);
});

test.each([
  ['a policy sets the attempts, even to the default', 'six', DOWN],
  ['a policy sets the pauses', 'hasty', DOWN],
  ['each request is cut off after it has cost tokens', 'plain', { text: 'One two three.', cutAfter: 2 }],
])('a run fails after six attempts if %s', async (_, agent, fault) => {
  const run = await startFailing(agent, `prompt-${agent}`, fault);
  expect((await skipUntil(failureOf(run.result()))).code).toBe('model_failed');
  expect(requestsOf(`prompt-${agent}`)).toBe(6);
});
