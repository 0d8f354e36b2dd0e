import { type Command, Option } from 'commander';
import { addConnectionFlags, JSON_FLAG, MAX_STEP } from '../../flags/common.js';
import { integerBetween } from '../../flags/parsers.js';

export function register(program: Command): void {
  const command = program
    .command('show')
    .description("show a run's status, usage, transcript and waits")
    .argument('<run>', "the run's id")
    .option('--events', 'print its event log instead, one event a line')
    .option('--follow', 'keep following until the run ends')
    .addOption(
      new Option('--step <n>', 'print what each model call of this step was sent, and said')
        .argParser(integerBetween(1, MAX_STEP))
        .conflicts(['events', 'follow', 'format']),
    )
    .addOption(
      new Option('--format <format>', 'print only the transcript, as JSON in this format')
        .choices(['perdure', 'pydantic-ai'])
        .conflicts('events'),
    )
    .option(...JSON_FLAG)
    .action(async (id, flags) => (await import('./show.js')).show(id, flags));
  addConnectionFlags(command);
}
