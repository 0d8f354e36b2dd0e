import type { Client, ScheduleDescription, ScheduleHandle } from '@temporalio/client';
import { anyValue, optionsSchema } from '../agent/define/options.js';
import { parseOrThrow } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { MissingKeyError } from '../store/crypto/keyring.js';
import { digestOf } from '../store/records/runs.js';
import { priorityOf, type RunMemo, WORKFLOW_TYPE } from '../workflows/definitions.js';
import { pageLimitOption } from './listings.js';
import { refusalIn } from './refusals.js';
import type { RunLookup } from './run-lookup.js';
import { checkScheduleId, OVERLAPS, parseSchedule, type ScheduleInput } from './schedule-input.js';
import type { Overlap, Schedule, Schedules } from './schedule-types.js';
import { inputFor } from './start.js';
import type { PageOptions } from './types.js';

/** The memo of a schedule's runs. Temporal keeps a cron only in its compiled form, so the text is kept here. */
interface Memo {
  perdure?: RunMemo;
  perdureSchedule?: { agent: string; cron: string };
}

const DESCRIBED_AT_ONCE = 5;

const listOptionsSchema = optionsSchema<PageOptions>({ limit: pageLimitOption, after: anyValue });

export function clientSchedules(lookup: RunLookup): Schedules {
  const { temporal } = lookup;

  /** A schedule that something else made is never touched. */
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
      throw new PerdureError('unknown_schedule', `There is no schedule of runs with the id "${id}".`);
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
      // One that is under another's key is that one's, and must not hide the rest.
      const unlessGone = (error: PerdureError) =>
        error.code === 'unknown_schedule' || error.code === 'store_mismatch' ? [] : Promise.reject(error);
      while (ids.length && page.length < limit) {
        const some = ids.splice(0, Math.min(DESCRIBED_AT_ONCE, limit - page.length));
        page.push(...(await Promise.all(some.map((id) => get(id).catch(unlessGone)))).flat());
      }
      return page;
    },
    pause: (id) => withSchedule(id, (handle) => handle.pause('Paused with Perdure')),
    resume: (id) => withSchedule(id, (handle) => handle.unpause('Resumed with Perdure')),
    trigger: (id) => withSchedule(id, (handle, { overlap }) => handle.trigger(OVERLAPS[overlap])),
    delete: (id) => withSchedule(id, (handle) => handle.delete()),
  };
}

async function write({ store, temporal }: RunLookup, input: ScheduleInput): Promise<void> {
  const { id, cron, temporalCron, timeZone, overlap, request } = input;
  // The hold outlasts the schedule, since a run that it has started may still be waiting for a worker.
  const args = [await inputFor(store, `schedule:${id}`, request)];
  const memo = {
    perdure: { store: store.id, digest: digestOf(request) },
    perdureSchedule: { agent: request.agent, cron },
  } satisfies Memo;

  async function createOrUpdate({ schedule }: Client, taskQueue: string): Promise<void> {
    const spec = { cronExpressions: [temporalCron], timezone: timeZone };
    const policies = { overlap: OVERLAPS[overlap] };
    const action = {
      ...{
        type: 'startWorkflow' as const,
        workflowType: WORKFLOW_TYPE,
        workflowId: id,
        taskQueue,
        args,
        memo,
      },
      ...{ staticSummary: request.agent, priority: priorityOf(request) },
    };
    try {
      await schedule.create({ scheduleId: id, spec, action, policies });
    } catch (error) {
      if (!(error instanceof Error && error.name === 'ScheduleAlreadyRunning')) throw error;
      await schedule.getHandle(id).update((before) => {
        checkOurs(before, store.id);
        return { ...before, spec, action, policies: { ...before.policies, ...policies } };
      });
    }
  }

  await temporal.request((client, { taskQueue }) =>
    createOrUpdate(client, taskQueue).catch((error) => {
      // The SDK turns Temporal's verdict on a cron into a TypeError.
      const reason = error instanceof TypeError ? error.message : refusalIn(error)?.reason;
      if (!reason) throw error;
      throw new PerdureError(
        'invalid_input',
        `Temporal refused the schedule "${cron}" in ${timeZone}: ${reason}.`,
      );
    }),
  );
}

/** Ids are shared by the whole namespace, where another application may have chosen the same. */
function checkOurs({ scheduleId, action }: ScheduleDescription, store: string): void {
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

/** It decodes no payload, since a neighbour's may need a codec. */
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

function isMissing(error: unknown): boolean {
  return error instanceof Error && error.name === 'ScheduleNotFoundError';
}
