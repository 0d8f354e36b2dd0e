import type { Client, ScheduleDescription, ScheduleHandle } from '@temporalio/client';
import type { RunRequest } from '../agent/define/schemas.js';
import { toRequest } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import { anyValue, optionsSchema, parseOrThrow } from '../schema/options.js';
import { MissingKeyError } from '../store/crypto/keyring.js';
import { digestOf } from '../store/records/runs.js';
import { priorityOf, type RunMemo, WORKFLOW_TYPE } from '../workflows/definitions.js';
import { toTemporalCron } from './cron.js';
import { pageLimitOption } from './listings.js';
import type { PageOptions } from './page-types.js';
import type { RunLookup } from './run-lookup.js';
import type { Overlap, Schedule, Schedules } from './schedule-types.js';
import { searchAttributesError } from './search-attributes.js';
import { inputFor } from './start.js';
import { findRejection } from './temporal-rejection.js';

/** The memo of a schedule's runs. It holds the cron's text, because Temporal stores only a compiled form. */
interface Memo {
  perdure?: RunMemo;
  perdureSchedule?: { agent: string; cron: string };
}

const DESCRIBED_AT_ONCE = 5;

const OVERLAPS = {
  skip: 'SKIP',
  'buffer-one': 'BUFFER_ONE',
  'buffer-all': 'BUFFER_ALL',
  'cancel-other': 'CANCEL_OTHER',
  'terminate-other': 'TERMINATE_OTHER',
  'allow-all': 'ALLOW_ALL',
} as const satisfies Record<Overlap, string>;

const MAX_ID_BYTES = 200;

interface ScheduleInput {
  id: string;
  /** As the user wrote it. */
  cron: string;
  temporalCron: string;
  timeZone: string;
  overlap: Overlap;
  request: RunRequest;
}

const listOptionsSchema = optionsSchema<PageOptions>({ limit: pageLimitOption, after: anyValue });

export function clientSchedules(lookup: RunLookup): Schedules {
  const { temporal } = lookup;

  /** Calls `use` with the schedule that has this id. A schedule that Perdure did not create counts as unknown. */
  async function withSchedule<T>(id: string, use: (handle: ScheduleHandle, found: Schedule) => Promise<T>) {
    checkScheduleId(id);
    return temporal.request(async (client) => {
      const handle = client.schedule.getHandle(id);
      try {
        const found = summarize(await handle.describe());
        if (found) return await use(handle, found);
      } catch (error) {
        if (error instanceof MissingKeyError) {
          const remedy = 'Without that key, remove it with `temporal schedule delete`.';
          throw new PerdureError(
            'store_mismatch',
            `Schedule "${id}" cannot be read. ${error.message} ${remedy}`,
          );
        }
        if (!isMissing(error)) throw error;
      }
      throw unknownScheduleError(id);
    });
  }
  const get = (id: string) => withSchedule(id, async (_, found) => found);

  return {
    async set(agent, options) {
      const input = parseSchedule(typeof agent === 'string' ? agent : agent?.name, options);
      await write(lookup, input);
      return get(input.id);
    },
    get,
    async list(options = {}) {
      parseOrThrow(listOptionsSchema, options, 'schedules.list');
      const { limit = 50, after = '' } = options;
      const ids = (await listIds(lookup)).filter((id) => id > after);
      const page: Schedule[] = [];
      // A schedule that was just deleted, or that is encrypted with another application's key, must not fail the
      // listing.
      const skipUnreadable = (error: PerdureError) =>
        error.code === 'unknown_schedule' || error.code === 'store_mismatch' ? [] : Promise.reject(error);
      while (ids.length && page.length < limit) {
        const some = ids.splice(0, Math.min(DESCRIBED_AT_ONCE, limit - page.length));
        page.push(...(await Promise.all(some.map((id) => get(id).catch(skipUnreadable)))).flat());
      }
      return page;
    },
    pause: (id) => withSchedule(id, (handle) => handle.pause('Paused with Perdure')),
    resume: (id) => withSchedule(id, (handle) => handle.unpause('Resumed with Perdure')),
    async trigger(id) {
      const { overlap } = await get(id);
      const advice = `Schedule "${id}" may have been triggered. Check its recent runs before you trigger it again.`;
      await temporal.change(
        ({ schedule }) =>
          schedule
            .getHandle(id)
            .trigger(OVERLAPS[overlap])
            .catch((error) => Promise.reject(isMissing(error) ? unknownScheduleError(id) : error)),
        ({ code, message }) => new PerdureError(code, `${advice} ${message}`),
      );
    },
    delete: (id) => withSchedule(id, (handle) => handle.delete()),
  };
}

async function write({ store, temporal }: RunLookup, input: ScheduleInput): Promise<void> {
  const { id, cron, temporalCron, timeZone, overlap, request } = input;
  // A large request stays pinned after the schedule is deleted, because one of its runs may still be waiting for a
  // worker.
  const args = [await inputFor(store, `schedule:${id}`, request)];
  const memo = {
    perdure: { store: store.id, digest: digestOf(request) },
    perdureSchedule: { agent: request.agent, cron },
  } satisfies Memo;

  async function createOrUpdate({ schedule }: Client, taskQueue: string): Promise<void> {
    const spec = { cronExpressions: [temporalCron], timezone: timeZone };
    const policies = { overlap: OVERLAPS[overlap] };
    const action = {
      type: 'startWorkflow' as const,
      workflowType: WORKFLOW_TYPE,
      workflowId: id,
      taskQueue,
      args,
      memo,
      staticSummary: request.agent,
      typedSearchAttributes: temporal.searchAttributesOf(request.agent, request.metadata),
      priority: priorityOf(request),
    };
    try {
      await schedule.create({ scheduleId: id, spec, action, policies });
    } catch (error) {
      if (!(error instanceof Error && error.name === 'ScheduleAlreadyRunning')) throw error;
      await schedule.getHandle(id).update((before) => {
        checkOwnership(before, store.id);
        return { ...before, spec, action, policies: { ...before.policies, ...policies } };
      });
    }
  }

  await temporal.request((client, { taskQueue, namespace }) =>
    createOrUpdate(client, taskQueue).catch((error) => {
      const aboutAttributes = searchAttributesError(error, namespace);
      if (aboutAttributes) throw aboutAttributes;
      // The SDK reports Temporal's rejection of a cron as a TypeError.
      const reason = error instanceof TypeError ? error.message : findRejection(error)?.reason;
      if (!reason) throw error;
      throw new PerdureError(
        'invalid_input',
        `Temporal refused the schedule "${cron}" in ${timeZone}: ${reason}.`,
      );
    }),
  );
}

/** Schedule ids are shared by the whole namespace, so another application may be using the same id. */
function checkOwnership({ scheduleId, action }: ScheduleDescription, store: string): void {
  const { perdure, perdureSchedule }: Memo = action.memo ?? {};
  if (!perdureSchedule)
    throw new PerdureError(
      'invalid_input',
      `The id "${scheduleId}" belongs to a schedule that Perdure did not make.`,
    );
  if (perdure?.store !== store) {
    throw new PerdureError(
      'store_mismatch',
      `Schedule "${scheduleId}" was set with another store. Use that store, or delete the schedule first.`,
    );
  }
}

/** Lists ids without decoding any payload, because another application's payloads may need a different codec. */
async function listIds({ temporal }: RunLookup): Promise<string[]> {
  const ids: string[] = [];
  let nextPageToken: Uint8Array | undefined;
  do {
    const page = await temporal.request(({ workflowService }, { namespace }) =>
      workflowService.listSchedules({ namespace, nextPageToken }),
    );
    for (const { scheduleId, info } of page.schedules)
      if (scheduleId && info?.workflowType?.name === WORKFLOW_TYPE) ids.push(scheduleId);
    nextPageToken = page.nextPageToken;
  } while (nextPageToken?.length);
  return ids.sort();
}

function summarize({
  scheduleId,
  action,
  spec,
  policies,
  state,
  info,
}: ScheduleDescription): Schedule | undefined {
  const { perdureSchedule }: Memo = action.memo ?? {};
  return (
    perdureSchedule && {
      id: scheduleId,
      ...perdureSchedule,
      timeZone: spec.timezone || 'UTC',
      overlap: (policies.overlap ?? 'SKIP').toLowerCase().replace('_', '-') as Overlap,
      taskQueue: action.taskQueue,
      paused: state.paused,
      nextAt: state.paused ? [] : info.nextActionTimes.map((time) => time.toISOString()),
      recentRuns: info.recentActions.map((taken) => taken.action.workflow.workflowId).reverse(),
    }
  );
}

function unknownScheduleError(id: string): PerdureError {
  return new PerdureError('unknown_schedule', `There is no schedule of runs with the id "${id}".`);
}

function isMissing(error: unknown): boolean {
  return error instanceof Error && error.name === 'ScheduleNotFoundError';
}

function invalidInput(message: string): never {
  throw new PerdureError('invalid_input', message);
}

function checkScheduleId(id: unknown): asserts id is string {
  const valid = typeof id === 'string' && id.trim() && id.isWellFormed() && !/\p{Cc}/u.test(id);
  if (!valid || Buffer.byteLength(id) > MAX_ID_BYTES)
    invalidInput(`A schedule's id must be text of 1 to ${MAX_ID_BYTES} bytes, with no control characters.`);
}

function parseSchedule(agent: string, options: unknown): ScheduleInput {
  const { id, cron, timeZone = 'UTC', overlap = 'skip', ...input } = isObject(options) ? options : {};
  checkScheduleId(id);
  const temporalCron = toTemporalCron(cron);
  checkTimeZone(timeZone);
  if (typeof overlap !== 'string' || !Object.hasOwn(OVERLAPS, overlap))
    invalidInput(`overlap must be one of ${Object.keys(OVERLAPS).join(', ')}.`);
  const { metadata } = toRequest(agent, input);
  if ((metadata?.schedule ?? id) !== id)
    invalidInput('The metadata "schedule" is set for you, to the schedule\'s id.');
  const request = toRequest(agent, { ...input, metadata: { ...metadata, schedule: id } });
  return { id, cron: String(cron).trim(), temporalCron, timeZone, overlap: overlap as Overlap, request };
}

/** Accepts only the names that `Intl` knows. Temporal would also accept `Local`, which means its server's time zone. */
function checkTimeZone(timeZone: unknown): asserts timeZone is string {
  try {
    if (typeof timeZone === 'string' && new Intl.DateTimeFormat('en', { timeZone })) return;
  } catch {
    // The error is thrown below.
  }
  invalidInput(
    `The time zone ${JSON.stringify(timeZone)} is not known. Give an IANA name, such as "Europe/Paris".`,
  );
}
