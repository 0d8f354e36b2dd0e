/**
 * Calls the `onWaitUpdate` hooks for the rows of the store's outbox. This is not an activity, because a wait often closes
 * as its run ends, and the hook must still be retried after that.
 */

import { messageOf, PerdureError } from '../../agent/types/errors.js';
import { digestOf, readRun } from '../../store/records/runs.js';
import { tenantOf } from '../../store/records/tenant.js';
import {
  dueWaitUpdates,
  finishWaitUpdate,
  postponeWaitUpdate,
  type WaitUpdate,
} from '../../store/records/wait-updates.js';
import { findWait, toPublicWait } from '../../store/records/waits.js';
import { logAbout } from '../../telemetry/instruments.js';
import { createStepContext } from '../context/create-step-context.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { withDeadline } from '../user-code/deadline.js';
import { callUserCode } from '../user-code/errors.js';
import { agentsOf, HOOK_RETRY_MS, HOOKS_TIMEOUT_MS, listeningRunsOf } from './notify.js';

const UPDATES_AT_ONCE = 20;
/** If a worker dies while it delivers an update, another takes the update after this long. */
const LEASE_MS = HOOKS_TIMEOUT_MS + 5000;
/** With the longest pause between them, this many attempts take three days. */
const MAX_FAILURES = 440;

/** The names of the worker's agents that have an `onWaitUpdate` hook. */
export function agentsWithUpdateHooks({ agents }: WorkerRuntime): string[] {
  return agents
    .filter((agent) => agent.capabilities.some((each) => each.onWaitUpdate))
    .map(({ name }) => name);
}

/** Delivers the updates that are due, until none is left. */
export async function deliverWaitUpdates(worker: WorkerRuntime, signal: AbortSignal): Promise<void> {
  const agents = agentsWithUpdateHooks(worker);
  while (agents.length && !signal.aborted) {
    const due = await worker.store.read((db) => dueWaitUpdates(db, agents, UPDATES_AT_ONCE));
    if (!due.length) return;
    await Promise.all(due.map((update) => deliver(worker, update, signal)));
  }
}

async function deliver(worker: WorkerRuntime, due: WaitUpdate, signal: AbortSignal): Promise<void> {
  const { store } = worker;
  const update = await store.write((db) => postponeWaitUpdate(db, due, LEASE_MS));
  if (!update) return;
  const isOver = (await callHooks(worker, update, signal)) || update.failures + 1 >= MAX_FAILURES;
  const pauseMs = Math.min(HOOK_RETRY_MS.first * 2 ** update.failures, HOOK_RETRY_MS.longest);
  await store.write(async (db) => {
    if (isOver) await finishWaitUpdate(db, update);
    else await postponeWaitUpdate(db, { ...update, failures: update.failures + 1 }, pauseMs);
  });
}

/** Gives the hooks the wait as it is now. Returns false if one of them has failed. */
async function callHooks(worker: WorkerRuntime, update: WaitUpdate, stop: AbortSignal): Promise<boolean> {
  const { agent, capability: name, wait_id: waitId } = update;
  const found = await worker.store.read(async (db) => {
    const record = await findWait(db, waitId);
    // The run may have been deleted since.
    if (!record) return undefined;
    const owner = await readRun(db, record.wait.runId);
    const runs = await listeningRunsOf(db, owner, record.wait.step);
    const run = runs.find((each) => agentsOf(each).includes(agent)) ?? runs.at(-1) ?? owner;
    return { wait: toPublicWait(record), run, tenant: await tenantOf(db, run) };
  });
  if (!found) return true;

  const { wait, run, tenant } = found;
  const noticeId = `n_${digestOf(['update', wait])}`;
  const timedOut = () => new PerdureError('hook_failed', 'The onWaitUpdate hook took more than 30 s.');
  try {
    await withDeadline(stop, HOOKS_TIMEOUT_MS, timedOut, async (signal) => {
      const place = { step: run.step, part: `wait/${waitId}/${noticeId}`, signal, agent } as const;
      const { ctx, agent: runtime } = await createStepContext(worker, { runId: run.id }, run, place);
      for (const { onWaitUpdate } of runtime.capabilities.filter((each) => each.name === name)) {
        await callUserCode(`The onWaitUpdate hook of capability "${name}"`, signal, () =>
          onWaitUpdate?.(structuredClone(wait), { ...ctx, noticeId, tenant }),
        );
      }
    });
    return true;
  } catch (error) {
    logAbout(run, 'warn', 'An onWaitUpdate hook has failed', { step: wait.step, reason: messageOf(error) });
    return false;
  }
}
