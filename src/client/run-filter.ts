/** Checks a filter on runs, and converts it to a query of the store. */
import { parseMetadata } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { type Duration, millisIn } from '../agent/types/policies.js';
import type { RunState } from '../agent/types/waits.js';
import { anyValue, isNonEmptyString, isOneOf, type OptionFields, rule } from '../schema/options.js';
import { timeAgo } from '../store/maintenance/deletion.js';
import type { RunQuery } from '../store/records/runs.js';
import type { RunFilter } from './bulk-types.js';

const STATES: RunState[] = ['running', 'waiting', 'completed', 'failed', 'cancelled'];

/** A time of day needs its zone, so that a filter means the same on every machine. */
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;

export const runFilterFields: OptionFields<RunFilter> = {
  agent: anyValue,
  state: rule(
    isOneOf(...STATES),
    ({ value }) => `state must be one of ${STATES.join(', ')}, but is "${value}".`,
    'invalid_input',
  ).optional(),
  parent: anyValue,
  metadata: anyValue,
  errorCode: rule(
    isNonEmptyString,
    'errorCode must be an error code, such as "model_failed".',
    'invalid_input',
  ).optional(),
  since: anyValue,
  until: anyValue,
};

/**
 * Converts a filter, and fixes its relative times at this moment. The query cannot select by `errorCode`, because a
 * run's failure may be encrypted. It selects the states that have a code, and the caller compares each run's code.
 */
export function toRunQuery(filter: RunFilter): Omit<RunQuery, 'limit'> {
  const { agent, parent, errorCode } = filter;
  const [since, until] = [parseTime('since', filter.since), parseTime('until', filter.until)];
  if (since && until && since >= until)
    throw new PerdureError('invalid_input', `since (${since}) must be earlier than until (${until}).`);
  const state = storedStatesOf(filter.state, errorCode);
  return { agent, state, parent, metadata: parseMetadata(filter.metadata ?? {}), since, until };
}

function storedStatesOf(state: RunFilter['state'], errorCode: RunFilter['errorCode']): RunQuery['state'] {
  // A run that Temporal has lost is shown as failed, but the store has it as live.
  if (errorCode === 'run_lost') return ['running', 'waiting'];
  return state ?? (errorCode && ['failed', 'cancelled']);
}

/** A number is refused, because it could be either a time or a duration. */
function parseTime(name: string, given: unknown): string | undefined {
  if (given === undefined) return undefined;
  const ago = typeof given === 'string' ? millisIn(given as Duration) : Number.NaN;
  if (ago >= 0) return timeAgo(ago);
  const time = given instanceof Date ? given : new Date(isIsoTime(given) ? given : Number.NaN);
  // Times are compared as text, which needs a year of four digits.
  if (time.getUTCFullYear() >= 0 && time.getUTCFullYear() <= 9999) return time.toISOString();
  throw new PerdureError(
    'invalid_input',
    `${name} must be how long ago, such as "2h", a date, or a time with its zone, such as "2026-03-01T09:00Z", but is "${String(given)}".`,
  );
}

/** `Date` would read February 30 as a day in March. */
function isIsoTime(given: unknown): given is string {
  const day = typeof given === 'string' && ISO_TIME.exec(given)?.[1];
  return Boolean(day && new Date(day).toJSON()?.startsWith(day));
}
