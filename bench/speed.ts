import { alternate, type Figure, inParallel, median, type Sizes } from './figures.js';
import { cpuOf } from './processes.js';
import { now } from './script.js';
import type { Contender, Perdure, Testbed } from './testbed.js';

const STEPS_EACH = 10;

/** Compares Perdure with the floor (a bare workflow) and the peer (@temporalio/ai-sdk), on a model that answers at once. */
export async function speed(testbed: Testbed, { rounds, steps, runsAtOnce }: Sizes): Promise<Figure[]> {
  const [perdure, floor, peer] = [await testbed.perdure(), testbed.floor(), await testbed.peer()];
  const { server } = testbed;
  const cpuTimes: { contender: Contender; worker: number; server: number }[] = [];
  const runConcurrently = (contender: Contender) => async () => {
    const [workerBefore, serverBefore] = [await cpuOf(contender.worker), await cpuOf(server)];
    await inParallel(runsAtOnce, runsAtOnce, () => contender.run({ steps: STEPS_EACH }));
    const [workerAfter, serverAfter] = [await cpuOf(contender.worker), await cpuOf(server)];
    cpuTimes.push({ contender, worker: workerAfter - workerBefore, server: serverAfter - serverBefore });
  };
  const concurrentWork = {
    floor: runConcurrently(floor),
    perdure: runConcurrently(perdure),
    peer: runConcurrently(peer),
  };
  await alternate(1, concurrentWork);
  cpuTimes.length = 0;

  const single = await alternate(rounds, {
    floor: () => floor.run({ steps }),
    perdure: () => perdure.run({ steps }),
    local: () => perdure.run({ steps, tool: 'local' }),
    peer: () => peer.run({ steps }),
  });
  const concurrent = await alternate(rounds, concurrentWork);
  const approval = await approvalToStart(perdure, rounds * 5);
  await Promise.all([perdure, floor, peer].map((contender) => contender.stop()));

  const msPerStep = { floor: single.floor / steps, peer: single.peer / steps };
  const rate = (millis: number) => (runsAtOnce * STEPS_EACH * 1000) / millis;
  function cpuIn(process: 'worker' | 'server'): Figure {
    const perStep = (contender: Contender) =>
      median(cpuTimes.filter((each) => each.contender === contender).map((each) => each[process])) /
      (runsAtOnce * STEPS_EACH);
    const name = `CPU for each of those steps, in the ${process}`;
    return {
      name,
      value: perStep(perdure),
      unit: 'ms',
      others: { floor: perStep(floor), peer: perStep(peer) },
    };
  }
  return [
    {
      name: `Time per step, over ${steps} steps`,
      value: single.perdure / steps,
      unit: 'ms',
      others: msPerStep,
      target: { text: 'At most 1.3 times the floor', met: single.perdure <= 1.3 * single.floor },
    },
    {
      name: 'Time per step with a `local` tool',
      value: single.local / steps,
      unit: 'ms',
      others: { floor: msPerStep.floor },
      target: { text: 'At most 0.7 times the floor', met: single.local <= 0.7 * single.floor },
    },
    {
      name: `Steps per second, ${runsAtOnce} runs of ${STEPS_EACH} steps at once`,
      value: rate(concurrent.perdure),
      unit: '/s',
      others: { floor: rate(concurrent.floor), peer: rate(concurrent.peer) },
      target: {
        text: 'At least 0.7 of the floor',
        met: concurrent.perdure * 0.7 <= concurrent.floor,
      },
    },
    cpuIn('worker'),
    cpuIn('server'),
    {
      name: "From an approval to its tool's start",
      value: approval,
      unit: 'ms',
      others: { floor: msPerStep.floor },
      target: { text: 'At most one floor step', met: approval <= msPerStep.floor },
    },
  ];
}

/** Measures the delay from an approval to its tool's start. The gated tool returns the time at which it started. */
async function approvalToStart({ start }: Perdure, count: number): Promise<number> {
  const run = await start({ steps: count, tool: 'gated' });
  const delays: number[] = [];
  let approvedAt = 0;
  for await (const event of run.events()) {
    if (event.type === 'tool-finished') delays.push(Number(event.content) - approvedAt);
    if (event.type !== 'wait-opened') continue;
    // The pause lets the run become idle before the decision, as it would while a person decides.
    await new Promise((resolve) => setTimeout(resolve, 200));
    approvedAt = now();
    await run.approve(event.wait.id);
  }
  return median(delays);
}
