import type { CapabilityOptions } from '../../agent/define/capability.js';
import { PerdureError, toFailure } from '../../agent/types/errors.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { activeAgentAt, type RunRecord } from '../../store/records/runs.js';
import { findWait, notifications } from '../../store/records/waits.js';
import { type ReminderSeries, WORKER_FAULT_CODES } from '../../workflows/activity-types.js';
import { createStepContext } from '../context/create-step-context.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { withDeadline } from '../user-code/deadline.js';
import { callUserCode } from '../user-code/errors.js';

const HOOKS_TIMEOUT_MS = 30_000;
const HOOK_RETRY_MS = { first: 1000, longest: 600_000 };

/** The agents whose hooks are called for a run's waits: the active agent, and the agent that the run began with. */
function agentsOf(run: RunRecord): string[] {
  return [...new Set([activeAgentAt(run, run.step), run.agent])];
}

/** Whether any of the runs has an `onWait` hook. An agent that this worker lacks is assumed to have one. */
export function hasWaitHooks(worker: WorkerRuntime, runs: readonly RunRecord[]): boolean {
  return runs
    .flatMap(agentsOf)
    .some((name) => worker.find(name)?.capabilities.some(({ onWait }) => onWait) ?? true);
}

/**
 * Calls the `onWait` hooks of a wait's run and of that run's ancestors, if the wait is still open. Reminder 0 is the
 * first announcement. If a hook fails, this function throws, and the next attempt skips the hooks recorded as passed.
 */
export async function notify(
  worker: WorkerRuntime,
  token: AttemptToken,
  { waitId, reminder }: { waitId: string; reminder: number },
  activitySignal: AbortSignal,
): Promise<void> {
  const { store } = worker;
  const due = await store.writeAs(token, async ({ db, tree }) => {
    const record = await findWait(db, waitId);
    if (!record?.open) return undefined;
    const owner = await tree.open(record.wait.runId);
    const { result, progress } = await notifications.get(owner, { waitId, reminder });
    if (result) return undefined;
    if (reminder > 0)
      await owner.emitOnce(`notified/${waitId}/${reminder}`, { type: 'wait-reminded', waitId, reminder });
    return {
      wait: record.wait,
      runs: [owner, ...owner.ancestors].map(({ run }) => run),
      passed: progress.passed ?? [],
    };
  });
  if (!due) return;

  const { wait, runs, passed } = due;
  const errors: unknown[] = [];
  const timedOut = () =>
    new PerdureError('hook_failed', 'The onWait hooks took more than 30 s.', { retryable: true });
  await withDeadline(activitySignal, HOOKS_TIMEOUT_MS, timedOut, async (signal) => {
    // A capability that several agents share is called once. A hook that fails does not stop the other hooks.
    const seen = new Set<CapabilityOptions>();
    for (const [run, agent] of runs.flatMap((run) => agentsOf(run).map((agent) => [run, agent] as const))) {
      for (const [index, capability] of (worker.find(agent)?.capabilities ?? []).entries()) {
        const { name, onWait } = capability;
        const id = `${agent}/${index}`;
        if (!onWait || seen.has(capability)) continue;
        seen.add(capability);
        if (passed.includes(id)) continue;
        await createStepContext(worker, { runId: run.id }, run, {
          step: run.step,
          part: `wait/${waitId}/${reminder}`,
          signal,
          agent,
        })
          .then(({ ctx }) =>
            callUserCode(`The onWait hook of capability "${name}"`, signal, () =>
              onWait(structuredClone(wait), { ...ctx, reminder }),
            ),
          )
          .then(
            () => passed.push(id),
            (error) => errors.push(error),
          );
      }
    }
  });
  await store.writeAs({ runId: wait.runId }, async (writer) => {
    const result = errors.length ? undefined : true;
    await notifications.write(
      writer,
      { waitId, reminder },
      {
        attempts: 1,
        progress: { passed },
        result,
      },
    );
    await writer.warn(
      wait.step,
      errors.map((error) => toFailure(error).message),
    );
  });
  if (errors.length) throw errors[0];
}

/**
 * Sends the reminder of a series that is due at `now`. Returns the milliseconds until it should be called again, or
 * undefined after the last reminder. Hooks that failed are tried again, with growing pauses, until the next is due.
 */
export async function remind(
  worker: WorkerRuntime,
  token: AttemptToken,
  { waitId, from, remindEvery, first, last }: ReminderSeries,
  now: number,
  signal: AbortSignal,
): Promise<number | undefined> {
  const reminder = Math.max(first, Math.floor((now - from) / remindEvery));
  if (reminder > last) return undefined;
  const dueAt = from + reminder * remindEvery;
  const untilNext = dueAt + remindEvery - now;
  try {
    await notify(worker, token, { waitId, reminder }, signal);
    return reminder < last ? untilNext : undefined;
  } catch (error) {
    if (signal.aborted || WORKER_FAULT_CODES.includes(toFailure(error).code)) throw error;
    return Math.min(untilNext, Math.max(now - dueAt, HOOK_RETRY_MS.first), HOOK_RETRY_MS.longest);
  }
}
