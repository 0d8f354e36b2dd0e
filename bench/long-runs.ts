import { type Figure, inParallel, median, type Sizes } from './figures.js';
import { memoryOf } from './processes.js';
import type { Testbed } from './testbed.js';

const MAX_MEMORY_MB = 450;

/** Sums the history sizes that the server reports for all of a workflow's executions. */
async function historyBytes({ temporal }: Testbed, id: string): Promise<number> {
  let bytes = 0;
  for (let execution: string | undefined, first = true; first || execution; first = false) {
    const handle = temporal.workflow.getHandle(id, execution);
    if (first) await handle.result();
    bytes += (await handle.describe()).historySize ?? Number.NaN;
    const [started] = (await handle.fetchHistory()).events ?? [];
    execution = started?.workflowExecutionStartedEventAttributes?.continuedExecutionRunId || undefined;
  }
  return bytes;
}

export async function longRuns(testbed: Testbed, { longRun, rounds }: Sizes): Promise<Figure[]> {
  const perdure = await testbed.perdure();
  const figures: Figure[] = [];
  for (const steps of [longRun / 100, longRun / 10, longRun].map(Math.ceil)) {
    const value = (await historyBytes(testbed, await perdure.run({ steps }))) / (steps + 1) / 1000;
    figures.push({
      name: `History per step, at ${steps} steps`,
      value,
      unit: 'KB',
      target: { text: 'At most 2.5 KB', met: value <= 2.5 },
    });
  }
  const { now } = await memoryOf(perdure.worker);
  figures.push({
    name: `Worker memory after ${longRun} steps`,
    value: now,
    unit: 'MB',
    target: { text: 'Under 450 MB', met: now < MAX_MEMORY_MB },
  });

  const ratios: number[] = [];
  for (let round = 0; round < rounds; round++) {
    const run = await perdure.start({ steps: longRun, bytes: 200 });
    await run.result();
    const times: number[] = [];
    for await (const event of run.events())
      if (event.type === 'model-started') times.push(Date.parse(event.at));
    const tenth = (from: number) => (times[from + longRun / 10] ?? Number.NaN) - (times[from] ?? Number.NaN);
    ratios.push(tenth(longRun * 0.9) / tenth(0));
  }
  await perdure.stop();
  const value = median(ratios);
  const name = `${longRun} steps with 200-byte results: the last tenth against the first`;
  return [...figures, { name, value, unit: '×', target: { text: 'At most 1.2', met: value <= 1.2 } }];
}

export async function memory(testbed: Testbed, { waiting, finished }: Sizes): Promise<Figure[]> {
  const withWaitingRuns = await testbed.perdure();
  await inParallel(waiting, 20, async () => {
    for await (const { type } of (await withWaitingRuns.start({ steps: 1, tool: 'gated' })).events())
      if (type === 'wait-opened') break;
  });
  const whileWaiting = (await memoryOf(withWaitingRuns.worker)).now;
  await withWaitingRuns.stop();

  const worker = await testbed.perdure();
  const after = async (count: number) => {
    await inParallel(count, 20, () => worker.run({ steps: 1 }));
    return (await memoryOf(worker.worker)).now;
  };
  const [few, many] = [await after(finished), await after(finished * 9)];
  await worker.stop();
  return [
    {
      name: `Worker memory with ${waiting} runs waiting`,
      value: whileWaiting,
      unit: 'MB',
      target: { text: 'Under 450 MB', met: whileWaiting < MAX_MEMORY_MB },
    },
    {
      name: `Worker memory after ${finished * 10} finished runs, against ${finished}`,
      value: many / few,
      unit: '×',
      target: { text: 'At most 1.1', met: many <= few * 1.1 },
    },
  ];
}
