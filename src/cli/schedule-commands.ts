import { type Command, Option } from 'commander';
import { addConnectionFlags, addPageFlags, filled } from './flags/common.js';

const OVERLAPS = ['skip', 'buffer-one', 'buffer-all', 'cancel-other', 'terminate-other', 'allow-all'];

/** Declares `schedule`. */
export function addSchedules(program: Command): void {
  const load = () => import('./commands/schedule.js');
  const schedule = program
    .command('schedule')
    .description('start runs on a cron schedule')
    .usage('<command>')
    .helpCommand(false);
  const one = (name: string, description: string) =>
    schedule.command(name).description(description).argument('<id>', "the schedule's id");

  one('set', 'create a schedule, or replace it')
    .argument('<agent>', "the agent's or the flow's name")
    .argument('[prompt]', 'the prompt, or - to read it from standard input')
    .requiredOption('--cron <cron>', 'such as "0 9 * * MON-FRI", "@daily" or "@every 90m"', filled)
    .option('--time-zone <zone>', 'such as Europe/Paris (default: UTC)', filled)
    .addOption(
      new Option('--overlap <policy>', 'when the run before has not ended (default: skip)').choices(OVERLAPS),
    )
    .option('--context <json>', "each run's context, as JSON or @file")
    .option('--model <id>', "a model in place of the agent's", filled)
    .option('--instructions <text>', "added to the agent's instructions")
    .option('--options <json>', 'other start options, such as limits and metadata, as JSON or @file')
    .action(async (id, agent, prompt, flags) => (await load()).set(id, agent, prompt, flags));
  addPageFlags(schedule.command('list'))
    .description('list the schedules')
    .action(async (flags) => (await load()).list(flags));
  one('show', 'show a schedule and its last runs').action(async (id, flags) =>
    (await load()).show(id, flags),
  );
  for (const [verb, description] of [
    ['pause', 'start no runs until it is resumed'],
    ['resume', 'start runs again'],
    ['trigger', 'make a run due now'],
    ['delete', 'remove a schedule, and leave its runs'],
  ] as const) {
    one(verb, description).action(async (id, flags) => (await load()).act(verb, id, flags));
  }
  for (const command of schedule.commands) addConnectionFlags(command.option('--json', 'print JSON'));
}
