/** One row of the results. */
export interface Figure {
  name: string;
  value: number;
  unit: string;
  /** The same measurement for the floor and the peer, in the same unit. */
  others?: { floor?: number; peer?: number };
  target?: { text: string; met: boolean };
}

/** How much work each measure does. */
export interface Sizes {
  rounds: number;
  steps: number;
  runsAtOnce: number;
  longRun: number;
  waiting: number;
  finished: number;
  stored: number;
  pace: {
    /** The tokens in each reply. */
    tokens: number;
    /** How many runs are in progress at once, in each measurement. */
    runs: number[];
    /** The time over which those runs begin. */
    rampMs: number;
    warmUpRuns: number;
    kills: number;
    /** The subjects on which cancels, kills and megabytes are measured. */
    slowPartsOn: string[];
    /** How long one run with a megabyte may take. */
    megabyteLimitMs: number;
  };
}

export const FULL: Sizes = {
  rounds: 3,
  steps: 90,
  runsAtOnce: 50,
  longRun: 1000,
  waiting: 2000,
  finished: 250,
  stored: 100_000,
  pace: {
    tokens: 500,
    runs: [1, 50, 200],
    rampMs: 10_000,
    warmUpRuns: 50,
    kills: 2,
    slowPartsOn: ['sqlite', 'postgres'],
    megabyteLimitMs: 30_000,
  },
};
/** These sizes only show that the benchmark works. They are too small to measure speed. */
export const SMOKE: Sizes = {
  rounds: 1,
  steps: 5,
  runsAtOnce: 4,
  longRun: 30,
  waiting: 10,
  finished: 3,
  stored: 2000,
  pace: {
    tokens: 15,
    runs: [4],
    rampMs: 300,
    warmUpRuns: 1,
    kills: 1,
    slowPartsOn: ['sqlite'],
    megabyteLimitMs: 3000,
  },
};

export function percentile(values: readonly number[], share: number): number {
  const value = values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1];
  if (value === undefined || Number.isNaN(value)) throw new Error('Nothing was measured.');
  return value;
}

export const median = (values: readonly number[]) => percentile(values, 0.5);

export async function millisFor(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

/** Returns each task's median time. The tasks take turns, so that a slow period of the machine affects them all. */
export async function alternate<Name extends string>(
  rounds: number,
  work: Record<Name, () => Promise<unknown>>,
): Promise<Record<Name, number>> {
  const entries = Object.entries<() => Promise<unknown>>(work).map(([name, run]) => ({
    name,
    run,
    times: [] as number[],
  }));
  for (let round = 0; round < rounds; round++)
    for (const { run, times } of entries) times.push(await millisFor(run));
  return Object.fromEntries(entries.map(({ name, times }) => [name, median(times)])) as Record<Name, number>;
}

/** Calls `work` `count` times, with at most `concurrency` calls in progress. */
export async function inParallel(
  count: number,
  concurrency: number,
  work: () => Promise<unknown>,
): Promise<void> {
  let left = count;
  await Promise.all(
    Array.from({ length: concurrency }, async () => {
      while (left-- > 0) await work();
    }),
  );
}
