/** The flags that many commands share. Each `…_FLAG` constant holds the arguments for `Command.option`. */

import type { Command } from 'commander';
import type { Duration } from '../../agent/types/policies.js';
import { integerBetween, nonEmpty, parseDurationFlag } from './parsers.js';

export interface ConnectionFlags {
  address?: string;
  namespace?: string;
  taskQueue?: string;
  store?: string;
  home?: string;
}

export interface CommonFlags extends ConnectionFlags {
  json?: boolean;
}

export interface TimeoutFlags extends CommonFlags {
  timeout?: Duration;
}

export interface PageFlags {
  limit: number;
  after?: string;
}

export const HTTP_PORT = 8420;
export const MAX_STEP = 2 ** 31 - 1;
export const JSON_FLAG = ['--json', 'print JSON'] as const;
export const AGENTS_FILE_ARGUMENT = [
  '<file>',
  'a module that exports agents, a profile, or a folder of profiles',
] as const;
export const DEPLOYMENT_FLAG = [
  '--deployment <name>',
  "the deployment's name (PERDURE_DEPLOYMENT)",
  nonEmpty,
] as const;
export const RAILS_FLAG = [
  '--rails <file>',
  'the module that says what profiles may use (PERDURE_RAILS)',
  nonEmpty,
] as const;
export const TIMEOUT_FLAG = [
  '--timeout <duration>',
  'how long to wait for a worker before reporting "queued" (default: 5s)',
  parseDurationFlag,
] as const;

/** Add these flags last. They start a section of the help, which takes in every flag that is added after them. */
export function addConnectionFlags(command: Command): Command {
  return command
    .optionsGroup('Connection:')
    .option('--address <host:port>', "Temporal's address (TEMPORAL_ADDRESS)", nonEmpty)
    .option('--namespace <name>', "Temporal's namespace (TEMPORAL_NAMESPACE)", nonEmpty)
    .option('--task-queue <name>', 'the task queue (PERDURE_TASK_QUEUE)', nonEmpty)
    .option('--store <path>', 'a SQLite file or a postgres:// URL (PERDURE_STORE)', nonEmpty)
    .option('--home <folder>', 'where local state is kept (PERDURE_HOME)', nonEmpty);
}

export function addPageFlags(command: Command): Command {
  return command
    .option('--limit <n>', 'how many to list', integerBetween(1, 1000), 50)
    .option('--after <id>', 'the last id of the page before', nonEmpty);
}

/** Adds `--json` and the connection flags to each subcommand of a group, so that the subcommand's help lists them. */
export function addCommonFlagsToSubcommands(group: Command): void {
  for (const command of group.commands) addConnectionFlags(command.option(...JSON_FLAG));
}

/** Adds a command that only holds subcommands, such as `memory`. */
export function addCommandGroup(program: Command, name: string, description: string): Command {
  return program.command(name).description(description).usage('<command>').helpCommand(false);
}
