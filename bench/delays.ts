import { startPostgres } from '../test/support/postgres.js';
import { type Figure, median, percentile, type Sizes } from './figures.js';
import type { Testbed } from './testbed.js';

const now = () => performance.timeOrigin + performance.now();

/** Measures a token's delay from the provider to a reader. The provider, the worker and the reader are three processes. */
export async function tokens(testbed: Testbed, { rounds }: Sizes): Promise<Figure[]> {
  const postgres = await startPostgres();
  const figures: Figure[] = [];
  try {
    for (const [name, store] of [
      ['SQLite', undefined],
      ['Postgres', postgres.url()],
    ]) {
      const perdure = await testbed.perdure(store);
      await perdure.run({ steps: 3 });
      const delays: number[] = [];
      for (let round = 0; round < rounds; round++) {
        for await (const event of (await perdure.start({ steps: 0, tokens: 300, pauseMs: 10 })).events()) {
          if (event.type === 'text-delta')
            delays.push(
              ...event.text
                .trim()
                .split(' ')
                .map((sentAt) => now() - Number(sentAt)),
            );
        }
      }
      await perdure.stop();
      const value = percentile(delays, 0.95);
      figures.push({
        name: `A token from the provider to a reader, on ${name}, 95th percentile`,
        value,
        unit: 'ms',
        target: { text: 'Under 50 ms', met: value < 50 },
      });
    }
  } finally {
    await postgres.close();
  }
  return figures;
}

/** Kills a worker in the middle of a reply, and measures how soon a second worker, already running, takes over. */
export async function recovery(testbed: Testbed, { rounds }: Sizes): Promise<Figure[]> {
  const perdure = await testbed.perdure();
  const delays: number[] = [];
  let { worker } = perdure;
  for (let round = 0; round < rounds; round++) {
    const run = await perdure.start({ steps: 0, tokens: 6000, pauseMs: 10 });
    let killedAt: number | undefined;
    for await (const event of run.events()) {
      if (event.type === 'model-started' && killedAt) break;
      if (event.type !== 'text-delta' || killedAt) continue;
      const victim = worker;
      worker = perdure.addWorker();
      await new Promise((resolve) => setTimeout(resolve, 4000));
      await testbed.kill(victim);
      killedAt = now();
    }
    delays.push((now() - (killedAt ?? Number.NaN)) / 1000);
    await run.cancel();
    await run.result().catch(() => undefined);
  }
  await perdure.stop();
  const value = median(delays);
  return [
    {
      name: 'From a killed worker to progress on another',
      value,
      unit: 's',
      target: { text: 'Under 15 s', met: value < 15 },
    },
  ];
}
