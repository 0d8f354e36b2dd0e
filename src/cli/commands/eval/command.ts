import { type Command, InvalidArgumentError, Option } from 'commander';
import { RAILS_FLAG } from '../../flags/common.js';
import { integerBetween, nonEmpty } from '../../flags/parsers.js';
import { MODEL_FLAG } from '../../flags/run.js';

export function register(program: Command): void {
  program
    .command('eval')
    .description("run a dataset's cases, and score them; tools really run")
    .argument('<file>', 'a dataset in YAML, JSON or JSON Lines, or a module that exports an evaluation')
    .option('--agents <file>', 'for a dataset: the file that exports its agent', nonEmpty)
    .option(...RAILS_FLAG)
    .option('--agent <name>', 'for a dataset: which agent, in place of the one that it names', nonEmpty)
    .option('--export <name>', 'for a module: which of its evaluations', nonEmpty)
    .option('--id <id>', 'make it durable; with the same id again, resume it', nonEmpty)
    .addOption(
      new Option(
        '--remote',
        "with --id: host no worker, and use the task queue's, with their own tools",
      ).conflicts('agents'),
    )
    .option('--repeats <n>', 'how often to run each case (default: 1)', integerBetween(1, 1000))
    .option('--concurrency <n>', 'runs at once (default: 4)', integerBetween(1, 1000))
    .option(...MODEL_FLAG)
    .option('--baseline <file>', 'an earlier report, from which no case may regress', nonEmpty)
    .option(
      '--min-pass-rate <percent>',
      'the bar, such as 95% (default: 100%, or the baseline)',
      percentUpTo(100),
    )
    .option(
      '--max-cost-increase <percent>',
      'how much dearer than the baseline it may be',
      percentUpTo(100_000),
    )
    .option('--output <file>', 'also write the report here, as JSON', nonEmpty)
    .option('--json', 'print the report as JSON')
    .addHelpText(
      'after',
      '\nExits with 0 when the bar is met, 2 when it is not, and 1 when it could not run.',
    )
    .action(async (file, flags) => (await import('./eval.js')).runEval(file, flags));
}

/** Parses a percentage into a fraction. The sign is required, because a bare 0.9 or 1 could mean either. */
function percentUpTo(max: number): (value: string) => number {
  return (value) => {
    const amount = /^\d+(\.\d+)?%$/.test(value) ? Number.parseFloat(value) : Number.NaN;
    if (amount <= max) return amount / 100;
    throw new InvalidArgumentError(`It must be from 0% to ${max}%, with the sign.`);
  };
}
