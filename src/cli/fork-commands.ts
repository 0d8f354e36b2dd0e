import { type Command, Option } from 'commander';
import { filled, JSON_FLAG, MAX_STEP, whole } from './flags/common.js';
import { addHostingFlags, addPair, LIMIT_FLAG, METADATA_FLAG, MODEL_FLAG } from './flags/run.js';

/** Declares `fork`, `retry` and `diff`. */
export function addSecondTries(program: Command): void {
  const load = () => import('./commands/fork.js');
  const fork = program
    .command('fork')
    .description('start a new run from a step of another')
    .argument('<run>', 'the id of the run to fork')
    .option('--from <step>', 'the first step to take anew (default: the last)', whole(1, MAX_STEP))
    .option('--id <id>', "the fork's id; with the same id and flags, attach to that fork", filled)
    .option(...MODEL_FLAG)
    .option('--instructions <text>', "in place of the agent's instructions")
    .option(
      '--result <call-id=json>',
      'another result for an earlier call, as JSON or @file (repeatable)',
      (given, earlier: Record<string, string> = {}) => addPair(given, earlier, (json) => json),
    )
    .addOption(
      new Option('--recorded', 'run no tool: calls get the results that they had').conflicts([
        'recordedOrLive',
        'live',
      ]),
    )
    .addOption(
      new Option('--recorded-or-live', 'run only the calls that have no such result').conflicts('live'),
    )
    .option('--live', 'run every call, also in a fork of a recorded fork')
    .option(...METADATA_FLAG)
    .action(async (id, flags) => (await load()).fork(id, flags));

  const retry = program
    .command('retry')
    .description('resume a failed run at the step that failed')
    .argument('<run>', "the run's id")
    .action(async (id, flags) => (await load()).retry(id, flags));

  for (const command of [fork, retry]) {
    command
      .option(...LIMIT_FLAG)
      .option('--detach', "print the run's id and return")
      .option('--json', 'print { id, output, usage }');
    addHostingFlags(command);
  }

  program
    .command('diff')
    .description('show where two runs part')
    .argument('<a>', "a run's id")
    .argument('<b>', "another run's id")
    .option(...JSON_FLAG)
    .action(async (a, b, flags) => (await import('./commands/steps.js')).diff(a, b, flags));
}
