/** `npm run chaos -- [--seed N] [--runs N] [--short]`. docs/chaos.md has the method. */
import { randomInt } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command, InvalidArgumentError } from 'commander';
import { findViolations } from './checks.js';
import { driveJob, driveVandal, readEnding } from './clients.js';
import { countCoverage, neverSeen } from './coverage.js';
import { Storm } from './faults.js';
import { startFleet } from './fleet.js';
import { Ledger, only } from './ledger.js';
import { startModel } from './model.js';
import { Owners } from './owners.js';
import { BAD_TOOLS, type Job, planJobs, tenantsIn } from './workload.js';
import type { World } from './world.js';

const FORMS = { full: { runs: 300, gapMs: 700 }, short: { runs: 50, gapMs: 1200 } };
const RUNS_AT_ONCE = 50;
const VANDALS_AFTER_MS = 5000;
/** The runs are given up once no reader has had an event for this long. */
const STALL_MS = 180_000;

function wholeNumber(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number from 1 to 999,999,999.');
}

/** Starts the jobs at a steady pace, under faults that last until the last has ended. */
async function play(given: Omit<World, 'signal'>, jobs: Job[], gapMs: number): Promise<void> {
  const [deadline, calm] = [new AbortController(), new AbortController()];
  const world = { ...given, signal: deadline.signal };
  setMaxListeners(0, deadline.signal);
  const active = new Set<Promise<void>>();
  let ended = 0;
  const begunAt = Date.now();
  const progress = setInterval(() => {
    console.error(`${ended} ended, ${active.size} under way`);
    const heardAt = only(world.ledger.read(), 'event').at(-1)?.at ?? begunAt;
    if (Date.now() - heardAt > STALL_MS) deadline.abort();
  }, 20_000);

  async function arrive(): Promise<void> {
    const vandals = sleep(VANDALS_AFTER_MS).then(() =>
      Promise.all(BAD_TOOLS.map((tool) => driveVandal(world, tool))),
    );
    for (const job of jobs) {
      while (active.size >= RUNS_AT_ONCE) await Promise.race(active);
      if (deadline.signal.aborted) break;
      const driving = driveJob(world, job).then(() => {
        active.delete(driving);
        ended++;
      });
      active.add(driving);
      await sleep(gapMs);
    }
    await Promise.all(active);
    calm.abort();
    await vandals;
  }

  try {
    await Promise.all([arrive(), world.storm.rage(world.seed, calm.signal), world.owners.watch(calm.signal)]);
  } finally {
    calm.abort();
    deadline.abort();
    clearInterval(progress);
  }
}

async function gather(home: string, seed: number, jobs: Job[], gapMs: number) {
  const ledger = new Ledger(join(home, 'ledger.jsonl'));
  const closers: (() => Promise<void>)[] = [];
  try {
    const model = await startModel(seed, jobs, ledger);
    closers.push(model.close);
    const fleet = await startFleet(home, model.env, ledger, (close) => closers.push(close));
    const owners = new Owners(fleet.client.budgets, ledger, tenantsIn(jobs));
    await owners.setFirstCaps();
    await play({ ...fleet, seed, ledger, owners, storm: new Storm(fleet, ledger) }, jobs, gapMs);
    await owners.readWhenSettled();
    for (const { name: run } of jobs) {
      await readEnding(fleet.client, run).then(
        (ending) => ledger.add({ type: 'ending', run, ending }),
        (error) => ledger.add({ type: 'trouble', run, message: String(error) }),
      );
    }
  } finally {
    for (const close of closers.reverse()) await close();
  }
  return ledger.read();
}

const options = new Command('npm run chaos --')
  .option('--seed <number>', 'chooses the workload and the faults (default: random)', wholeNumber)
  .option(
    '--runs <number>',
    `how many runs (default: ${FORMS.full.runs}, or ${FORMS.short.runs})`,
    wholeNumber,
  )
  .option('--short', 'fewer runs, in which every feature has to occur, but not every fault and path')
  .parse()
  .opts<{ seed?: number; runs?: number; short?: true }>();
const form = FORMS[options.short ? 'short' : 'full'];
const { seed = randomInt(1, 1_000_000), runs = form.runs } = options;
// Exiting runs the handlers that end the workers and the servers, which a signal's default action would not.
for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => process.exit(1));

const home = await mkdtemp(join(tmpdir(), 'perdure-chaos-'));
console.log(`Seed ${seed}, ${runs} runs. The ledger and the logs are in ${home}, and stay if it fails.`);
const jobs = planJobs(seed, runs);
const entries = await gather(home, seed, jobs, form.gapMs);

const coverage = countCoverage(jobs, entries);
for (const [group, counts] of Object.entries(coverage)) {
  console.log(`\n${group}:`);
  for (const [name, count] of Object.entries(counts)) console.log(`${String(count).padStart(7)}  ${name}`);
}
const failures = [
  ...findViolations(jobs, entries).map(({ check, run, message }) => `${run}: ${check}: ${message}`),
  ...neverSeen(coverage, options).map((name) => `Never occurred: ${name}`),
];
const verdict = failures.length ? `${failures.length} violations` : 'clean';
console.log(['', ...failures, `Seed ${seed}: ${verdict}, in ${Math.round(process.uptime())} s.`].join('\n'));
if (failures.length) process.exitCode = 1;
else await rm(home, { recursive: true, force: true });
