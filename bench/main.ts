/** npm run bench -- [MEASURE…] [--smoke] [--publish] */
import { readFile, writeFile } from 'node:fs/promises';
import { parseArgs } from 'node:util';
import { recovery, tokens } from './delays.js';
import { type Figure, FULL, type Sizes, SMOKE } from './figures.js';
import { listings } from './listings.js';
import { longRuns, memory } from './long-runs.js';
import { toChart, toTable, withRows } from './report.js';
import { speed } from './speed.js';
import { startUp } from './start-up.js';
import { path, startTestbed, type Testbed } from './testbed.js';

async function speedWhenTuned(testbed: Testbed, sizes: Sizes): Promise<Figure[]> {
  return (await speed(testbed, sizes)).map((figure) => ({ ...figure, name: `Tuned server: ${figure.name}` }));
}

const MEASURES = new Map(
  Object.entries({
    speed,
    'speed-tuned': speedWhenTuned,
    tokens,
    recovery,
    'start-up': startUp,
    'long-runs': longRuns,
    listings,
    memory,
  }),
);

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { smoke: { type: 'boolean' }, publish: { type: 'boolean' } },
});
// `speed-tuned` runs the code of `speed`, so it would add nothing to a smoke run.
const defaults = [...MEASURES.keys()].filter((name) => !(values.smoke && name === 'speed-tuned'));
const names = positionals.length ? positionals : defaults;
const unknown = names.find((name) => !MEASURES.has(name));
if (unknown)
  throw new Error(`There is no measure "${unknown}". The measures are ${[...MEASURES.keys()].join(', ')}.`);
if (values.publish && values.smoke)
  throw new Error('The figures of a smoke run mean nothing, and are not published.');

for (const name of names) {
  const testbed = await startTestbed(name === 'speed');
  const figures =
    (await MEASURES.get(name)?.(testbed, values.smoke ? SMOKE : FULL).finally(testbed.close)) ?? [];
  console.log(`${toTable(figures)}\n`);
  if (!values.publish) continue;
  const page = path('../docs/benchmark.md');
  await writeFile(page, withRows(await readFile(page, 'utf8'), figures));
  if (name === 'speed') await writeFile(path('../docs/benchmark.svg'), toChart(figures));
}
