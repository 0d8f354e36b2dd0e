import type { CapabilityOptions } from '../../agent/define/capability.js';
import { PerdureError, toFailure } from '../../agent/types/errors.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { activeAgentAt, type RunRecord } from '../../store/records/runs.js';
import { findWait, notifications } from '../../store/records/waits.js';
import { type ReminderSeries, WRONG_WORKER } from '../../workflows/activity-types.js';
import { createStepContext } from '../context/create-step-context.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { withDeadline } from '../user-code/deadline.js';
import { callUserCode } from '../user-code/errors.js';

const HOOKS_TIMEOUT_MS = 30_000;
const HOOK_RETRY_MS = { first: 1000, longest: 600_000 };

/** After a hand-off, the agent that the run began with still hears of its waits. */
function agentsOf(run: RunRecord): string[] {
  return [...new Set([activeAgentAt(run, run.step), run.agent])];
}

/** An agent that this worker lacks may have some. */
export function hasWaitHooks(worker: WorkerRuntime, runs: readonly RunRecord[]): boolean {
  return runs
    .flatMap(agentsOf)
    .some((name) => worker.find(name)?.capabilities.some(({ onWait }) => onWait) ?? true);
}

/** Tells the `onWait` hooks of a wait's run, and of the runs above it, that the wait is open or still open. */
export async function notify(
  worker: WorkerRuntime,
  token: AttemptToken,
  { waitId, reminder }: { waitId: string; reminder: number },
  parent: AbortSignal,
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
      told: progress.passed ?? [],
    };
  });
  if (!due) return;

  const { wait, runs, told } = due;
  const problems: unknown[] = [];
  const timedOut = () =>
    new PerdureError('hook_failed', 'The onWait hooks took more than 30 s.', { retryable: true });
  await withDeadline(parent, HOOKS_TIMEOUT_MS, timedOut, async (signal) => {
    // A capability that several of these agents have is told once, and one that fails holds up no other.
    const seen = new Set<CapabilityOptions>();
    for (const [run, agent] of runs.flatMap((run) => agentsOf(run).map((agent) => [run, agent] as const))) {
      for (const [place, capability] of (worker.find(agent)?.capabilities ?? []).entries()) {
        const { name, onWait } = capability;
        const id = `${agent}/${place}`;
        if (!onWait || seen.has(capability)) continue;
        seen.add(capability);
        if (told.includes(id)) continue;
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
            () => told.push(id),
            (error) => problems.push(error),
          );
      }
    }
  });
  await store.writeAs({ runId: wait.runId }, async (writer) => {
    const result = problems.length ? undefined : true;
    await notifications.write(
      writer,
      { waitId, reminder },
      {
        attempts: 1,
        progress: { passed: told },
        result,
      },
    );
    await writer.warn(
      wait.step,
      problems.map((error) => toFailure(error).message),
    );
  });
  if (problems.length) throw problems[0];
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
    if (signal.aborted || WRONG_WORKER.includes(toFailure(error).code)) throw error;
    return Math.min(untilNext, Math.max(now - dueAt, HOOK_RETRY_MS.first), HOOK_RETRY_MS.longest);
  }
}
