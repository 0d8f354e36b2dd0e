import { type Command, Option } from 'commander';
import { isObject } from '../../agent/types/json.js';
import type { Client, Schedule, ScheduleOptions } from '../../client.js';
import { withClient, withRunningTemporal } from '../connection.js';
import { formatTime } from '../display/format.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson } from '../display/streams.js';
import { type Columns, formatTable, printPage } from '../display/table.js';
import {
  addCommandGroup,
  addCommonFlagsToSubcommands,
  addPageFlags,
  type CommonFlags,
  type PageFlags,
} from '../flags/common.js';
import { nonEmpty } from '../flags/parsers.js';
import { REQUESTER_FLAG } from '../flags/people.js';
import { invalidInput, readJson, readPrompt } from '../input/arguments.js';

interface SetFlags
  extends CommonFlags,
    Pick<ScheduleOptions, 'cron' | 'timeZone' | 'overlap' | 'model' | 'instructions' | 'requester'> {
  context?: string;
  options?: string;
}

const COLUMNS: Columns<Schedule> = {
  SCHEDULE: ({ id }) => id,
  AGENT: ({ agent }) => agent,
  CRON: ({ cron }) => cron,
  ZONE: ({ timeZone }) => timeZone,
  OVERLAP: ({ overlap }) => overlap,
  NEXT: ({ paused, nextAt: [next = 'never'] }) => (paused ? 'paused' : formatTime(next)),
};
const OVERLAP_POLICIES = ['skip', 'buffer-one', 'buffer-all', 'cancel-other', 'terminate-other', 'allow-all'];
const PAST_TENSE = { pause: 'paused', resume: 'resumed', trigger: 'triggered', delete: 'deleted' };

export function register(program: Command): void {
  const schedule = addCommandGroup(program, 'schedule', 'start runs on a cron schedule');
  const addScheduleCommand = (name: string, description: string) =>
    schedule.command(name).description(description).argument('<id>', "the schedule's id");
  const addChangeCommand = (verb: keyof typeof PAST_TENSE, description: string) =>
    addScheduleCommand(verb, description).action((id, flags) => changeSchedule(verb, id, flags));

  addScheduleCommand('set', 'create a schedule, or replace it')
    .argument('<agent>', "the agent's or the flow's name")
    .argument('[prompt]', 'the prompt, or - to read it from standard input')
    .requiredOption('--cron <cron>', 'such as "0 9 * * MON-FRI", "@daily" or "@every 90m"', nonEmpty)
    .option('--time-zone <zone>', 'such as Europe/Paris (default: UTC)', nonEmpty)
    .addOption(
      new Option('--overlap <policy>', 'when the run before has not ended (default: skip)').choices(
        OVERLAP_POLICIES,
      ),
    )
    .option('--context <json>', "each run's context, as JSON or @file")
    .option('--model <id>', "a model in place of the agent's", nonEmpty)
    .option('--instructions <text>', "added to the agent's instructions")
    .option(...REQUESTER_FLAG)
    .option('--options <json>', 'other start options, such as limits and metadata, as JSON or @file')
    .action(setSchedule);
  addPageFlags(schedule.command('list')).description('list the schedules').action(listSchedules);
  addScheduleCommand('show', 'show a schedule and its last runs').action(showSchedule);
  addChangeCommand('pause', 'start no runs until it is resumed');
  addChangeCommand('resume', 'start runs again');
  addChangeCommand('trigger', 'make a run due now');
  addChangeCommand('delete', 'remove a schedule, and leave its runs');
  addCommonFlagsToSubcommands(schedule);
}

function withSchedules<T>(
  flags: CommonFlags,
  use: (schedules: Client['schedules']) => Promise<T>,
): Promise<T> {
  return withRunningTemporal(flags, (target) => withClient(target, (client) => use(client.schedules)));
}

async function setSchedule(
  id: string,
  agent: string,
  text: string | undefined,
  flags: SetFlags,
): Promise<void> {
  const others = flags.options === undefined ? {} : await readJson('--options', flags.options);
  if (!isObject(others)) throw invalidInput('--options must be a JSON object.');
  const { cron, timeZone, overlap, model, instructions, requester } = flags;
  const prompt = text === undefined ? undefined : await readPrompt(text);
  const context = flags.context === undefined ? undefined : await readJson('--context', flags.context);
  const flagged = Object.entries({ timeZone, overlap, model, instructions, requester, prompt, context });
  const options = {
    ...others,
    ...Object.fromEntries(flagged.filter(([, value]) => value !== undefined)),
    id,
    cron,
  };
  await printSchedule(await withSchedules(flags, (schedules) => schedules.set(agent, options)), flags);
}

async function showSchedule(id: string, flags: CommonFlags): Promise<void> {
  await printSchedule(await withSchedules(flags, (schedules) => schedules.get(id)), flags);
}

async function listSchedules(flags: CommonFlags & PageFlags): Promise<void> {
  const { limit, after } = flags;
  const page = await withSchedules(flags, (schedules) => schedules.list({ limit, after }));
  await printPage(page, flags, {
    format: (items) => formatTable(items, COLUMNS),
    empty: 'No schedules.',
    cursor: ({ id }) => id,
  });
}

async function changeSchedule(verb: keyof typeof PAST_TENSE, id: string, flags: CommonFlags): Promise<void> {
  await withSchedules(flags, (schedules) => schedules[verb](id));
  if (flags.json) await printJson({ id, status: PAST_TENSE[verb] });
  else await print(`Schedule ${safeLine(id)} is ${PAST_TENSE[verb]}.`);
}

function printSchedule(schedule: Schedule, flags: CommonFlags): Promise<boolean> {
  if (flags.json) return printJson(schedule);
  const runs = schedule.recentRuns.map((id) => `  ${safeLine(id)}`);
  return print(
    [formatTable([schedule], COLUMNS), ...(runs.length ? ['', 'Last runs:', ...runs] : [])].join('\n'),
  );
}
