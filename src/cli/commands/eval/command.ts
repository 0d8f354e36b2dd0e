import { type Command, InvalidArgumentError, Option } from 'commander';
import { type DataFlags, filled, RAILS_FLAG, whole } from '../../flags/common.js';
import { labels, MODEL_FLAG } from '../../flags/run.js';

export interface EvalFlags extends DataFlags {
  agents?: string;
  rails?: string;
  agent?: string;
  export?: string;
  id?: string;
  remote?: boolean;
  repeats?: number;
  concurrency?: number;
  model?: string;
  baseline?: string;
  output?: string;
  /** As a share, as is `maxCostIncrease`. */
  minPassRate?: number;
  maxCostIncrease?: number;
}

export function addEvals(program: Command): void {
  program
    .command('eval')
    .description("run a dataset's cases, and score them; tools really run")
    .argument('<file>', 'a dataset in YAML, JSON or JSON Lines, or a module that exports an evaluation')
    .option('--agents <file>', 'for a dataset: the file that exports its agent', filled)
    .option(...RAILS_FLAG)
    .option('--agent <name>', 'for a dataset: which agent, in place of the one that it names', filled)
    .option('--export <name>', 'for a module: which of its evaluations', filled)
    .option('--id <id>', 'make it durable; with the same id again, resume it', filled)
    .addOption(
      new Option(
        '--remote',
        "with --id: host no worker, and use the task queue's, with their own tools",
      ).conflicts('agents'),
    )
    .option('--repeats <n>', 'how often to run each case (default: 1)', whole(1, 1000))
    .option('--concurrency <n>', 'runs at once (default: 4)', whole(1, 1000))
    .option(...MODEL_FLAG)
    .option('--baseline <file>', 'an earlier report, from which no case may regress', filled)
    .option(
      '--min-pass-rate <percent>',
      'the bar, such as 95% (default: 100%, or the baseline)',
      percent(100),
    )
    .option('--max-cost-increase <percent>', 'how much dearer than the baseline it may be', percent(100_000))
    .option('--output <file>', 'also write the report here, as JSON', filled)
    .option('--json', 'print the report as JSON')
    .addHelpText(
      'after',
      '\nExits with 0 when the bar is met, 2 when it is not, and 1 when it could not run.',
    )
    .action(async (file, flags) => (await import('./eval.js')).runEval(file, flags));

  program
    .command('dataset')
    .description("write a dataset from an agent's completed runs")
    .argument('<agent>', 'the name of an agent or a flow')
    .argument('<file>', 'where to write it: .yaml, .json or .jsonl')
    .argument('[runs...]', 'these runs, in place of the latest')
    .option('--metadata <name=value>', 'only runs with this label (repeatable)', labels)
    .option('--limit <n>', 'how many runs (default: 50)', whole(1, 10_000))
    .option('--force', 'replace a file that is there')
    .action(async (agent, file, runs, flags) =>
      (await import('../dataset.js')).writeDataset(agent, file, runs, flags),
    );
}

/** The sign is required, since a bare 0.9 or 1 could be a share or a percentage. */
function percent(most: number): (value: string) => number {
  return (value) => {
    const amount = /^\d+(\.\d+)?%$/.test(value) ? Number.parseFloat(value) : Number.NaN;
    if (amount <= most) return amount / 100;
    throw new InvalidArgumentError(`It must be from 0% to ${most}%, with the sign.`);
  };
}
