/** The form of `retry` and `cancel` that takes a filter in place of a run's id. */

import type { Command } from 'commander';
import type { BulkOptions, BulkOutcome, Client } from '../client.js';
import { withClient, withRunningTemporal } from './connection.js';
import { pluralize } from './display/format.js';
import { describeTally, drawProgressBar } from './display/progress-bar.js';
import { Screen } from './display/screen.js';
import { print, printJson, printNotice } from './display/streams.js';
import { type Columns, formatTable } from './display/table.js';
import type { CommonFlags } from './flags/common.js';
import { addFilterFlags, type FilterFlags, readFilterFlags } from './flags/run-filter.js';
import { invalidInput } from './input/arguments.js';
import { stopOnSignals } from './process/signals.js';

export interface BulkFlags extends CommonFlags, FilterFlags {
  all?: boolean;
  dryRun?: boolean;
}

interface BulkCommand {
  verb: 'retry' | 'cancel';
  /** The start of the sentence that counts the runs whose request Temporal has accepted. */
  requested: string;
  change(client: Client, options: BulkOptions): Promise<BulkOutcome[]>;
}

/** Outside a terminal, progress is a line at most this often. */
const PLAIN_PROGRESS_MS = 2000;

const COLUMNS: Columns<BulkOutcome> = {
  RUN: ({ id }) => id,
  AGENT: ({ agent }) => agent,
  RESULT: ({ status }) => status,
  NOTES: describeNotes,
};

/** These flags start a section of the help, so add the command's own flags first. */
export function addBulkFlags(command: Command): Command {
  return addFilterFlags(command.optionsGroup('Many runs, in place of an id:'))
    .option('--all', 'every run, with no filter')
    .option('--dry-run', 'list the runs, and change nothing');
}

/** Throws if a run's id comes with a flag for many runs. Above all, `--dry-run` must never be ignored. */
export function checkNoBulkFlags(flags: BulkFlags): void {
  const given = [...Object.values(readFilterFlags(flags)), flags.all, flags.dryRun];
  if (given.some((value) => value !== undefined))
    throw invalidInput("A run's id cannot be combined with a filter, --all or --dry-run.");
}

export async function changeMatchingRuns(flags: BulkFlags, command: BulkCommand): Promise<void> {
  const { all, dryRun } = flags;
  const filter = readFilterFlags(flags);
  if (!all && Object.values(filter).every((value) => value === undefined || value === null))
    throw invalidInput(`Say what to ${command.verb}: a run's id, a filter such as --agent NAME, or --all.`);
  const { signal } = stopOnSignals();
  const screen = new Screen();
  const outcomes = await withRunningTemporal(flags, (target) =>
    withClient(target, async (client) => {
      const onProgress = reportProgress(screen);
      const changed = await command.change(client, { ...filter, all, dryRun, signal, onProgress });
      if (changed.length === 0 && filter.errorCode) await suggestErrorCodes(client, flags);
      return changed;
    }),
  ).finally(() => screen.endText());

  if (flags.json) await printJson(outcomes);
  else if (outcomes.length) await print(formatTable(outcomes, COLUMNS));
  printNotice(summarize(outcomes, command, dryRun));
  signal.throwIfAborted();
  const failures = outcomes.filter((outcome) => outcome.status === 'failed');
  if (failures[0]) {
    const { id, error } = failures[0];
    throw new Error(
      `Could not ${command.verb} ${pluralize(failures.length, 'run')}. The first is "${id}": ${error.message}`,
    );
  }
}

function reportProgress(screen: Screen): BulkOptions['onProgress'] {
  let failed = 0;
  let printedAt = Number.NEGATIVE_INFINITY;
  return ({ done, total, outcome }) => {
    if (outcome?.status === 'failed') failed++;
    if (total === 0) return;
    if (screen.terminal) return drawProgressBar(screen, { done, total, failed });
    if (done < total && performance.now() - printedAt < PLAIN_PROGRESS_MS) return;
    printedAt = performance.now();
    screen.line(describeTally({ done, total, failed }));
  };
}

/** A misspelt error code matches nothing, which must not read as "nothing has failed". */
async function suggestErrorCodes(client: Client, { agent, metadata }: BulkFlags): Promise<void> {
  const latest = await client.runs({ agent, metadata, state: 'failed' });
  const codes = new Set(latest.flatMap(({ error }) => error?.code ?? []));
  if (codes.size) printNotice(`The latest failed runs have these error codes: ${[...codes].join(', ')}.`);
}

function summarize(outcomes: BulkOutcome[], { verb, requested }: BulkCommand, dryRun?: boolean): string {
  if (outcomes.length === 0) return 'No runs match.';
  const count = (wanted: BulkOutcome['status']) => outcomes.filter(({ status }) => status === wanted).length;
  const main = dryRun
    ? `Would ${verb} ${pluralize(count('selected'), 'run')}`
    : `${requested} ${pluralize(count('requested'), 'run')}`;
  const others = (['skipped', 'failed', 'stopped'] as const)
    .filter(count)
    .map((status) => `${count(status)} ${status === 'stopped' ? 'not tried' : status}`);
  return `${[main, ...others].join(', ')}.`;
}

function describeNotes(outcome: BulkOutcome): string {
  return [
    outcome.matchedSubAgent && `Its sub-agent ${outcome.matchedSubAgent} matched.`,
    outcome.status === 'skipped' && outcome.reason,
    outcome.status === 'failed' && outcome.error.message,
  ]
    .filter(Boolean)
    .join(' ');
}
