/** One bad tool beside innocent runs, on worker processes that are started again whenever they end. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failureOf } from '../support/agents.js';
import { allEvents, newEnvironment } from '../support/temporal.js';
import { CLI, PATIENT, variablesOf } from '../support/worker-processes.js';

const AGENTS = fileURLToPath(new URL('../support/agents-files/faulty.ts', import.meta.url));

async function supervisedWorker() {
  const env = await newEnvironment();
  const ledger = join(env.options.home, 'ledger');
  await writeFile(ledger, '');
  const exitCodes: (number | null)[] = [];
  const stop = new AbortController();
  let log = '';
  const supervising = (async () => {
    while (!stop.signal.aborted) {
      const child = spawn(process.execPath, [CLI, 'worker', AGENTS, '--log-format', 'json'], {
        env: { ...process.env, ...variablesOf(env.options), LEDGER: ledger },
        stdio: ['ignore', 'ignore', 'pipe'],
      });
      child.stderr.on('data', (chunk) => {
        log += chunk;
      });
      stop.signal.addEventListener('abort', () => child.kill('SIGKILL'));
      exitCodes.push((await once(child, 'close'))[0]);
    }
  })();
  onTestFinished(async () => {
    stop.abort();
    await supervising;
    await env.close();
  });
  const starts = async () => (await readFile(ledger, 'utf8')).split('\n').filter(Boolean);
  return {
    exitCodes,
    starts,
    start: (prompt: string) => env.client.start('clerk', { prompt }),
    touch: (suffix: string) => writeFile(`${ledger}.${suffix}`, ''),
    untilStarted: (count: number) => vi.waitUntil(async () => (await starts()).length >= count, PATIENT),
    logged: (message: string) =>
      log
        .split('\n')
        .filter((line) => line.startsWith('{') && line.endsWith('}') && line.includes(message))
        .map((line) => JSON.parse(line)),
  };
}

test('an error that a tool leaves unhandled fails that call alone, and the log names its run and tool', async () => {
  const worker = await supervisedWorker();
  const innocent = await Promise.all(['work a', 'pay b'].map(worker.start));
  await worker.untilStarted(2);
  for (const tool of ['reject_and_return', 'throw_from_timer']) {
    const run = await worker.start(`${tool} x`);
    expect(await failureOf(run.result())).toMatchObject({
      code: 'tool_failed',
      tool,
      message: expect.stringContaining(`Tool "${tool}" left an error unhandled: Nobody`),
    });
    await vi.waitFor(
      () =>
        expect(worker.logged('left unhandled')).toContainEqual(
          expect.objectContaining({ runId: run.id, tool }),
        ),
      PATIENT,
    );
  }
  await worker.touch('released');
  await Promise.all(innocent.map((run) => run.result()));
  expect([worker.exitCodes, (await worker.starts()).sort()]).toEqual([[], ['a', 'b']]);
});

test('an uncaught error of no run ends the process, but only after a payment under way has finished', async () => {
  const worker = await supervisedWorker();
  const run = await worker.start('pay a');
  await worker.untilStarted(1);
  await worker.touch('crash');
  await vi.waitUntil(() => worker.logged('An uncaught error ends the process').length, PATIENT);
  expect(worker.exitCodes).toEqual([]);
  await worker.touch('released');
  await vi.waitUntil(() => worker.exitCodes.length, PATIENT);
  expect(worker.exitCodes[0]).toBe(1);
  expect(worker.logged('Uncaught error: The application has a bug.')).not.toEqual([]);
  expect(await allEvents(run, 0, { follow: false })).toContainEqual(
    expect.objectContaining({ type: 'tool-finished', outcome: 'success' }),
  );
});

test('a tool that keeps ending the process is found and fails alone, and the others keep their attempts', async () => {
  const worker = await supervisedWorker();
  const innocent = await Promise.all(['slow a', 'slow b'].map(worker.start));
  await worker.untilStarted(2);
  const guilty = await worker.start('exit x');
  expect(await failureOf(guilty.result())).toMatchObject({
    code: 'tool_failed',
    message: expect.stringContaining('Tool "exit" lost its worker 5 times'),
  });
  await Promise.all(innocent.map((run) => run.result()));
  // Their policy allows two attempts.
  expect((await worker.starts()).filter((label) => label === 'a').length).toBeGreaterThan(2);
  expect(worker.exitCodes).toEqual([3, 3, 3, 3, 3]);
  expect(worker.logged('is exiting with work under way')[0]).toMatchObject({
    code: 3,
    calledBy: { runId: guilty.id, tool: 'exit' },
  });
}, 300_000);

test('a blocked event loop is logged with the calls under way', async () => {
  const worker = await supervisedWorker();
  const innocent = await worker.start('work a');
  await worker.untilStarted(1);
  const guilty = await worker.start('block x');
  const [line] = await vi.waitUntil(() => {
    const lines = worker.logged('The event loop has been blocked');
    return lines.length > 0 && lines;
  }, PATIENT);
  expect(line.underWay).toEqual([
    { runId: guilty.id, step: 1, tool: 'block' },
    { runId: innocent.id, step: 1, tool: 'work' },
  ]);
  await worker.touch('released');
  await Promise.all([innocent.result(), guilty.result()]);
});
