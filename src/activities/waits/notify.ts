import type { WaitNotice } from '../../agent/define/capability.js';
import { PerdureError, toFailure } from '../../agent/types/errors.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { stepResults } from '../../store/records/replies.js';
import { activeAgentAt, digestOf, type RunRecord, readRun } from '../../store/records/runs.js';
import { tenantOf } from '../../store/records/tenant.js';
import { queueWaitUpdates } from '../../store/records/wait-updates.js';
import {
  findWait,
  notifications,
  saveWaitWithoutNotifying,
  toPublicWait,
} from '../../store/records/waits.js';
import type { Db } from '../../store/tables.js';
import { type NotifyInput, type ReminderSeries, WORKER_FAULT_CODES } from '../../workflows/activity-types.js';
import { createStepContext } from '../context/create-step-context.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { withDeadline } from '../user-code/deadline.js';
import { callUserCode } from '../user-code/errors.js';
import { escalate } from './count-approval.js';

export const HOOKS_TIMEOUT_MS = 30_000;
export const HOOK_RETRY_MS = { first: 1000, longest: 600_000 };

/** The agents whose hooks are called for a run's waits: the active agent, and the agent that the run began with. */
export function agentsOf(run: RunRecord): string[] {
  return [...new Set([activeAgentAt(run, run.step), run.agent])];
}

/**
 * The runs whose agents hear of a wait: its own run and that run's ancestors. If the wait is about undoing a sub-agent's
 * call, the list begins with the sub-agent's run.
 */
export async function listeningRunsOf(db: Db, owner: RunRecord, step: number): Promise<RunRecord[]> {
  const target = owner.attributes.compensation && (await stepResults.read(db, owner.id, step))?.compensates;
  const first = target && target.runId !== owner.id ? await readRun(db, target.runId) : owner;
  const runs = [first];
  for (const id of first.attributes.ancestors?.toReversed() ?? []) runs.push(await readRun(db, id));
  return runs;
}

/** Whether any of the runs has a hook for waits. An agent that this worker lacks is assumed to have one. */
export function hasWaitHooks(worker: WorkerRuntime, runs: readonly RunRecord[]): boolean {
  return runs
    .flatMap(agentsOf)
    .some((name) => worker.find(name)?.capabilities.some((each) => each.onWait ?? each.onWaitUpdate) ?? true);
}

/** Lists the capabilities that hear of a wait of the first of these runs. One that several agents share is listed once. */
function listenersOf(worker: WorkerRuntime, runs: readonly RunRecord[]) {
  const all = runs.flatMap((run) =>
    agentsOf(run).flatMap((agent) =>
      (worker.find(agent)?.capabilities ?? []).map((capability, index) => ({
        run,
        agent,
        capability,
        id: `${agent}/${index}`,
      })),
    ),
  );
  return all.filter((each) => each === all.find(({ capability }) => capability === each.capability));
}

/**
 * Calls the `onWait` hooks of a wait's run and of that run's ancestors, if the wait is still open, and subscribes their
 * `onWaitUpdate` hooks to it. If a hook fails, this function throws, and the next attempt skips the hooks recorded as
 * passed.
 */
export async function notify(
  worker: WorkerRuntime,
  token: AttemptToken,
  { waitId, reminder, escalatedAfter }: NotifyInput,
  activitySignal: AbortSignal,
): Promise<void> {
  const { store } = worker;
  const due = await store.writeAs(token, async ({ db, tree }) => {
    const found = await findWait(db, waitId);
    if (!found?.open) return undefined;
    const owner = await tree.open(found.wait.runId);
    const notice = escalatedAfter ? `escalated-${escalatedAfter}` : reminder;
    const { result, progress } = await notifications.get(owner, { waitId, notice });
    if (result) return undefined;
    if (reminder > 0)
      await owner.emitOnce(`notified/${waitId}/${reminder}`, { type: 'wait-reminded', waitId, reminder });
    // The workflow records the escalation too, but that may be queued behind other decisions.
    const record = await escalate(owner, found, escalatedAfter ?? 0);
    const listeners = listenersOf(worker, await listeningRunsOf(db, owner.run, record.wait.step));
    const subscribers = new Map(
      listeners
        .filter(({ capability }) => capability.onWaitUpdate)
        .map(({ agent, capability: { name } }) => [`${agent}/${name}`, { agent, capability: name }]),
    );
    if (subscribers.size)
      await saveWaitWithoutNotifying(owner, {
        ...record,
        open: true,
        subscribers: [...subscribers.values()],
      });
    const tenant = await tenantOf(db, owner.run);
    return { wait: record.wait, notice, listeners, tenant, passed: progress.passed ?? [] };
  });
  if (!due) return;

  const { wait, notice, listeners, tenant, passed } = due;
  const about: WaitNotice = {
    cause: escalatedAfter ? 'escalated' : reminder ? 'reminder' : 'opened',
    reminder,
    noticeId: `n_${digestOf([waitId, wait.openedAt, notice])}`,
    tenant,
  };
  const errors: unknown[] = [];
  const timedOut = () =>
    new PerdureError('hook_failed', 'The onWait hooks took more than 30 s.', { retryable: true });
  await withDeadline(activitySignal, HOOKS_TIMEOUT_MS, timedOut, async (signal) => {
    // A hook that fails does not stop the other hooks.
    for (const { run, agent, capability, id } of listeners) {
      const { name, onWait } = capability;
      if (!onWait || passed.includes(id)) continue;
      const place = { step: run.step, part: `wait/${waitId}/${notice}`, signal, agent } as const;
      await createStepContext(worker, { runId: run.id }, run, place)
        .then(({ ctx }) =>
          callUserCode(`The onWait hook of capability "${name}"`, signal, () =>
            onWait(structuredClone(wait), { ...ctx, ...about }),
          ),
        )
        .then(
          () => passed.push(id),
          (error) => errors.push(error),
        );
    }
  });
  await store.writeAs({ runId: wait.runId }, async (writer) => {
    const result = errors.length ? undefined : true;
    await notifications.write(writer, { waitId, notice }, { attempts: 1, progress: { passed }, result });
    await writer.warn(
      wait.step,
      errors.map((error) => toFailure(error).message),
    );
    // An update that was delivered while the hooks ran has come too early for the notice that they have just sent.
    const latest = await findWait(writer.db, waitId);
    if (latest?.subscribers && digestOf(toPublicWait(latest)) !== digestOf(wait))
      await queueWaitUpdates(writer.db, waitId, latest.subscribers);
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
