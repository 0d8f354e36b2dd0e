import { join } from 'node:path';
import { defineAgent, defineModel, defineTool } from 'perdure';
import { createWorker, type WorkerOptions } from 'perdure/worker';
import { expect, onTestFinished, test } from 'vitest';
import { newKey } from '../store/made-up-runs.js';
import { open } from '../store/opening.js';
import { startProvider } from '../support/provider.js';
import { scratch } from '../support/scratch.js';
import { nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const monitor = { port: 0 };

async function get(url: string | undefined, path: string): Promise<string> {
  const response = await fetch(`${url}${path}`);
  return `${response.status} ${(await response.text()).trim()}`;
}

async function clerkWith(script: Parameters<typeof startProvider>[0], execute: () => unknown = () => 'ok') {
  const provider = await startProvider(script);
  onTestFinished(provider.close);
  return defineAgent({
    name: 'clerk',
    model: defineModel('openai:gpt-5', provider.options),
    tools: [defineTool({ name: 'work', execute }), defineTool({ name: 'pay', approval: true, execute })],
  });
}

test('metrics count each thing once, and a made-up tool gets no series of its own', async () => {
  const toolCalls = ['work', 'pay', 'invented_1', 'invented_2'].map((name) => ({ name, args: {} }));
  const clerk = await clerkWith(({ results }) => (results.length ? 'Done.' : { toolCalls }));
  const { worker, start } = await temporal.serve(clerk, { monitor, cachedRuns: 0 });
  const run = await start();
  await run.deny((await nthWait(run)).id);
  const { usage } = await run.result();

  const metrics = await get(worker.monitorUrl, '/metrics');
  expect(metrics.split('\n')).toEqual(
    expect.arrayContaining([
      'perdure_runs_ended_total{agent="clerk",state="completed"} 1',
      'perdure_model_requests_total{model="openai:gpt-5",outcome="success"} 2',
      'perdure_model_request_duration_seconds_count{model="openai:gpt-5"} 2',
      `perdure_model_tokens_total{model="openai:gpt-5",type="input"} ${usage.inputTokens}`,
      `perdure_model_cost_usd_total{model="openai:gpt-5"} ${usage.costUsd}`,
      'perdure_tool_calls_total{tool="work",outcome="success"} 1',
      'perdure_tool_calls_total{tool="pay",outcome="denied"} 1',
      'perdure_tool_calls_total{tool="(other)",outcome="correction"} 2',
      'perdure_waits_opened_total{kind="approval"} 1',
      'perdure_waits_decided_total{kind="approval",decision="denied"} 1',
    ]),
  );
  expect(metrics).not.toContain('invented');
});

test('metrics count a request whose cost is unknown apart from the known cost', async () => {
  const clerk = await clerkWith(({ index }) =>
    index ? { text: 'Done.', usage: null } : { toolCalls: [{ name: 'work' }] },
  );
  const { worker, start } = await temporal.serve(clerk, { monitor });
  const { known } = (await (await start()).result()).usage;
  const metrics = await get(worker.monitorUrl, '/metrics');
  expect(metrics).toMatch(/^perdure_model_unpriced_requests_total\S+ 1$/m);
  expect(Number(/^perdure_model_cost_usd_total\S+ (\S+)$/m.exec(metrics)?.[1])).toBeCloseTo(
    Number(known?.costUsd),
    10,
  );
});

test('a worker is not ready once the store has a key that it lacks', async () => {
  const store = join(await scratch(), 'store.db');
  const { options } = await temporal.queue();
  const agents = [await clerkWith(() => 'Done.')];
  const worker = await createWorker({ ...options, store, agents, monitor, logLevel: 'error' });
  onTestFinished(() => worker.shutdown());
  void worker.run();
  expect(await get(worker.monitorUrl, '/readyz')).toBe('200 ok');
  await (await open(store, [newKey()])).write(async () => undefined);
  expect(await get(worker.monitorUrl, '/readyz')).toBe('503 encryption key missing');
});

test('a worker is ready only between its start and its drain, and frees its port', async () => {
  let release: ((result: string) => void) | undefined;
  const held = () =>
    new Promise((resolve) => {
      release = resolve;
    });
  const agents = [await clerkWith(() => ({ toolCalls: [{ name: 'work', args: {} }] }), held)];
  const { client, options } = await temporal.queue();
  const worker = await createWorker({ ...options, agents, monitor, logLevel: 'error' });
  const url = worker.monitorUrl;
  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  expect([await get(url, '/readyz'), await get(url, '/healthz')]).toEqual(['503 starting', '200 ok']);
  void worker.run();
  expect(await get(url, '/readyz?probe')).toBe('200 ok');
  expect(await get(url, '/')).toMatch(/^404/);
  const taken = { port: Number(new URL(url ?? '').port) };
  await expect(createWorker({ ...options, agents, monitor: taken })).rejects.toThrow(
    /cannot listen.*EADDRINUSE/,
  );

  await client.start('clerk', { prompt: 'Go.' });
  await expect.poll(() => release, { timeout: 30_000 }).toBeDefined();
  const stopped = worker.shutdown();
  expect([await get(url, '/readyz'), await get(url, '/healthz')]).toEqual(['503 draining', '200 ok']);
  release?.('ok');
  await stopped;
  await expect(get(url, '/healthz')).rejects.toThrow();
});

test.each([
  [{ monitor: { port: 70000 } }, /monitor.*port/],
  [{ monitor: { port: 0, host: '' } }, /monitor.*host/],
  [{ logFormat: 'xml' }, /logFormat must be/],
  [{ capture: { contents: true } }, /capture.*contents/],
  [{ capture: { tools: { pay: 'no' } } }, /capture.*pay/],
])('%j is refused', async (given, problem) => {
  const options = { ...temporal.env.options, agents: [await clerkWith(() => '')], ...given };
  await expect(createWorker(options as WorkerOptions)).rejects.toThrow(problem);
});
