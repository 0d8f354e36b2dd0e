/**
 * The client's part in noticing that the store has been restored from an older backup. A run that is still working finds
 * that out by itself, as `store/records/restore.ts` describes. This file is for those that are not: a run whose workflow
 * has closed since the backup, and one that only waits.
 */

import { reopenToCompensate } from '../activities/compensation/begin-and-end.js';
import { endRun } from '../activities/run/end.js';
import { reopenRun } from '../activities/run/retry.js';
import { CANCELLED, type Failure, storeRestoredError, toFailure } from '../agent/types/errors.js';
import { isObject, type Json } from '../agent/types/json.js';
import { markRestored } from '../store/records/restore.js';
import { findRun, listRuns, type RunEnding, type RunRecord } from '../store/records/runs.js';
import type { Store } from '../store/store.js';
import { LOGGED_QUERY, VERIFY_SIGNAL } from '../workflows/activity-types.js';
import type { AgentRunResult, RunMemo } from '../workflows/definitions.js';
import type { Reconciled } from './data-types.js';
import { type Execution, isOver, type TemporalLink } from './temporal.js';

/** A query needs a worker. A run that no worker has in memory is replayed first. */
const QUERY_MS = { quick: 1500, patient: 10_000 };
const LISTING_MS = 10 * 60_000;
const RUNS_PER_PAGE = 100;
const RUNS_AT_ONCE = 10;
/** Allows for the difference between the store's clock and Temporal's. */
const CLOCK_MARGIN_MS = 15 * 60_000;

interface Link {
  store: Store;
  temporal: TemporalLink;
}

/** How a workflow that has completed or failed says that its run ended. */
function closingOf({ temporal }: Link, id: string): Promise<AgentRunResult | { failure?: Failure }> {
  return temporal.request((client) =>
    client.workflow
      .getHandle(id)
      .result()
      .catch((error) => {
        if (error?.name !== 'WorkflowFailedError') throw error;
        const [detail] = error.cause?.details ?? [];
        return { failure: isObject(detail) && detail.code === error.cause.type ? detail : undefined };
      }),
  );
}

/**
 * Records the end of a run whose workflow has closed, if the store still shows the run as live. A workflow records its end
 * before it closes, so such a store has lost that write, and what came before it.
 *
 * @param stopped The failure to record if the workflow was cancelled or terminated.
 */
export async function recordForgottenEnd(link: Link, record: RunRecord, stopped?: Failure): Promise<void> {
  const isStillLive = (run: RunRecord | undefined) =>
    run && !run.endedAt && run.attributes.epoch === record.attributes.epoch;
  if (!isStillLive(await link.store.read((db) => findRun(db, record.id)))) return;
  const closing = stopped ? {} : await closingOf(link, record.id);
  await link.store.writeRun(record.id, async (writer) => {
    const { run } = writer;
    if (!isStillLive(run)) return;
    const lacks = (what: string) => toFailure(storeRestoredError(what));
    let ending: RunEnding;
    if ('usage' in closing) {
      const { output, outputRef, usage } = closing;
      for (const [name, count] of Object.entries(usage))
        if (typeof count === 'number' && count > 0) Object.assign(run.usage, { [name]: count });
      if (usage.costUsd === null) run.usage.costUnknown = true;
      ending = outputRef ? { failure: lacks('the large output of this run') } : { output: output as Json };
    } else {
      const { message = '', step, final } = closing.failure ?? {};
      const failure = lacks('the end of this run');
      ending = {
        failure: stopped ?? {
          ...failure,
          step,
          final,
          message: `${failure.message} It had failed. ${message}`.trim(),
        },
      };
    }
    if (ending.failure?.code !== 'store_restored') markRestored(writer);
    await writer.warn(run.step, [
      `${lacks('the last steps of this run').message} Calls may have been made that it does not show.`,
    ]);
    await endRun(writer, ending);
  });
}

/**
 * Reopens a run if Temporal shows that it was retried or compensated after the backup. Returns whether it has done so.
 */
export async function recordForgottenRetry(
  { store }: Link,
  record: RunRecord,
  { epoch: number = 0, compensating }: Partial<RunMemo> = {},
): Promise<boolean> {
  const couldBeReopened = record.state === 'failed' || (compensating && record.state === 'cancelled');
  if (!couldBeReopened || number <= (record.attributes.epoch ?? 0)) return false;
  return store.writeRun(record.id, async (writer) => {
    await (compensating ? reopenToCompensate : reopenRun)(writer, { number });
    // Any of the compensations may have been started, so each will ask a person first.
    if (compensating) markRestored(writer);
    return !writer.run.endedAt;
  });
}

/**
 * Asks an open workflow how much of its run it knows to be stored, and has it fail if the store has less. Returns whether
 * the store is behind, or undefined if no worker has answered.
 */
export async function failIfStoreIsBehind(
  { store, temporal }: Link,
  id: string,
  deadlineMs = QUERY_MS.quick,
): Promise<boolean | undefined> {
  const logged = await temporal
    .request((client) => client.workflow.getHandle(id).query<number>(LOGGED_QUERY), deadlineMs)
    .catch(() => undefined);
  if (logged === undefined) return undefined;
  const isBehind = logged > ((await store.read((db) => findRun(db, id)))?.lastEvent ?? 0);
  if (isBehind) await temporal.request((client) => client.workflow.getHandle(id).signal(VERIFY_SIGNAL));
  return isBehind;
}

/** Compares with Temporal every run that the store shows as live, and every run that Temporal has started since. */
export async function reconcile(link: Link, signal?: AbortSignal): Promise<Reconciled> {
  const { store, temporal } = link;
  const found: Reconciled = { completed: [], failed: [], cancelled: [], missing: [], unanswered: [] };

  async function compare(id: string): Promise<void> {
    signal?.throwIfAborted();
    const execution: Execution | undefined = await temporal.describe(id);
    const read = () => store.read((db) => findRun(db, id));
    let record = await read();
    if (!execution || (execution.memo?.store ?? store.id) !== store.id) return;
    if (record && (await recordForgottenRetry(link, record, execution.memo))) record = await read();
    if (record?.endedAt) return;
    if (!isOver(execution)) {
      const isBehind = await failIfStoreIsBehind(link, id, QUERY_MS.patient);
      if (isBehind !== false) found[isBehind ? (record ? 'failed' : 'missing') : 'unanswered'].push(id);
    } else if (!record) {
      found.missing.push(id);
    } else {
      await recordForgottenEnd(link, record, stopOf(execution));
      const { state } = (await read()) ?? record;
      found[state === 'completed' || state === 'cancelled' ? state : 'failed'].push(id);
    }
  }

  const ids = [...new Set([...(await liveRunIds(store)), ...(await latestWorkflowIds(link))])];
  for (let at = 0; at < ids.length; at += RUNS_AT_ONCE)
    await Promise.all(ids.slice(at, at + RUNS_AT_ONCE).map(compare));
  return found;
}

/** Whether the workflow's own code has ended it, as opposed to Temporal or an operator. */
export function hasOwnEnding({ status }: Execution): boolean {
  return status === 'COMPLETED' || status === 'FAILED' || status === 'CANCELLED';
}

/** The failure of a run whose workflow was cancelled or terminated, or has timed out. */
export function stopOf({ status }: Execution): Failure | undefined {
  if (status === 'CANCELLED') return { ...CANCELLED };
  if (status === 'TERMINATED')
    return { code: 'terminated', message: 'Its workflow was terminated in Temporal.' };
  if (status !== 'TIMED_OUT') return undefined;
  return {
    code: 'terminated',
    message: 'Its workflow reached the execution timeout that it was started with.',
  };
}

async function liveRunIds(store: Store): Promise<string[]> {
  const ids: string[] = [];
  for (const state of ['running', 'waiting'] as const) {
    for (let after: string | undefined, more = true; more; ) {
      const page = await store.read((db) => listRuns(db, { state, after, limit: RUNS_PER_PAGE }));
      ids.push(...page.map(({ id }) => id));
      [after, more] = [page.at(-1)?.id, page.length === RUNS_PER_PAGE];
    }
  }
  return ids;
}

/** Lists this store's workflows that began after the newest run in the store, which is no newer than the backup. */
async function latestWorkflowIds({ store, temporal }: Link): Promise<string[]> {
  const [newest] = await store.read((db) => listRuns(db, { limit: 1 }));
  const since = new Date(newest ? Date.parse(newest.startedAt) - CLOCK_MARGIN_MS : 0);
  return temporal.request(async (client) => {
    const ids: string[] = [];
    for await (const { workflowId, memo } of client.workflow.list({
      query: `StartTime > "${since.toISOString()}"`,
    }))
      if ((memo?.perdure as RunMemo | undefined)?.store === store.id) ids.push(workflowId);
    return ids;
  }, LISTING_MS);
}
