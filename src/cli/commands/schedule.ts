import { isObject } from '../../agent/types/json.js';
import type { Client, Schedule, ScheduleOptions } from '../../client.js';
import { withClient, withSignalLink } from '../connection.js';
import { toSecond } from '../display/layout.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson } from '../display/streams.js';
import { type Listing, printListing, tableOf } from '../display/table.js';
import type { DataFlags, PageFlags } from '../flags/common.js';
import { invalid, readJson, readPrompt } from '../input/arguments.js';

interface SetFlags
  extends DataFlags,
    Pick<ScheduleOptions, 'cron' | 'timeZone' | 'overlap' | 'model' | 'instructions'> {
  context?: string;
  options?: string;
}

const COLUMNS: Listing<Schedule>['columns'] = {
  SCHEDULE: ({ id }) => id,
  AGENT: ({ agent }) => agent,
  CRON: ({ cron }) => cron,
  ZONE: ({ timeZone }) => timeZone,
  OVERLAP: ({ overlap }) => overlap,
  NEXT: ({ paused, nextAt: [next = 'never'] }) => (paused ? 'paused' : toSecond(next)),
};
const DONE = { pause: 'paused', resume: 'resumed', trigger: 'triggered', delete: 'deleted' };

function withSchedules<T>(flags: DataFlags, use: (schedules: Client['schedules']) => Promise<T>): Promise<T> {
  return withSignalLink(flags, (link) => withClient(link, (client) => use(client.schedules)));
}

export async function set(
  id: string,
  agent: string,
  text: string | undefined,
  flags: SetFlags,
): Promise<void> {
  const others = flags.options === undefined ? {} : await readJson('--options', flags.options);
  if (!isObject(others)) throw invalid('--options must be a JSON object.');
  const { cron, timeZone, overlap, model, instructions } = flags;
  const prompt = text === undefined ? undefined : await readPrompt(text);
  const context = flags.context === undefined ? undefined : await readJson('--context', flags.context);
  const flagged = Object.entries({ timeZone, overlap, model, instructions, prompt, context });
  const options = {
    ...others,
    ...Object.fromEntries(flagged.filter(([, value]) => value !== undefined)),
    id,
    cron,
  };
  await printOne(await withSchedules(flags, (schedules) => schedules.set(agent, options)), flags);
}

export async function show(id: string, flags: DataFlags): Promise<void> {
  await printOne(await withSchedules(flags, (schedules) => schedules.get(id)), flags);
}

export async function list(flags: DataFlags & PageFlags): Promise<void> {
  const { limit, after } = flags;
  const page = await withSchedules(flags, (schedules) => schedules.list({ limit, after }));
  await printListing(page, flags, { columns: COLUMNS, empty: 'No schedules.', cursor: ({ id }) => id });
}

export async function act(verb: keyof typeof DONE, id: string, flags: DataFlags): Promise<void> {
  await withSchedules(flags, (schedules) => schedules[verb](id));
  if (flags.json) await printJson({ id, status: DONE[verb] });
  else await print(`Schedule ${safeLine(id)} is ${DONE[verb]}.`);
}

function printOne(schedule: Schedule, flags: DataFlags): Promise<boolean> {
  if (flags.json) return printJson(schedule);
  const runs = schedule.recentRuns.map((id) => `  ${safeLine(id)}`);
  return print(
    [tableOf([schedule], COLUMNS), ...(runs.length ? ['', 'Last runs:', ...runs] : [])].join('\n'),
  );
}
