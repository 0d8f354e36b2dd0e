import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, onTestFinished, test } from 'vitest';
import { summing } from '../server/a2a-agents.js';
import { useTemporal } from '../support/temporal.js';
import { ANSWER, CLI, PATIENT, stallingClerk, variablesOf } from '../support/worker-processes.js';
import { assistant } from './mcp-assistant.js';

const temporal = useTemporal();
const READING = ['list_agents', 'list_runs', 'show_run', 'list_waits', 'read_steps'];
const waitSeconds = 120;

test('an assistant takes a run through a tool call, an approval and a killed worker', async () => {
  const { client, options } = await temporal.queue();
  const [reader, decider] = await Promise.all([
    assistant(options),
    assistant(options, ['--allow-decisions']),
  ]);
  expect(await reader.names()).toEqual(READING);
  expect(await reader.use('list_agents')).toMatchObject({
    items: [],
    hint: expect.stringContaining('perdure worker'),
  });
  await expect(reader.use('run_clerk')).rejects.toThrow('No worker has announced');

  const clerk = await stallingClerk(options);
  const kill = clerk.startWorker();
  await expect.poll(() => reader.seen.changes, PATIENT).toBe(1);
  const readOnly = (await decider.tools()).filter(({ annotations }) => annotations?.readOnlyHint);
  expect(readOnly.map(({ name }) => name)).toEqual(READING);
  expect(await reader.names()).toEqual(['run_clerk', 'run_thinker', ...READING]);

  const started = await reader.use('run_clerk', { prompt: 'Go.', runId: 'desk-1', waitSeconds });
  expect(started).toMatchObject({ runId: 'desk-1', waits: [{ kind: 'approval', tool: 'pay' }] });
  expect(reader.seen.progress).toEqual(expect.arrayContaining(['Started run desk-1.', 'Calling work.']));
  const { runId, waits } = started;
  const { waitId } = waits[0];
  expect((await reader.use('run_clerk', { prompt: 'Go.', runId })).waits).toEqual(waits);
  expect((await reader.use('list_waits')).items).toEqual(waits);
  await expect(reader.use('approve_wait', { waitId })).rejects.toThrow('--allow-decisions');
  expect((await decider.use('approve_wait', { waitId, note: 'Told to.' })).isError).toBeUndefined();

  const ending = reader.use('show_run', { runId, waitSeconds, toEnd: true });
  for await (const event of client.run(runId).events())
    if (event.type === 'text-delta' && event.step === 3) break;
  await kill();
  expect(await reader.use('show_run', { runId, waitSeconds: 1 })).toMatchObject({
    state: 'running',
    hint: expect.stringContaining('show_run'),
  });
  clerk.startWorker();
  expect(await ending).toMatchObject({ state: 'completed', output: ANSWER });
  expect(reader.seen.progress).toContainEqual(expect.stringMatching(/^Step 3: .* again/));
  expect(await clerk.labels()).toEqual(['first', 'paid']);
  expect(await decider.use('deny_wait', { waitId })).toMatchObject({
    isError: true,
    status: 'already-decided',
    decision: { approved: true, by: 'mcp:desk', note: 'Told to.' },
  });

  expect((await reader.use('list_runs', { agent: 'clerk' })).items).toMatchObject([
    { runId, metadata: { startedBy: 'mcp:desk' } },
  ]);
  const page = await reader.use('read_steps', { runId, limit: 2 });
  expect(page.items).toMatchObject([{ calls: [{ result: 'first' }] }, { calls: [{ result: 'paid' }] }]);
  expect((await reader.use('read_steps', { runId, after: page.next })).items).toMatchObject([
    { text: ANSWER },
  ]);
  expect(await reader.use('show_run', { runId: 'none' })).toMatchObject({
    isError: true,
    error: { code: 'unknown_run' },
  });
  expect((await reader.use('list_runs', { limit: 0 })).error.message).toContain('limit');
  expect([...reader.seen.errors, ...decider.seen.errors]).toEqual([]);
});

test('with --agents it hosts a worker whose noise stays off stdout, and bounds what it shows', async () => {
  const { options } = await temporal.queue();
  const file = fileURLToPath(new URL('../support/agents-files/noisy.ts', import.meta.url));
  const { use, tools, seen } = await assistant(options, [
    '--agents',
    file,
    '--allow-decisions',
    '--by',
    'ops',
  ]);
  const [tool] = await tools();
  const fits = new Ajv2020({ strict: false }).compile(tool?.inputSchema ?? {});
  const context = { name: 'top', folders: [{ name: 'inner' }] };
  const wrong = { name: 'top', folders: [{ name: 1 }] };
  expect([context, wrong, undefined].map((given) => fits({ prompt: 'Go.', context: given }))).toEqual([
    true,
    false,
    false,
  ]);
  for (const given of [wrong, undefined])
    expect((await use('run_noisy', { prompt: 'Go.', context: given })).error.message).toContain('context');

  const { runId, waits } = await use('run_noisy', { prompt: 'Go.', context, waitSeconds });
  const { waitId } = waits[0];
  await expect
    .poll(() => use('answer_wait', { waitId, value: 'very' }), PATIENT)
    .toMatchObject({ status: 'invalid', isError: true });
  await use('answer_wait', { waitId, value: 100_000 });
  const ended = await use('show_run', { runId, waitSeconds, toEnd: true });
  const steps = await use('read_steps', { runId });
  expect([ended.output.bytes, steps.items[0].calls[0].result.bytes]).toEqual([100_000, 100_000]);
  expect(ended.size + steps.size).toBeLessThan(40_000);
  expect((await use('deny_wait', { waitId })).decision.by).toBe('ops');
  expect(seen.stderr).toMatch(/Noise on loading[\s\S]*Noise with no end/);
  expect(seen.errors).toEqual([]);
});

test('it runs a flow, for a client of the revision that has no handshake', async () => {
  const { client, options } = await temporal.serve(summing);
  const { use, names } = await assistant(options, [], {
    versionNegotiation: { mode: { pin: '2026-07-28' } },
  });
  expect(await names()).toEqual(['run_sum', ...READING]);
  const { runId, waits } = await use('run_sum', { input: { terms: [1, 2] }, waitSeconds });
  await client.run(runId).answer(waits[0].waitId, 4);
  expect(await use('show_run', { runId, waitSeconds, toEnd: true })).toMatchObject({
    output: { total: 7 },
    metadata: { startedBy: 'mcp:desk' },
  });
});

test('it exits when the assistant hangs up', async () => {
  const { options } = temporal.env;
  const env = { ...process.env, ...variablesOf(options) };
  const child = spawn(process.execPath, [CLI, 'mcp'], { env, cwd: options.home, stdio: 'pipe' });
  onTestFinished(() => void child.kill('SIGKILL'));
  child.stdin.end();
  expect(await once(child, 'exit')).toEqual([0, null]);
});
