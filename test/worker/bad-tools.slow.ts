/** One bad tool beside innocent runs, on worker processes that are started again whenever they end. */
import { expect, test, vi } from 'vitest';
import { failureOf } from '../support/agents.js';
import { supervisedWorker } from '../support/supervised-worker.js';
import { allEvents } from '../support/temporal.js';
import { PATIENT } from '../support/worker-processes.js';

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

test('a tool that keeps running out of memory is found and fails alone', async () => {
  const worker = await supervisedWorker({ nodeArgs: ['--max-old-space-size=256'] });
  const innocent = await Promise.all(['slow a', 'slow b'].map(worker.start));
  await worker.untilStarted(2);
  const guilty = await worker.start('fill_heap x');
  expect(await failureOf(guilty.result())).toMatchObject({
    code: 'tool_failed',
    message: expect.stringContaining('Tool "fill_heap" lost its worker 5 times'),
  });
  for (const run of innocent) expect((await run.result()).output).toBe('Done.');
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
