import { type RunRequest, toRequest } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import { toTemporalCron } from './cron.js';
import type { Overlap } from './schedule-types.js';

export const OVERLAPS = {
  skip: 'SKIP',
  'buffer-one': 'BUFFER_ONE',
  'buffer-all': 'BUFFER_ALL',
  'cancel-other': 'CANCEL_OTHER',
  'terminate-other': 'TERMINATE_OTHER',
  'allow-all': 'ALLOW_ALL',
} as const satisfies Record<Overlap, string>;

const MAX_ID_BYTES = 200;

export interface ScheduleInput {
  id: string;
  /** As the user wrote it. */
  cron: string;
  temporalCron: string;
  timeZone: string;
  overlap: Overlap;
  request: RunRequest;
}

function refuse(message: string): never {
  throw new PerdureError('invalid_input', message);
}

export function checkScheduleId(id: unknown): asserts id is string {
  const valid = typeof id === 'string' && id.trim() && id.isWellFormed() && !/\p{Cc}/u.test(id);
  if (!valid || Buffer.byteLength(id) > MAX_ID_BYTES)
    refuse(`A schedule's id must be text of 1 to ${MAX_ID_BYTES} bytes, with no control characters.`);
}

export function parseSchedule(agent: string, options: unknown): ScheduleInput {
  const { id, cron, timeZone = 'UTC', overlap = 'skip', ...input } = isObject(options) ? options : {};
  checkScheduleId(id);
  const temporalCron = toTemporalCron(cron);
  checkTimeZone(timeZone);
  if (typeof overlap !== 'string' || !Object.hasOwn(OVERLAPS, overlap))
    refuse(`overlap must be one of ${Object.keys(OVERLAPS).join(', ')}.`);
  const { metadata } = toRequest(agent, input);
  if ((metadata?.schedule ?? id) !== id)
    refuse('The metadata "schedule" is set for you, to the schedule\'s id.');
  const request = toRequest(agent, { ...input, metadata: { ...metadata, schedule: id } });
  return { id, cron: String(cron).trim(), temporalCron, timeZone, overlap: overlap as Overlap, request };
}

/** Temporal would take `Local` too, which is whatever zone its server is in. */
function checkTimeZone(timeZone: unknown): asserts timeZone is string {
  try {
    if (typeof timeZone === 'string' && new Intl.DateTimeFormat('en', { timeZone })) return;
  } catch {
    // It is refused below.
  }
  refuse(
    `The time zone ${JSON.stringify(timeZone)} is not known. Give an IANA name, such as "Europe/Paris".`,
  );
}
