import { type Command, Option } from 'commander';
import type { Metadata } from '../../agent/define/run-settings.js';
import type { RunState } from '../../agent/types/waits.js';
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
import { nonEmpty, parseMetadataFlag } from '../flags/parsers.js';

interface RunsFlags extends CommonFlags, PageFlags {
  agent?: string;
  state?: RunState;
  /** Commander sets `false` for `--no-parent`. */
  parent?: string | false;
  metadata?: Metadata;
}

const STATES: RunState[] = ['running', 'waiting', 'completed', 'failed', 'cancelled'];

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
  const command = addPageFlags(program.command('runs'))
    .description('list runs, newest first')
    .option('--agent <name>', 'only runs of this agent', nonEmpty)
    .addOption(new Option('--state <state>', 'only runs in this state').choices(STATES))
    .option('--parent <run>', 'only the sub-agents right below this run', nonEmpty)
    .option('--no-parent', 'no sub-agents')
    .option(
      '--metadata <name=value>',
      'only runs with this label, their own or on a step (repeatable)',
      parseMetadataFlag,
    )
    .option(...JSON_FLAG)
    .action(listRuns);
  addConnectionFlags(command);
}

async function listRuns(flags: RunsFlags): Promise<void> {
  const { agent, state, metadata, limit, after } = flags;
  const parent = flags.parent === false ? null : flags.parent;
  const page = await withDirectClient(flags, (client) =>
    client.runs({ agent, state, parent, metadata, limit, after }),
  );
  await printPage(page, flags, {
    format: (runs) => formatTable(runs, COLUMNS, { STATE: (run) => STATE_STYLES[run.state] }),
    empty: 'No runs.',
    cursor: ({ id }) => id,
  });
}

/** Describes what kind of run this is, and how it relates to other runs. */
function describeNotes(run: RunSummary): string {
  const { parent, forkOf, handedTo } = run;
  return [
    describeRunKind(run),
    parent && `sub-agent of ${parent}`,
    forkOf && `fork of ${forkOf.runId} from step ${forkOf.from}`,
    handedTo && `handed off to ${handedTo}`,
  ]
    .filter(Boolean)
    .join('; ');
}
