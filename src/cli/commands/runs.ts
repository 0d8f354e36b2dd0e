import type { Command } from 'commander';
import type { RunSummary } from '../../client.js';
import { withDirectClient } from '../connection.js';
import { describeCost, formatTime } from '../display/format.js';
import { describeRunKind, STATE_STYLES } from '../display/runs.js';
import { type Columns, formatTable, printPage } from '../display/table.js';
import {
  addConnectionFlags,
  addPageFlags,
  type CommonFlags,
  JSON_FLAG,
  type PageFlags,
} from '../flags/common.js';
import { addFilterFlags, type FilterFlags, readFilterFlags } from '../flags/run-filter.js';

type RunsFlags = CommonFlags & PageFlags & FilterFlags;

const COLUMNS: Columns<RunSummary> = {
  RUN: ({ id }) => id,
  AGENT: ({ agent }) => agent,
  STATE: ({ state }) => state,
  STEP: ({ step }) => step,
  COST: ({ usage }) => describeCost(usage) ?? '-',
  STARTED: ({ startedAt }) => formatTime(startedAt),
  NOTES: describeNotes,
};

export function register(program: Command): void {
  const command = addFilterFlags(addPageFlags(program.command('runs')))
    .description('list runs, newest first')
    .option(...JSON_FLAG)
    .action(listRuns);
  addConnectionFlags(command);
}

async function listRuns(flags: RunsFlags): Promise<void> {
  const { limit, after } = flags;
  const page = await withDirectClient(flags, (client) =>
    client.runs({ ...readFilterFlags(flags), limit, after }),
  );
  await printPage(page, flags, {
    format: (runs) => formatTable(runs, COLUMNS, { STATE: (run) => STATE_STYLES[run.state] }),
    empty: 'No runs.',
    cursor: ({ id }) => id,
  });
}

/** Describes what kind of run this is, and how it relates to other runs. */
function describeNotes(run: RunSummary): string {
  const { parent, forkOf, handedTo, compensation } = run;
  return [
    describeRunKind(run),
    parent && `sub-agent of ${parent}`,
    forkOf && `fork of ${forkOf.runId} from step ${forkOf.from}`,
    handedTo && `handed off to ${handedTo}`,
    compensation && `compensation ${compensation}`,
  ]
    .filter(Boolean)
    .join('; ');
}
