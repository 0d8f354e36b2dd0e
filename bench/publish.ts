/** Writes figures into the docs. Each place is found by the words that it starts with. */
import { execFile } from 'node:child_process';
import { readFile, writeFile } from 'node:fs/promises';
import { availableParallelism, cpus } from 'node:os';
import { promisify } from 'node:util';
import { findTemporal } from '../dist/temporal/embedded/binary.js';
import type { Figure, Sizes } from './figures.js';
import type { PaceResults } from './pace/pace.js';
import { headline, paceBars, paceTable } from './pace/report.js';
import { toChart, withRows } from './report.js';
import { path } from './testbed.js';

const PAGE = path('../docs/benchmark.md');
const PLACES = {
  paceTable: { file: PAGE, pattern: /^\| At a real model's pace \|.*(\n\|.*)+/m },
  table: { file: PAGE, pattern: /^\| Measure \|.*(\n\|.*)+/m },
  machine: { file: PAGE, pattern: /^The machine has .*/m },
  headline: { file: path('../README.md'), pattern: /^- On two cores\b.*(\n {2}.*)*/m },
};

/** Throws if a place is missing, so that no measurement is made in vain. */
export async function checkPlaces(): Promise<void> {
  for (const { file, pattern } of Object.values(PLACES)) {
    if (!pattern.test(await readFile(file, 'utf8')))
      throw new Error(`The figures cannot be published, because nothing in ${file} matches ${pattern}.`);
  }
}

async function rewrite(place: keyof typeof PLACES, replace: (old: string) => string): Promise<void> {
  const { file, pattern } = PLACES[place];
  await writeFile(file, (await readFile(file, 'utf8')).replace(pattern, replace));
}

export const publishFigures = (figures: readonly Figure[]) =>
  rewrite('table', (old) => withRows(old, figures));

export async function publishPace(results: PaceResults, sizes: Sizes['pace']): Promise<void> {
  await rewrite('paceTable', () => paceTable(results, sizes));
  await rewrite('headline', () => headline(results, sizes.runs));
  await writeFile(path('../docs/benchmark.svg'), toChart(paceBars(results, sizes.runs)));

  const { stdout } = await promisify(execFile)(await findTemporal(), ['--version']);
  const versions = `Node ${process.versions.node} and Temporal's server ${/Server ([\d.]+)/.exec(stdout)?.[1]}`;
  await rewrite(
    'machine',
    () => `The machine has ${availableParallelism()} cores (${cpus()[0]?.model}), ${versions}.`,
  );
}
