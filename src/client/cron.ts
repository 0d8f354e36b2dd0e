/**
 * Temporal validates a cron's syntax. This file handles the expressions that Temporal would read differently from cron.
 */
import { PerdureError } from '../agent/types/errors.js';

const MAX_CHARACTERS = 500;
const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const WEEKDAYS = ['sunday', 'monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday'];
/** The last day (`L`, `L-2`, `5L`) and the nearest working day (`15W`, `LW`), as Quartz and AWS write them. */
const RELATIVE_DAY = /^(\d*L|L-\d+|L?W|\d+W|[a-z]{3}L)$/i;

function invalidInput(message: string): never {
  throw new PerdureError('invalid_input', message);
}

/** Checks a cron, and returns the expression that makes Temporal fire at its times. */
export function toTemporalCron(cron: unknown): string {
  if (typeof cron !== 'string' || !cron.trim() || cron.length > MAX_CHARACTERS)
    invalidInput(`A schedule needs a cron of up to ${MAX_CHARACTERS} characters, such as "0 9 * * *".`);
  if (/^\s*(CRON_)?TZ=/.test(cron)) invalidInput('Give the time zone by itself, and not in the cron.');
  // Temporal treats everything after a "#" as a comment, so MON#2 would fire on every Monday.
  if (cron.includes('#'))
    invalidInput(
      `The cron "${cron}" has a "#", which Temporal cannot read as the nth weekday of a month. ` +
        'For the second Monday, write "0 9 8-14 * MON".',
    );
  if (cron.trim().startsWith('@')) return cron.trim();

  const fields = cron.trim().split(/\s+/);
  // Temporal reads a sixth field as the year, where most libraries read the first as seconds.
  if (fields.length !== 5)
    invalidInput(
      `The cron "${cron}" must have five fields: minute, hour, day of the month, month and day of the week.`,
    );
  const [days = '', months = '', weekdays = ''] = fields
    .slice(2)
    .map((field) => (field === '?' ? '*' : field));
  const relative = `${days},${weekdays}`.split(',').find((item) => RELATIVE_DAY.test(item));
  if (relative)
    invalidInput(
      `The cron "${cron}" has "${relative}". Temporal cannot fire on a last day or a nearest weekday.`,
    );
  if (isImpossibleDate(days, months)) invalidInput(`The cron "${cron}" names a day that never comes.`);
  if (mayMeanEitherDay(days, weekdays)) {
    process.emitWarning(
      `The cron "${cron}" fires only when the day of the month and the day of the week both match. ` +
        'A crontab would fire when either does. For that, set two schedules.',
      'PerdureWarning',
    );
  }
  return [...fields.slice(0, 2), days, months, weekdays.split(',').map(listWeekdays).join(',')].join(' ');
}

function isImpossibleDate(days: string, months: string): boolean {
  const earliest = Math.min(...days.split(',').map((day) => Number.parseInt(day, 10)));
  const lengths = months.split(',').map((month) => {
    const number = MONTHS.indexOf(month.toLowerCase()) + 1 || Number(month);
    return new Date(Date.UTC(2024, number, 0)).getUTCDate();
  });
  return earliest <= 31 && earliest > Math.max(...lengths);
}

/**
 * Whether cron would fire when either day field matches, where Temporal requires both. Cron also requires both when a
 * field starts with `*`. A span of seven days is the idiom for the nth weekday, so it gets no warning.
 */
function mayMeanEitherDay(days: string, weekdays: string): boolean {
  const [, first, last] = /^(\d+)-(\d+)$/.exec(days) ?? [];
  return !days.startsWith('*') && !weekdays.startsWith('*') && Number(last) - Number(first) !== 6;
}

/**
 * Rewrites a range of weekdays as a list. Temporal drops Sunday from `1-7` and `1/1`, and rejects a range that reaches
 * the end of the week by name, such as `Mon-Sun`. Any other item is returned unchanged, for Temporal to validate.
 */
function listWeekdays(item: string): string {
  const [, from, to, step] = /^(\w+)(?:-(\w+))?(?:\/(0*[1-9]\d*))?$/.exec(item) ?? [];
  if (!from || (!to && !step)) return item;
  const [first, last] = [weekdayNumber(from), to ? weekdayNumber(to) : 7];
  if (first === undefined || last === undefined) return item;
  const listed: number[] = [];
  for (let day = first; day <= (last < first ? last + 7 : last); day += Number(step ?? 1))
    listed.push(day % 7);
  return [...new Set(listed)].join(',');
}

/** Like Temporal, this function accepts the first two or more letters of a weekday's name. */
function weekdayNumber(text: string): number | undefined {
  if (/^0*[0-7]$/.test(text)) return Number(text);
  const number = WEEKDAYS.findIndex((name) => name.startsWith(text.toLowerCase()));
  return text.length > 1 && number >= 0 ? number : undefined;
}
