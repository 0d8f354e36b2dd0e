/** The flags that select runs, which `runs`, `retry` and `cancel` share. */

import { type Command, Option } from 'commander';
import type { RunState } from '../../agent/types/waits.js';
import type { RunFilter } from '../../client.js';
import { nonEmpty, parseMetadataFlag } from './parsers.js';

export interface FilterFlags extends Omit<RunFilter, 'parent'> {
  /** Commander sets `false` for `--no-parent`. */
  parent?: string | false;
}

const STATES: RunState[] = ['running', 'waiting', 'completed', 'failed', 'cancelled'];

export function addFilterFlags(command: Command): Command {
  return command
    .option('--agent <name>', 'only runs of this agent', nonEmpty)
    .addOption(new Option('--state <state>', 'only runs in this state').choices(STATES))
    .option('--parent <run>', 'only the sub-agents right below this run', nonEmpty)
    .option('--no-parent', 'no sub-agents')
    .option(
      '--metadata <name=value>',
      'only runs with this label, their own or on a step (repeatable)',
      parseMetadataFlag,
    )
    .option('--error-code <code>', 'only runs that ended with this code, such as model_failed', nonEmpty)
    .option(
      '--since <time>',
      'only runs that ended, or else started, since then: 2h or 2026-03-01T09:00Z',
      nonEmpty,
    )
    .option('--until <time>', 'only runs that ended, or else started, before then', nonEmpty);
}

export function readFilterFlags(flags: FilterFlags): RunFilter {
  const { agent, state, parent, metadata, errorCode, since, until } = flags;
  return { agent, state, parent: parent === false ? null : parent, metadata, errorCode, since, until };
}
