import { alternate, type Figure, inParallel, median, type Sizes } from './figures.js';
import { cpuOf, serverOn } from './processes.js';
import type { Contender, Perdure, Rig } from './rig.js';

const STEPS_EACH = 10;

/** Perdure against the floor and the peer, each warmed up first. */
export async function speed(rig: Rig, { rounds, steps, runsAtOnce }: Sizes): Promise<Figure[]> {
  const [perdure, floor, peer] = [await rig.perdure(), rig.floor(), await rig.peer()];
  const server = await serverOn(rig.port);
  const spent: { contender: Contender; worker: number; server: number }[] = [];
  const many = (contender: Contender) => async () => {
    const [workerHad, serverHad] = [await cpuOf(contender.worker), await cpuOf(server)];
    await inParallel(runsAtOnce, runsAtOnce, () => contender.run({ steps: STEPS_EACH }));
    const [workerHas, serverHas] = [await cpuOf(contender.worker), await cpuOf(server)];
    spent.push({ contender, worker: workerHas - workerHad, server: serverHas - serverHad });
  };
  const crowds = { floor: many(floor), perdure: many(perdure), peer: many(peer) };
  await alternate(1, crowds);
  spent.length = 0;

  const alone = await alternate(rounds, {
    floor: () => floor.run({ steps }),
    perdure: () => perdure.run({ steps }),
    local: () => perdure.run({ steps, tool: 'local' }),
    peer: () => peer.run({ steps }),
  });
  const crowded = await alternate(rounds, crowds);
  const approval = await approvalToStart(perdure, rounds * 5);
  await Promise.all([perdure, floor, peer].map((contender) => contender.stop()));

  const others = { floor: alone.floor / steps, peer: alone.peer / steps };
  const rate = (millis: number) => (runsAtOnce * STEPS_EACH * 1000) / millis;
  function cpuIn(process: 'worker' | 'server'): Figure {
    const perStep = (contender: Contender) =>
      median(spent.filter((each) => each.contender === contender).map((each) => each[process])) /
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
      ...{ name: `Time per step, over ${steps} steps`, value: alone.perdure / steps, unit: 'ms', others },
      target: { text: 'At most 1.15 times the floor', met: alone.perdure <= 1.15 * alone.floor },
    },
    {
      ...{
        name: 'Time per step with a `local` tool',
        value: alone.local / steps,
        unit: 'ms',
        others: { floor: others.floor },
      },
      target: { text: 'At most 0.7 times the floor', met: alone.local <= 0.7 * alone.floor },
    },
    {
      ...{
        name: `Steps per second, ${runsAtOnce} runs of ${STEPS_EACH} steps at once`,
        value: rate(crowded.perdure),
        unit: '/s',
      },
      others: { floor: rate(crowded.floor), peer: rate(crowded.peer) },
      target: {
        text: 'At least 0.85 of the floor, and twice the peer',
        met: crowded.perdure * 0.85 <= crowded.floor && crowded.perdure * 2 <= crowded.peer,
      },
    },
    cpuIn('worker'),
    cpuIn('server'),
    {
      ...{
        name: "From an approval to its tool's start",
        value: approval,
        unit: 'ms',
        others: { floor: others.floor },
      },
      target: { text: 'At most one floor step', met: approval <= others.floor },
    },
  ];
}

/** The gated tool returns the time at which it started. */
async function approvalToStart({ start }: Perdure, count: number): Promise<number> {
  const run = await start({ steps: count, tool: 'gated' });
  const delays: number[] = [];
  let approvedAt = 0;
  for await (const event of run.events()) {
    if (event.type === 'tool-finished') delays.push(Number(event.content) - approvedAt);
    if (event.type !== 'wait-opened') continue;
    // As with a person, the run has come to rest by the time of the decision.
    await new Promise((resolve) => setTimeout(resolve, 200));
    approvedAt = performance.timeOrigin + performance.now();
    await run.approve(event.wait.id);
  }
  return median(delays);
}
