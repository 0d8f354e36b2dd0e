import { expect, test } from 'vitest';
import { outline } from './collector.js';
import { startSite } from './site.js';

test('a run that is reopened to be compensated ends once, and its compensation has a span of its own', async () => {
  const { collector, client, startWorker, otlp } = await startSite(() => 'Unused.');
  const worker = await startWorker(['--monitor-port', '0'], otlp, 'treasury.ts');
  const [monitor] = await worker.sees(/http:\/\/127\.0\.0\.1:\d+/);
  const run = await client.start('treasurer', { prompt: 'book stop' });
  await run.result().catch(() => undefined);
  await run.compensate();
  const ends = async () =>
    (await (await fetch(`${monitor}/metrics`)).text()).match(/^perdure_\w+_ended_total.*/gm);
  await expect
    .poll(ends)
    .toEqual([
      'perdure_runs_ended_total{agent="treasurer",state="failed"} 1',
      'perdure_compensations_ended_total{agent="treasurer",state="completed"} 1',
    ]);
  await worker.stop();

  const lines = outline(collector.spans);
  expect(lines.filter((line) => !line.startsWith(' '))).toEqual([
    'invoke_agent treasurer (error)',
    'compensate treasurer',
  ]);
  expect(lines.at(-1)).toBe('  execute_tool compensate:book');
});
