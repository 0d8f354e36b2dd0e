import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Deployment } from '../worker.js';
import { addConnectionFlags, filled, repeated, whole } from './flags/common.js';

export interface VersionFlags {
  deployment?: string;
  buildId?: string;
  behavior?: Deployment['behavior'];
}

const NAME_FLAG = ['--deployment <name>', "the deployment's name (PERDURE_DEPLOYMENT)", filled] as const;

export function addVersionFlags(worker: Command): void {
  const behavior = 'whether runs move to the current version (PERDURE_DEPLOYMENT_BEHAVIOR, or auto-upgrade)';
  worker
    .optionsGroup('Version:')
    .option(...NAME_FLAG)
    .option('--build-id <id>', 'the version of this code (PERDURE_BUILD_ID)', filled)
    .addOption(new Option('--behavior <behavior>', behavior).choices(['auto-upgrade', 'pinned']));
}

/** Declares `deploy` and `replay`. */
export function addDeploying(program: Command): void {
  for (const command of [...addDeploy(program).commands, addReplay(program)])
    addConnectionFlags(command.option('--json', 'print JSON'));
}

function addDeploy(program: Command): Command {
  const load = () => import('./commands/deploy.js');
  const deploy = program
    .command('deploy')
    .description('choose which version of the workers gets the runs')
    .usage('<command>')
    .helpCommand(false);
  const changing = (name: string, description: string) =>
    deploy
      .command(name)
      .description(description)
      .option(...NAME_FLAG)
      .option('--force', 'even if the version has no worker up, or lacks a task queue that is in use');

  deploy
    .command('list')
    .description('list the versions, newest first')
    .option(...NAME_FLAG)
    .action(async (flags) => (await load()).list(flags));
  changing('promote', 'make a version current')
    .argument('<build-id>', 'the version', filled)
    .action(async (buildId, flags) => (await load()).promote(buildId, flags));
  changing('ramp', 'give a version a share of the runs')
    .argument('<build-id>', 'the version', filled)
    .argument('<percent>', 'its share, from 0 to 100', percent)
    .action(async (buildId, share, flags) => (await load()).ramp(buildId, share, flags));
  changing('rollback', 'end the ramp, or else make the previous version current').action(async (flags) =>
    (await load()).rollback(flags),
  );
  return deploy;
}

function addReplay(program: Command): Command {
  return program
    .command('replay')
    .description('check that open runs can go on under the installed code')
    .argument('[file]', 'the file that exports the flows, to check their runs too', filled)
    .option(
      '--query <filter>',
      "the workflows that match this filter of Temporal's, in place of the open ones",
      filled,
    )
    .option('--limit <n>', 'check no more than this many', whole(1, 1_000_000_000))
    .option('--pinned', 'also check runs that are pinned to their version')
    .addOption(
      new Option('--history <path>', 'a saved history or a folder of them, with no server (repeatable)')
        .argParser(repeated)
        .conflicts(['query', 'limit', 'pinned']),
    )
    .action(async (file, flags) => (await import('./commands/replay.js')).replayRuns(file, flags));
}

function percent(value: string): number {
  const number = Number(/^(\d+(\.\d\d?)?)%?$/.exec(value)?.[1]);
  if (number <= 100) return number;
  throw new InvalidArgumentError('It must be a number from 0 to 100, with at most two decimals.');
}
