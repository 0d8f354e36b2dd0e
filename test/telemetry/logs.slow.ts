import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/temporal/embedded/server.js';
import { startPostgres } from '../support/postgres.js';
import type { MockRequest } from '../support/provider.js';
import { nthWait, startOwnTemporal } from '../support/temporal.js';
import { call, PATIENT, startSite } from './site.js';

const JSON_LOGS = ['--log-format', 'json', '--log-level', 'debug'];
const linesOf = (stderr: string) =>
  stderr
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

/** Has one run use each tool until the last fails, and another be refused by a provider that repeats the key. */
async function exercise(flags: string[]) {
  const site = await startSite(({ raw, results, headers }: MockRequest) => {
    if (raw.includes('Refuse.'))
      return { error: { status: 401, message: `Bad key ${headers.authorization}` } };
    const name = ['look_up', 'pay', 'broken'][results.length] ?? '';
    return { text: 'private-reply', ...call(name, { note: `private-${name}` }) };
  });
  const worker = await site.startWorker([...JSON_LOGS, '--monitor-port', '0', ...flags], {
    ...site.otlp,
    OTEL_EXPORTER_OTLP_HEADERS: 'authorization=collector-token',
  });
  const run = await site.start('private-prompt');
  await run.approve((await nthWait(run)).id, { note: 'private-note' });
  await expect(run.result()).rejects.toThrow('private-broken');
  await expect((await site.start('Refuse.')).result()).rejects.toThrow('Bad key');
  const metrics = await (await fetch(`${(await worker.sees(/http:\/\/127[\d.:]+(?=,)/))[0]}/metrics`)).text();
  const { stderr } = await worker.stop();
  const sent = site.collector.requests.map(({ body }) => body).join();
  const all = sent + stderr + metrics;
  expect(all).not.toContain(site.provider.options.apiKey);
  expect(all).not.toContain('collector-token');
  const leaked = [...new Set(all.match(/private-\w+/g))].sort();
  return { run, leaked, lines: linesOf(stderr), spans: site.collector.spans };
}

test('by default nothing holds content or a key, and each line about a run names it and its trace', async () => {
  const { run, leaked, lines, spans } = await exercise([]);
  expect(leaked).toEqual([]);
  const traceId = spans.find(({ attributes }) => attributes['perdure.run.id'] === run.id)?.traceId;
  const about = lines.filter(({ runId }) => runId === run.id);
  expect(new Set(about.map((line) => line.traceId))).toEqual(new Set([traceId]));
  expect(lines.filter(({ executionId, runId }) => executionId && !/^clerk-/.test(runId))).toEqual([]);
  expect(about.filter(({ level }) => level !== 'debug')).toMatchObject([
    { level: 'info', message: 'Run started', agent: 'clerk' },
    { message: 'Wait opened', kind: 'approval', tool: 'pay' },
    { message: 'Wait decided', decision: 'approved' },
    { message: 'Activity failed', error: { code: 'tool_failed', tool: 'broken' } },
    { message: 'Activity failed', attempt: 2 },
    { level: 'warn', message: 'Run failed', error: { code: 'tool_failed', step: 3 } },
    { message: 'Workflow failed', sdkComponent: 'worker' },
  ]);
  expect(spans.filter(({ failed }) => failed).map(({ attributes }) => attributes['error.type'])).toEqual([
    ...['tool_failed', 'tool_failed', 'tool_failed', 'model_failed', 'model_failed'],
  ]);
});

test('one tool can be captured alone', async () => {
  const { leaked, spans } = await exercise(['--capture', 'look_up']);
  expect(leaked).toEqual(['private-look_up']);
  expect(spans.find(({ name }) => name === 'execute_tool look_up')?.attributes).toMatchObject({
    'gen_ai.tool.call.arguments': '{"note":"private-look_up"}',
    'gen_ai.tool.call.result': 'found private-look_up',
  });
});

test("a tool that is left out of a full capture is in no span, no model's input and no error", async () => {
  const { leaked, spans } = await exercise(['--capture', '*,-pay,-broken']);
  expect(leaked).toEqual(['private-look_up', 'private-prompt', 'private-reply']);
  const third = spans.find(
    ({ name, attributes }) => name === 'chat gpt-5' && attributes['perdure.step'] === 3,
  );
  expect(JSON.parse(String(third?.attributes['gen_ai.input.messages'])).slice(2)).toMatchObject([
    { role: 'tool', parts: [{ type: 'tool_call_response', response: 'found private-look_up' }] },
    {
      role: 'assistant',
      parts: [{ content: 'private-reply' }, { name: 'pay', arguments: '[not captured]' }],
    },
    { role: 'tool', parts: [{ response: '[not captured]' }] },
  ]);
});

test("a tool that is left out is not quoted by the run above a sub-agent's either", async () => {
  const site = await startSite(({ raw }: MockRequest) =>
    raw.includes('Research.')
      ? call('broken', { note: 'private-broken' })
      : call('researcher', { prompt: 'Go.' }),
  );
  const worker = await site.startWorker([...JSON_LOGS, '--capture', '*,-broken']);
  await expect((await site.start()).result()).rejects.toThrow('private-broken');
  const { stderr } = await worker.stop();
  const sent = site.collector.requests.map(({ body }) => body).join();
  expect(sent).toContain('invoke_agent clerk');
  expect((sent + stderr).match(/private-\w+/g)).toBeNull();
});

test("a full capture has an error's text, but still no key", async () => {
  const { lines, spans } = await exercise(['--capture', '*']);
  expect(lines.find(({ message }) => message === 'Run failed').error.message).toContain('private-broken');
  expect(spans.at(-1)?.status.message).toContain('[redacted]');
});

test("a worker is not ready while Temporal is away, and can serve the SDK's metrics", async () => {
  const server = await startOwnTemporal();
  const { startWorker, start } = await startSite(() => 'Done.', server.namespace);
  const port = await freePort(0);
  const worker = await startWorker(
    [...JSON_LOGS, '--monitor-port', '0', '--temporal-metrics-port', `${port}`],
    {},
  );
  const [url] = await worker.sees(/http:\/\/127[\d.:]+(?=,)/);
  const text = async (address: string) => (await fetch(address)).text();
  await (await start()).result();
  expect(await text(`http://127.0.0.1:${port}/metrics`)).toContain('temporal_worker_task_slots_available');
  expect(await text(`${url}/readyz`)).toBe('ok\n');
  await server.kill();
  await expect.poll(() => text(`${url}/readyz`), PATIENT).toBe('temporal unreachable\n');
  expect(await text(`${url}/healthz`)).toBe('ok\n');
});

test('a worker is not ready while its store is away, and is again when that is back', async () => {
  const [{ startWorker }, postgres] = await Promise.all([startSite(() => ''), startPostgres()]);
  onTestFinished(() => postgres.close());
  const worker = await startWorker(['--monitor-port', '0'], { PERDURE_STORE: postgres.url() });
  const [url] = await worker.sees(/http:\/\/127[\d.:]+(?=,)/);
  const readiness = async () => (await fetch(`${url}/readyz`)).text();
  await postgres.stop();
  expect(await readiness()).toBe('store unreachable\n');
  await postgres.start();
  await expect.poll(readiness, PATIENT).toBe('ok\n');
});

test('the line that a JSON worker fails with is JSON too', async () => {
  const { project } = await startSite(() => '');
  const { code, stderr } = await project.run(['worker', 'absent.ts', ...JSON_LOGS]);
  expect([code, linesOf(stderr)]).toMatchObject([
    1,
    [{ level: 'error', message: 'absent.ts does not exist.' }],
  ]);
});
