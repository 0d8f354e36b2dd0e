/** The measures that take one of Perdure's runs at a time. None of these runs has a reader. */
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { median, millisFor, type Sizes } from '../figures.js';
import { now, type Script, TOKENS_PER_SECOND } from '../script.js';
import type { Testbed } from '../testbed.js';
import type { Subject } from './subjects.js';

type Perdure = NonNullable<Subject['perdure']>;

const WAIT_LIMIT_MS = 120_000;
/** A reply that outlasts every wait below. */
const LONG_REPLY: Script = { steps: 0, tokens: (3 * WAIT_LIMIT_MS * TOKENS_PER_SECOND) / 1000 };

/** Calls `cause`, and returns its result with the time at which the provider next reported `event`. */
async function untilProvider<Result>(
  { provider }: Testbed,
  event: 'started' | 'aborted',
  cause: () => Promise<Result>,
): Promise<{ at: number; result: Result }> {
  const reported = once(provider.events, event, { signal: AbortSignal.timeout(WAIT_LIMIT_MS) }).catch(() => {
    throw new Error(`No request was ${event} within ${WAIT_LIMIT_MS / 1000} s.`);
  });
  const [[at], result] = await Promise.all([reported, cause()]);
  return { at, result };
}

/** Starts a long reply, and lets it stream. Each round waits longer, and so meets periodic work at another phase. */
async function startStreaming(testbed: Testbed, perdure: Perdure, round: number) {
  const { result: run } = await untilProvider(testbed, 'started', () => perdure.start(LONG_REPLY));
  await sleep(200 + round * 1130);
  return run;
}

/** Counts the events' rows of a finished run of one reply. */
export async function rowsKept(perdure: Perdure, { pace }: Sizes): Promise<number> {
  const rows = await perdure.eventRows(await perdure.run({ steps: 0, tokens: pace.tokens }));
  if (!rows) throw new Error('The table of events has no row of the run.');
  return rows;
}

/** The longest time, in ms, from `run.cancel()` until the provider sees the request aborted. */
export async function cancelDelay(testbed: Testbed, perdure: Perdure, { rounds }: Sizes): Promise<number> {
  const delays: number[] = [];
  for (let round = 0; round < rounds; round++) {
    const run = await startStreaming(testbed, perdure, round);
    const cancelledAt = now();
    delays.push((await untilProvider(testbed, 'aborted', () => run.cancel())).at - cancelledAt);
    await run.result().catch(() => undefined);
  }
  return Math.max(...delays);
}

/** The longest time, in ms, from killing a worker until a second worker, already polling, makes the request again. */
export async function recoveryDelay(testbed: Testbed, perdure: Perdure, { pace }: Sizes): Promise<number> {
  const delays: number[] = [];
  for (let round = 0; round < pace.kills; round++) {
    // The second worker starts after the request, so the first worker is certain to have the request.
    const run = await startStreaming(testbed, perdure, 0);
    const victim = perdure.worker;
    perdure.worker = perdure.addWorker();
    await untilPolling(testbed, perdure.taskQueue, perdure.worker);
    await sleep(round * 2100);
    const killedAt = now();
    delays.push((await untilProvider(testbed, 'started', () => testbed.kill(victim))).at - killedAt);
    await untilProvider(testbed, 'aborted', () => run.cancel());
    await run.result().catch(() => undefined);
  }
  return Math.max(...delays);
}

async function untilPolling({ temporal }: Testbed, name: string, { pid }: ChildProcess): Promise<void> {
  const request = { namespace: 'default', taskQueue: { name } };
  for (const giveUpAt = now() + WAIT_LIMIT_MS; now() < giveUpAt; await sleep(100)) {
    const { pollers } = await temporal.workflowService.describeTaskQueue(request);
    if (pollers.some(({ identity }) => identity?.startsWith(`${pid}@`))) return;
  }
  throw new Error('The second worker did not start.');
}

/** The time of a run whose reply has a megabyte in a call's arguments, and in its text, in ms. */
export interface MegabyteTimes {
  text: number;
  arguments: number;
  /** Whether a run reached the time limit. The worker has then been killed, and the limit stands for its time. */
  cutOff: boolean;
}

export async function megabyteTimes(
  testbed: Testbed,
  perdure: Perdure,
  { rounds, pace }: Sizes,
): Promise<MegabyteTimes> {
  const timeOf = (megabyteIn: Script['megabyteIn']) =>
    millisFor(() => perdure.run({ steps: 1, tool: 'save', megabyteIn }));
  const times = { text: [] as number[], arguments: [] as number[] };
  // The first round warms up the worker and the provider. It counts only if it is cut off.
  for (let round = 0; round <= rounds; round++) {
    const text = await timeOf('text');
    const limit = sleep(pace.megabyteLimitMs, undefined, { ref: false });
    const args = await Promise.race([timeOf('arguments'), limit]);
    if (args === undefined) {
      await testbed.kill(perdure.worker);
      return { text, arguments: pace.megabyteLimitMs, cutOff: true };
    }
    if (round === 0) continue;
    times.text.push(text);
    times.arguments.push(args);
  }
  return { text: median(times.text), arguments: median(times.arguments), cutOff: false };
}
