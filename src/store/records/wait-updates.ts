/**
 * The outbox of the `onWaitUpdate` hooks. A row says that a wait has changed since one capability was last told of it. The
 * row is written in the transaction that changes the wait, and outlasts the run, so no change is missed.
 */
import { storeTime } from '../clock.js';
import type { Db, Tables } from '../tables.js';

/** A capability of an agent that has been told of a wait, and wants to hear what becomes of it. */
export interface WaitSubscriber {
  agent: string;
  capability: string;
}

export type WaitUpdate = Tables['wait_updates'];

/** Notes that a wait has changed. If an earlier change is being delivered, that delivery will be followed by another. */
export async function queueWaitUpdates(
  db: Db,
  waitId: string,
  subscribers: readonly WaitSubscriber[] = [],
): Promise<void> {
  if (!subscribers.length) return;
  const due_at = (await storeTime(db)).toISOString();
  await db
    .insertInto('wait_updates')
    .values(subscribers.map((each) => ({ wait_id: waitId, ...each, due_at, version: 1, failures: 0 })))
    .onConflict((conflict) =>
      conflict
        .columns(['wait_id', 'agent', 'capability'])
        .doUpdateSet((row) => ({ version: row('wait_updates.version', '+', 1) })),
    )
    .execute();
}

/** Lists the updates that are due for the capabilities of these agents, the oldest first. */
export async function dueWaitUpdates(
  db: Db,
  agents: readonly string[],
  limit: number,
): Promise<WaitUpdate[]> {
  const now = (await storeTime(db)).toISOString();
  const due = db
    .selectFrom('wait_updates')
    .selectAll()
    .where('due_at', '<=', now)
    .where('agent', 'in', agents);
  return due.orderBy('due_at').limit(limit).execute();
}

/**
 * Makes an update due `afterMs` from now, and returns it as it then is. Returns undefined if another worker has moved it
 * since it was read. A worker uses this to take an update for itself, and again to give it back.
 */
export async function postponeWaitUpdate(
  db: Db,
  { wait_id, agent, capability, due_at, failures }: WaitUpdate,
  afterMs: number,
): Promise<WaitUpdate | undefined> {
  const later = new Date((await storeTime(db)).getTime() + afterMs).toISOString();
  return db
    .updateTable('wait_updates')
    .set({ due_at: later, failures })
    .where((row) => row.and({ wait_id, agent, capability, due_at }))
    .returningAll()
    .executeTakeFirst();
}

/** Removes a delivered update, or makes it due at once if its wait has changed again. */
export async function finishWaitUpdate(db: Db, update: WaitUpdate): Promise<void> {
  const { wait_id, agent, capability, version } = update;
  await db
    .deleteFrom('wait_updates')
    .where((row) => row.and({ wait_id, agent, capability, version }))
    .execute();
  await postponeWaitUpdate(db, { ...update, failures: 0 }, 0);
}
