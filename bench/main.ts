/** npm run bench -- [MEASURE…] [OPTION…]. docs/benchmark.md lists the measures and the options. */
import { parseArgs } from 'node:util';
import { actions } from './actions.js';
import { FULL, type Sizes, SMOKE } from './figures.js';
import { listings } from './listings.js';
import { longRuns, memory } from './long-runs.js';
import { PARTS, pace } from './pace/pace.js';
import { paceTable } from './pace/report.js';
import { SUBJECTS } from './pace/subjects.js';
import { checkPlaces, publishFigures, publishPace } from './publish.js';
import { toTable } from './report.js';
import { speed } from './speed.js';
import { startUp } from './start-up.js';
import { startTestbed } from './testbed.js';

/** The measures whose model answers at once. */
const INSTANT = { speed, 'start-up': startUp, 'long-runs': longRuns, listings, memory, actions };
const MEASURES = ['pace', ...(Object.keys(INSTANT) as (keyof typeof INSTANT)[])] as const;

function refuse(message: string): never {
  console.error(message);
  process.exit(2);
}

/** Returns the names that were given, or all the known names if none was. */
function choose<Name extends string>(
  what: string,
  known: readonly Name[],
  given?: string[],
): readonly Name[] {
  const unknown = given?.find((name) => !known.includes(name as Name));
  if (unknown !== undefined)
    refuse(`There is no ${what} "${unknown}". The ${what}s are ${known.join(', ')}.`);
  return given?.length ? (given as Name[]) : known;
}

function toCount(flag: string, text: string): number {
  return /^[1-9]\d*$/.test(text)
    ? Number(text)
    : refuse(`${flag} takes whole numbers above 0, and not "${text}".`);
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    smoke: { type: 'boolean' },
    publish: { type: 'boolean' },
    profile: { type: 'string' },
    subjects: { type: 'string' },
    parts: { type: 'string' },
    runs: { type: 'string' },
    tokens: { type: 'string' },
  },
});
const { publish, ...changes } = values;
const [change] = Object.keys(changes);
if (publish && change)
  refuse(`--publish measures the standard workload, so it cannot be used with --${change}.`);
if (publish || values.smoke) await checkPlaces();

const measures = choose('measure', MEASURES, positionals);
const subjects = choose('subject', SUBJECTS, values.subjects?.split(','));
const parts = choose('part', PARTS, values.parts?.split(',') ?? (values.runs ? ['load'] : undefined));
const standard = values.smoke ? SMOKE : FULL;
const sizes: Sizes = {
  ...standard,
  pace: {
    ...standard.pace,
    ...(values.runs !== undefined && { runs: values.runs.split(',').map((text) => toCount('--runs', text)) }),
    ...(values.tokens !== undefined && { tokens: toCount('--tokens', values.tokens) }),
  },
};

for (const name of measures) {
  const startedAt = performance.now();
  if (name === 'pace') {
    const results = await pace({ subjects, parts, sizes, profile: values.profile });
    console.log(`\n${paceTable(results, sizes.pace)}`);
    if (publish) await publishPace(results, sizes.pace);
  } else {
    const testbed = await startTestbed(values.profile);
    const figures = await INSTANT[name](testbed, sizes).finally(testbed.close);
    console.log(toTable(figures));
    // The Actions of single runs are in docs/temporal-cloud.md, which is written by hand.
    if (publish && name !== 'actions') await publishFigures(figures);
  }
  console.log(`\n${name} took ${((performance.now() - startedAt) / 1000).toFixed(0)} s.\n`);
}
