import type { Metadata } from '../../agent/define/run-settings.js';
import type { Counted } from '../../agent/loop/limits.js';
import type { CallRef, Resolution } from '../../agent/loop/protocol.js';
import type { Approval, ApproverRule } from '../../agent/types/approvers.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import type { Wait, WaitPolicy } from '../../agent/types/waits.js';
import { pack, unpack } from '../content/packing.js';
import type { Db } from '../tables.js';
import { attemptRecord, writeOnceRecord } from './journal.js';
import type { RunWriter } from './run-writer.js';
import { type RunRecord, rootOf } from './runs.js';
import { queueWaitUpdates, type WaitSubscriber } from './wait-updates.js';

export interface RecordedApproval extends Approval {
  /** The wait's `escalatedAfter` when the approval was given. */
  escalatedAfter?: number;
  /** The approval was given for an earlier call, with `always`, so it meets no rule. */
  isStanding?: true;
}

/** The state of a wait that has a rule for its approvers. `Wait.quorum` is derived from it. */
export interface QuorumRecord {
  rules: ApproverRule[];
  approvals: RecordedApproval[];
  /** For a question: the answer that `approvals` have given. */
  answer?: Json;
  /** The rules that escalate after this many milliseconds, or sooner, have done so. */
  escalatedAfter?: number;
}

export interface WaitRecord {
  wait: Wait;
  /** A wait that belongs to no call has an index of -1. */
  call: CallRef;
  policy?: WaitPolicy;
  /** When a workflow began to time the wait, by that workflow's clock. */
  timedFrom?: number;
  /** Set for a question whose call has ended its attempt in order to wait, instead of staying under way. */
  suspends?: true;
  /** For a `budget` wait: the limit, and the runs that it has paused. They are the wait's run or its descendants. */
  budget?: { name: Counted; paused: string[]; unpriced?: true };
  /** For a `budget` wait of a tenant: the revision of the budget that was used up, and the end of its period. */
  tenantBudget?: { revision: string; periodEndsAt: string };
  /** The wait is for something outside the run, which the work checks again whenever it is started. */
  isBlocker?: true;
  /** For a `consent` wait of a model step: a denial lets the step go on without the service. */
  isOptional?: true;
  quorum?: QuorumRecord;
  /** How many times the call's arguments had been edited when the wait opened. */
  edits?: number;
  /** The capabilities whose `onWaitUpdate` hooks are told when the wait changes. */
  subscribers?: WaitSubscriber[];
  /** The first valid decision sets this, along with `signalId` and `wait.decision`. */
  resolution?: Resolution;
  signalId?: string;
  /** Other waits that the same decision has closed, with the same resolution. */
  closed?: string[];
}

export type StoredWait = WaitRecord & { open: boolean };

/** Finds a wait. With `under`, the wait must belong to that run or to one of its descendants. */
export async function findWait(db: Db, id: string, under?: RunRecord): Promise<StoredWait | undefined> {
  const row = await waitsUnder(db, under).select(['open', 'body']).where('id', '=', id).executeTakeFirst();
  return row && { ...(await unpack<WaitRecord>(db, row.body)), open: row.open === 1 };
}

/** The wait as callers see it. `closed` is not stored, since a retry may open the wait again. */
export function toPublicWait({ wait, open }: Pick<StoredWait, 'wait' | 'open'>): Wait {
  return open || wait.decision ? wait : { ...wait, closed: true };
}

function waitsUnder(db: Db, run?: RunRecord) {
  const all = db.selectFrom('waits');
  const tree = run ? all.where('root_id', '=', rootOf(run)) : all;
  return run?.attributes.path ? tree.where('path', 'like', `${run.attributes.path}%`) : tree;
}

/** Inserts or changes a wait, and tells its subscribers. A caller that opens or closes a wait must call `updateStates`. */
export async function saveWait(writer: RunWriter, record: StoredWait): Promise<void> {
  await saveWaitWithoutNotifying(writer, record);
  await queueWaitUpdates(writer.db, record.wait.id, record.subscribers);
}

/** Like `saveWait`, for a change that people cannot see. */
export async function saveWaitWithoutNotifying(
  writer: RunWriter,
  { open, ...record }: StoredWait,
): Promise<void> {
  const { db, run } = writer;
  writer.savedWaits.set(record.wait.id, record.wait);
  const changes = { open: Number(open), body: await pack(db, record) };
  const runColumns = { run_id: run.id, root_id: rootOf(run), path: run.attributes.path ?? '' };
  await db
    .insertInto('waits')
    .values({
      id: record.wait.id,
      ...runColumns,
      call: `${record.call.step}/${record.call.index}`,
      ...changes,
    })
    .onConflict((conflict) => conflict.column('id').doUpdateSet(changes))
    .execute();
}

export async function saveClosed(writer: RunWriter, record: WaitRecord): Promise<void> {
  await saveWait(writer, { ...record, open: false });
  await updateStates(writer);
}

/**
 * Updates the state of a run and of its ancestors. A run is `waiting` while it or a descendant has an open wait. A
 * conversation is also `waiting` between turns.
 */
export async function updateStates(writer: RunWriter): Promise<void> {
  for (const { db, run } of [writer, ...writer.ancestors]) {
    if (run.endedAt) continue;
    const idle = run.attributes.conversation && !run.attributes.turn?.open && !run.attributes.compensation;
    const open = waitsUnder(db, run).select('id').where('open', '=', 1).limit(1);
    run.state = idle || (await open.executeTakeFirst()) ? 'waiting' : 'running';
  }
}

/** Lists a run's open waits, without those of its descendants. With `call`, lists only that call's waits. */
export async function openWaitsOf({ db, run }: RunWriter, call?: CallRef): Promise<WaitRecord[]> {
  const all = db.selectFrom('waits').select('body').where('run_id', '=', run.id).where('open', '=', 1);
  const query = call ? all.where('call', '=', `${call.step}/${call.index}`) : all;
  const records: WaitRecord[] = [];
  for (const { body } of await query.orderBy('seq').execute()) records.push(await unpack(db, body));
  return records;
}

/** Closes a wait without a decision, because its call has a result. */
export async function closeUndecided(writer: RunWriter, record: WaitRecord): Promise<void> {
  await writer.emit({ type: 'wait-closed', waitId: record.wait.id, reason: 'Its call has a result.' });
  await saveClosed(writer, record);
}

/** Closes the open waits of a call that `shouldClose` selects, without a decision. Returns their ids. */
export async function closeWaitsOf(
  writer: RunWriter,
  call: CallRef,
  shouldClose: (wait: Wait) => boolean,
  resolution?: Resolution,
): Promise<string[]> {
  const closing = (await openWaitsOf(writer, call)).filter(({ wait }) => shouldClose(wait));
  for (const record of closing) await closeUndecided(writer, { ...record, resolution });
  return closing.map(({ wait }) => wait.id);
}

/** Closes all of a run's open waits without a decision, because the run no longer needs them. */
export async function closeWaits(writer: RunWriter, reason: string): Promise<void> {
  const { db, run } = writer;
  if (run.state !== 'waiting') return;
  for (const { wait, subscribers } of await openWaitsOf(writer)) {
    await writer.emit({ type: 'wait-closed', waitId: wait.id, reason });
    await queueWaitUpdates(db, wait.id, subscribers);
  }
  await db.updateTable('waits').set({ open: 0 }).where('run_id', '=', run.id).where('open', '=', 1).execute();
  await updateStates(writer);
}

export interface WaitFilter {
  /** Only the waits of this run and of its descendants. */
  under?: RunRecord;
  /** Only the waits whose root run has this metadata. */
  metadata?: Metadata;
  /** Includes closed waits. */
  all?: boolean;
  after?: string;
  limit?: number;
}

/** Lists waits, oldest first. */
export async function listWaits(db: Db, filter: WaitFilter): Promise<Wait[]> {
  const { under, metadata = {}, all, after, limit } = filter;
  let query = waitsUnder(db, under).select(['open', 'body']).orderBy('seq');
  if (!all) query = query.where('open', '=', 1);
  for (const [name, value] of Object.entries(metadata)) {
    query = query.where(({ exists, selectFrom }) =>
      exists(
        selectFrom('runs')
          .innerJoin('metadata', 'metadata.run_seq', 'runs.seq')
          .select('runs.seq')
          .whereRef('runs.id', '=', 'waits.root_id')
          .where('metadata.step', '=', 0)
          .where('metadata.name', '=', name)
          .where('metadata.value', '=', JSON.stringify(value)),
      ),
    );
  }
  if (limit !== undefined) query = query.limit(limit);
  if (after !== undefined) {
    const cursor = await db.selectFrom('waits').select('seq').where('id', '=', after).executeTakeFirst();
    if (!cursor)
      throw new PerdureError('invalid_input', `There is no wait with the id "${after}" to list after.`);
    query = query.where('seq', '>', cursor.seq);
  }
  const waits: Wait[] = [];
  for (const { open, body } of await query.execute())
    waits.push(toPublicWait({ ...(await unpack<WaitRecord>(db, body)), open: open === 1 }));
  return waits;
}

/** The id of the wait that was approved with `always`, by the digest of the agent, tool and reason that it covers. */
export const standingApprovals = writeOnceRecord<string, string>({
  prefix: 'trust',
  suffixOf: (digest) => digest,
  inheritedByFork: false,
});

/**
 * Marks that all `onWait` hooks have passed for one notice of a wait. Until then, `passed` names the hooks that have
 * passed. The notice is 0 for the wait's opening, a reminder's number, or a name for an escalation.
 */
export const notifications = attemptRecord<
  { waitId: string; notice: number | string },
  true,
  { passed: string[] }
>({
  prefix: 'notified',
  suffixOf: ({ waitId, notice }) => `${waitId}/${notice}`,
  inheritedByFork: false,
  storedProgressNames: { passed: 'told' },
});
