/** The workload at a real model's pace: many runs, each of three streamed replies with a quick tool between them. */
import { setTimeout as sleep } from 'node:timers/promises';
import { millisFor, percentile, type Sizes } from '../figures.js';
import { cpuOf, cpuWithChildrenOf, machineCpu } from '../processes.js';
import { checkOutput, type Script } from '../script.js';
import type { Testbed } from '../testbed.js';
import type { Subject } from './subjects.js';

const REPLIES = 3;
const FOLLOWED_RUNS = 10;
const WARM_UP_TOKENS = 25;
const RESULT_BYTES = 200;

export interface Load {
  runs: number;
  /** CPU time in ms for each step. `machine` leaves out the provider. */
  cpu: { machine: number; byProcess: Record<string, number> };
  /** Actions for each step, by kind. A subject that is not on Temporal has none. */
  actions?: Record<string, number>;
  /** The 95th percentile of the runs' times, in ms. */
  runTime: number;
  /** The 95th percentile of the tokens' delays from the provider to the reader, in ms. */
  tokenDelay?: number;
  /** The requests that were made again, because an attempt failed or timed out. */
  repeatedRequests: number;
}

/** Waits for the worker to start, and lets V8 compile its hot code. */
export async function warmUp(subject: Subject, { tokens, warmUpRuns, rampMs }: Sizes['pace']): Promise<void> {
  await subject.contender.run({ steps: 0, tokens: 1 });
  await runAll(subject, warmUpRuns, Math.min(tokens, WARM_UP_TOKENS), rampMs / 5);
}

export async function measureLoad(
  testbed: Testbed,
  subject: Subject,
  runs: number,
  { tokens, rampMs }: Sizes['pace'],
): Promise<Load> {
  let requests = 0;
  const countRequest = () => requests++;
  testbed.provider.events.on('started', countRequest);
  const actionsSoFar = () => (subject.onTemporal ? testbed.actions() : undefined);
  const actionsBefore = await actionsSoFar();
  const before = await cpuSoFar(testbed, subject);
  const { times, delays } = await runAll(subject, runs, tokens, rampMs);
  const after = await cpuSoFar(testbed, subject);
  const actionsAfter = await actionsSoFar();
  testbed.provider.events.off('started', countRequest);

  const steps = runs * REPLIES;
  if (requests < steps) throw new Error(`The provider got ${requests} requests for ${steps} steps.`);
  const perStep = (from: Map<string, number>, to: Map<string, number>) =>
    Object.fromEntries([...to].map(([name, value]) => [name, (value - (from.get(name) ?? 0)) / steps]));
  const { machine = Number.NaN, ...byProcess } = perStep(before, after);
  return {
    runs,
    cpu: { machine, byProcess },
    actions: actionsBefore && actionsAfter && perStep(actionsBefore, actionsAfter),
    runTime: percentile(times, 0.95),
    tokenDelay: subject.perdure && percentile(delays, 0.95),
    repeatedRequests: requests - steps,
  };
}

async function cpuSoFar(testbed: Testbed, { contender, onTemporal, database, perdure }: Subject) {
  const server = await cpuOf(testbed.server);
  const cpu = new Map([['worker', await cpuOf(contender.worker)]]);
  if (onTemporal) cpu.set('Temporal', server);
  if (database) cpu.set('Postgres', await cpuWithChildrenOf(database));
  if (perdure) cpu.set('reader', await cpuOf(perdure.reader));
  cpu.set('driver', await cpuOf(process));
  return cpu.set(
    'machine',
    (await machineCpu()) - (await cpuOf(testbed.provider)) - (onTemporal ? 0 : server),
  );
}

/** Begins the runs evenly over `rampMs`. The runs that have a reader are spread evenly among them. */
async function runAll({ contender, perdure }: Subject, runs: number, tokens: number, rampMs: number) {
  const script: Script = { steps: REPLIES - 1, bytes: RESULT_BYTES, tokens };
  const followed = Math.min(runs, FOLLOWED_RUNS);
  async function runOne(index: number): Promise<unknown> {
    if (!perdure || (index * followed) % runs >= followed) return contender.run(script);
    const run = await perdure.start({ ...script, stamped: true });
    perdure.reader.follow(run.id);
    return checkOutput(script, (await run.result()).output);
  }
  const times = await Promise.all(
    Array.from({ length: runs }, async (_, index) => {
      await sleep((index * rampMs) / runs);
      return millisFor(() => runOne(index));
    }),
  );

  const delays: number[] = [];
  for (let read = 0; perdure && read < followed; read++) {
    const ofRun = await perdure.reader.nextDelays();
    if (ofRun.length < REPLIES * tokens || !ofRun.every(Number.isFinite))
      throw new Error(`A reader did not get its run's ${REPLIES * tokens} tokens whole.`);
    delays.push(...ofRun);
  }
  return { times, delays };
}
