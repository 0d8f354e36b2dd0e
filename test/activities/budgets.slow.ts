import { fileURLToPath } from 'node:url';
import { defineAgent } from 'perdure';
import { createTestEnvironment, scriptedModel } from 'perdure/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startPostgres } from '../support/postgres.js';
import { startProvider } from '../support/provider.js';
import { newEnvironment, nthWait } from '../support/temporal.js';
import { PATIENT, spawnWorker } from '../support/worker-processes.js';

const METERED = fileURLToPath(new URL('../support/agents-files/metered.ts', import.meta.url));

test("200 runs at once on three workers, one of which is killed, spend no more than their tenant's cap", async () => {
  const CAP_USD = 0.2;
  const postgres = await startPostgres();
  onTestFinished(() => postgres.close());
  const env = await newEnvironment({ store: postgres.url(await postgres.createDatabase()) });
  onTestFinished(() => env.close());

  // The provider bills every request in full, also one whose worker has died.
  let billedUsd = 0;
  let victim: { kill(): Promise<void>; requests: number; wasKilled?: true };
  const provider = await startProvider(async ({ raw, results, headers }) => {
    const usage = { inputTokens: Math.ceil(raw.length / 4), outputTokens: 100 };
    billedUsd += (usage.inputTokens * 2 + usage.outputTokens * 8) / 1e6;
    if (headers.authorization === 'Bearer victim' && ++victim.requests === 10) {
      victim.wasKilled = true;
      await victim.kill();
    }
    const reply = results.length ? { text: 'It is all done now.' } : { toolCalls: [{ name: 'look_up' }] };
    return { ...reply, usage, tokenDelayMs: 30 };
  });
  onTestFinished(() => provider.close());
  const startWorker = (key: string) =>
    spawnWorker(env.options, METERED, { ...provider.env, OPENAI_API_KEY: key });
  victim = { kill: startWorker('victim'), requests: 0 };
  await vi.waitUntil(async () => (await env.client.agents()).length, PATIENT);
  for (const key of ['second', 'third']) startWorker(key);

  const { budgets } = env.client;
  await budgets.set('acme', { costUsd: CAP_USD, per: 'month', onExceeded: 'wait' });
  const runs = await Promise.all(
    Array.from({ length: 200 }, () =>
      env.client.start('metered', { prompt: 'Go.', metadata: { tenant: 'acme' } }),
    ),
  );
  const countIn = async (state: 'running' | 'waiting') =>
    (await env.client.runs({ state, limit: 200, confirm: false })).length;
  const isAtRest = async () =>
    (await countIn('running')) === 0 && (await budgets.get('acme'))?.reserved.costUsd === 0;
  await vi.waitUntil(isAtRest, { timeout: 240_000, interval: 500 });

  const spentUsd = (await budgets.get('acme'))?.spent.costUsd ?? 0;
  expect(victim.wasKilled).toBe(true);
  expect(await countIn('waiting')).toBeGreaterThan(50);
  expect(Math.max(billedUsd, spentUsd)).toBeLessThanOrEqual(CAP_USD);
  // A worst case is under two cents. So this also shows that the dead worker's reservations were released.
  expect(billedUsd).toBeGreaterThan(CAP_USD - 0.02);

  await budgets.set('acme', { costUsd: 10, per: 'month' });
  for (const run of runs) expect((await run.result()).output).toBe('It is all done now.');
}, 400_000);

test.each([
  ['month', /-01T00:00:0/, 31],
  ['day', /T00:00:0/, 1],
] as const)(
  'a new %s wakes a run that is paused at the cap, and its spending starts from zero',
  async (per, periodStart, days) => {
    const usage = { inputTokens: 10, outputTokens: 3000 };
    const agent = defineAgent({
      name: 'clerk',
      model: scriptedModel([{ text: 'Done.', usage }]),
      settings: { maxTokens: 3000 },
    });
    const env = await createTestEnvironment({ agents: [agent], timeSkipping: true });
    onTestFinished(() => env.close());
    const start = () => env.client.start(agent, { prompt: 'Go.', metadata: { tenant: 42 } });
    await env.client.budgets.set('42', { totalTokens: 5000, per, onExceeded: 'wait' });
    await (await start()).result();

    const run = await start();
    const { expiresAt = '' } = await nthWait(run);
    expect(expiresAt).toMatch(periodStart);
    expect(Date.parse(expiresAt) - Date.now()).toBeLessThan(days * 86_400_000 + 10_000);
    await env.skip(Date.parse(expiresAt) - Date.now() + 60_000);
    expect((await run.result()).output).toBe('Done.');
  },
);
