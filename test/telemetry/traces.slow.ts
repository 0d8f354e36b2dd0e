import { context, trace } from '@opentelemetry/api';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { BatchSpanProcessor, NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { createWorker, traceIdGenerator } from 'perdure/worker';
import { expect, onTestFinished, test, vi } from 'vitest';
import { clerk } from '../support/agents-files/traced.js';
import { agentsFile } from '../support/cli.js';
import type { MockRequest } from '../support/provider.js';
import { eventsOf, nthWait, startOwnTemporal, temporalCli } from '../support/temporal.js';
import { outline, type Span } from './collector.js';
import { call, PATIENT, startSite } from './site.js';

const CHAT = 'chat gpt-5';
const sum = (spans: Span[], name: string) =>
  spans.reduce((total, { attributes }) => total + Number(attributes[name] ?? 0), 0);
const named = (spans: Span[], name: string) => spans.filter((span) => span.name === name);

/** The clerk looks something up and delegates. Its researcher needs an approval. */
function teamwork({ body, results }: MockRequest) {
  const steps = body.instructions ? [call('pay')] : [call('look_up'), call('researcher', { prompt: 'Dig.' })];
  return steps[results.length] ?? 'Done.';
}
const TEAMWORK = [
  'invoke_agent clerk',
  `  ${CHAT}`,
  '  execute_tool look_up',
  '    SELECT orders',
  `  ${CHAT}`,
  '  execute_tool researcher',
  '    invoke_agent researcher',
  `      ${CHAT}`,
  '      wait approval',
  '      execute_tool pay',
  `      ${CHAT}`,
  `  ${CHAT}`,
];

test("a run is one trace, although its worker is killed while a sub-agent's call waits", async () => {
  const { collector, startWorker, start, otlp } = await startSite(teamwork);
  const { spans } = collector;
  const first = await startWorker([], { ...otlp, OTEL_SERVICE_NAME: 'first' });
  const run = await start();
  const wait = await nthWait(run);
  await expect.poll(() => named(spans, CHAT), PATIENT).toHaveLength(3);
  await first.stop('SIGKILL');
  const second = await startWorker();
  await run.approve(wait.id, { timeout: '60s' });
  const { usage } = await run.result();
  await second.stop();

  expect(outline(spans)).toEqual(TEAMWORK);
  expect(spans).toHaveLength(TEAMWORK.length);
  expect(new Set(spans.map(({ traceId }) => traceId)).size).toBe(1);
  expect(new Set(spans.map(({ resource }) => resource['service.name']))).toEqual(
    new Set(['first', 'perdure']),
  );
  expect(sum(spans, 'gen_ai.usage.input_tokens')).toBe(usage.inputTokens);
  expect(sum(spans, 'perdure.usage.cost_usd')).toBeCloseTo(usage.costUsd ?? 0, 9);
  const [root] = named(spans, 'invoke_agent clerk');
  expect(root).toMatchObject({
    start: Date.parse((await run.status()).startedAt),
    attributes: { 'perdure.run.id': run.id, 'perdure.total.input_tokens': 50, 'perdure.state': 'completed' },
  });
  expect(named(spans, 'wait approval')).toMatchObject([
    { start: Date.parse(wait.openedAt), attributes: { 'perdure.wait.decision': 'approved' } },
  ]);
  const [delegating] = named(spans, 'execute_tool researcher');
  expect(delegating?.end).toBeGreaterThanOrEqual(named(spans, 'execute_tool pay')[0]?.end ?? Number.NaN);
});

test('continue-as-new with the workflow cache off doubles nothing, and the caller is linked', async () => {
  const server = await startOwnTemporal({ settings: ['limit.historyCount.suggestContinueAsNew=30'] });
  const site = await startSite(
    ({ results }) => (results.length < 8 ? call('look_up') : 'Done.'),
    server.namespace,
  );
  const exporter = new OTLPTraceExporter({ url: `${site.collector.url}/v1/traces` });
  const provider = new NodeTracerProvider({
    idGenerator: traceIdGenerator(),
    spanProcessors: [new BatchSpanProcessor(exporter)],
  });
  provider.register();
  for (const [name, value] of Object.entries(site.provider.env)) vi.stubEnv(name, value);
  onTestFinished(() => {
    for (const api of [trace, context]) api.disable();
    vi.unstubAllEnvs();
  });
  const run = await trace
    .getTracer('shop')
    .startActiveSpan('POST /tickets', (span) => site.start().finally(() => span.end()));
  const worker = await createWorker({
    agents: [clerk],
    ...site.temporal,
    home: site.home,
    cachedRuns: 0,
    logLevel: 'error',
  });
  void worker.run();
  await run.result();
  await worker.shutdown();
  await provider.shutdown();

  expect(await temporalCli(site.temporal, ['workflow', 'list'])).toContain('ContinuedAsNew');
  const { spans } = site.collector;
  const step = [`  ${CHAT}`, '  execute_tool look_up', '    SELECT orders'];
  expect(outline(spans)).toEqual([
    'POST /tickets',
    'invoke_agent clerk',
    ...Array(8).fill(step).flat(),
    `  ${CHAT}`,
  ]);
  expect(spans).toHaveLength(27);
  const [{ traceId, spanId }] = named(spans, 'POST /tickets') as [Span];
  expect(named(spans, 'invoke_agent clerk')[0]?.links).toMatchObject([{ traceId, spanId }]);
});

test('failures are errors; cancelling is not; turns, retries and side requests have their own spans', async () => {
  let down = true;
  const site = await startSite(({ raw, results }) => {
    if (raw.includes('Aside.')) return 'Advice.';
    if (raw.includes('Fail.')) return down ? { error: { status: 400 } } : 'Done.';
    if (raw.includes('Stop.') || raw.includes('Dig.'))
      return raw.includes('Stop.') ? call('researcher', { prompt: 'Dig.' }) : call('pay');
    return results.length ? 'Done.' : call('consult');
  });
  const worker = await site.startWorker();
  const failing = await site.start('Fail.');
  await expect(failing.result()).rejects.toThrow();
  down = false;
  await failing.retry();
  await failing.result();
  const stopped = await site.start('Stop.');
  await nthWait(stopped);
  await stopped.cancel();
  await expect(stopped.result()).rejects.toThrow();
  const chat = await site.client.conversation('clerk', { id: 'chat' });
  await chat.send('One.');
  await chat.send('Two.');
  await eventsOf(site.client.run('chat'), 'turn-completed', 2);
  await worker.stop();

  const of = (id: string) =>
    site.collector.spans.filter((span) => span.attributes['gen_ai.conversation.id'] === id);
  expect(outline(of(failing.id))).toEqual([
    'invoke_agent clerk (error)',
    `  ${CHAT} (error)`,
    'invoke_agent clerk',
    `  ${CHAT}`,
  ]);
  expect(outline(of(stopped.id))).toEqual([
    ...['invoke_agent clerk', `  ${CHAT}`, '  execute_tool researcher'],
    ...['    invoke_agent researcher', `      ${CHAT}`],
  ]);
  expect(outline(of('chat'))).toEqual([
    ...['invoke_agent clerk', `  ${CHAT}`, '  execute_tool consult', `    ${CHAT}`, `  ${CHAT}`],
    ...['invoke_agent clerk', `  ${CHAT}`],
  ]);
  expect(
    named(of('chat'), 'invoke_agent clerk').map(({ attributes }) => attributes['perdure.total.requests']),
  ).toEqual([3, 1]);
});

test('a sampler keeps or drops a trace whole, on every worker', async () => {
  const { collector, startWorker, start, otlp } = await startSite(({ results }) =>
    results.length ? 'Done.' : call('look_up'),
  );
  const env = { ...otlp, OTEL_TRACES_SAMPLER: 'parentbased_traceidratio', OTEL_TRACES_SAMPLER_ARG: '0.5' };
  const workers = await Promise.all([startWorker([], env), startWorker([], env)]);
  await Promise.all(Array.from({ length: 30 }, async () => (await start()).result()));
  await Promise.all(workers.map(({ stop }) => stop()));

  const traces = [...new Set(collector.spans.map(({ traceId }) => traceId))];
  expect(traces.length).toBeGreaterThan(0);
  expect(traces.length).toBeLessThan(30);
  for (const id of traces)
    expect(outline(collector.spans.filter(({ traceId }) => traceId === id))).toHaveLength(5);
});

test.each([true, false])(
  "with the application's provider, a run is one trace (id generator: %s)",
  async (has) => {
    const { collector, startWorker, start } = await startSite(teamwork);
    const { spans, url } = collector;
    await startWorker(
      [],
      { COLLECTOR: `${url}/v1/traces`, WITH_GENERATOR: has ? '1' : '' },
      'traced-by-own-provider.ts',
    );
    const run = await start();
    await run.approve((await nthWait(run)).id);
    await run.result();

    await expect
      .poll(() => spans.map(({ name }) => name).sort(), PATIENT)
      .toEqual(TEAMWORK.map((line) => line.trim()).sort());
    expect(new Set(spans.map(({ traceId }) => traceId)).size).toBe(1);
    expect(outline(spans)).toEqual(has ? TEAMWORK : []);
  },
);

test('the CLI follows the OTEL variables, and sends what is left as it exits', async () => {
  const { project, collector } = await startSite(() => 'Done.');
  const run = (env: Record<string, string>) =>
    project.run(['run', 'clerk', 'Go.', '--agents', agentsFile('traced.ts')], {
      env: { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url, OTEL_BSP_SCHEDULE_DELAY: '600000', ...env },
    });
  expect((await run({ OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' })).stderr).toMatch(/is "grpc", but .* HTTP only/);
  expect((await run({ OTEL_EXPORTER_OTLP_ENDPOINT: 'collector:4318' })).stderr).toMatch(/must be an http/);
  expect((await run({ OTEL_TRACES_EXPORTER: 'zipkin' })).stderr).toMatch(/must be otlp or none/);
  expect((await project.run(['runs', '--json'])).stdout).not.toContain('clerk');
  expect((await run({ OTEL_SDK_DISABLED: 'true' })).code).toBe(0);
  expect((await run({ OTEL_TRACES_EXPORTER: 'none' })).code).toBe(0);
  expect(collector.requests).toEqual([]);

  await run({ OTEL_EXPORTER_OTLP_HEADERS: 'authorization=Bearer%20abc' });
  expect(collector.requests).toMatchObject([
    {
      path: '/v1/traces',
      headers: { 'content-type': 'application/x-protobuf', authorization: 'Bearer abc' },
    },
  ]);
  expect(collector.requests[0]?.body.includes('invoke_agent clerk')).toBe(true);

  collector.close();
  expect(await run({ OTEL_EXPORTER_OTLP_TIMEOUT: '500' })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Traces cannot be exported'),
  });
});
