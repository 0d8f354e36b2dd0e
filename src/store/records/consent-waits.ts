/**
 * Ties consent waits to their grants, so that one callback can wake them all.
 *
 * The transaction that changes a grant also notes the decision that is due to each wait. The note is cleared once Temporal
 * has the signal, so a callback that is repeated after a crash sends what the first one did not.
 */
import type { Db } from '../tables.js';
import { findWait, type StoredWait } from './waits.js';

export interface DueDecision {
  approved: boolean;
  note: string;
}

export async function addConsentWait(
  db: Db,
  { waitId, runId, grantId, linkId }: Record<'waitId' | 'runId' | 'grantId' | 'linkId', string>,
): Promise<void> {
  await db
    .insertInto('consent_waits')
    .values({ wait_id: waitId, run_id: runId, grant_id: grantId, link_id: linkId, due: null })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

/** Lists the waits, open or not, that a run has opened for a grant. */
export async function consentWaitsOf(db: Db, runId: string, grantId: string): Promise<StoredWait[]> {
  const ofRun = db.selectFrom('consent_waits').select('wait_id').where('run_id', '=', runId);
  const rows = await ofRun.where('grant_id', '=', grantId).execute();
  const waits = await Promise.all(rows.map(({ wait_id }) => findWait(db, wait_id)));
  return waits.filter((wait) => wait !== undefined);
}

/** Notes a decision for a grant's open waits or, with `linkId`, for those of them that show that link. */
export async function markDue(db: Db, grantId: string, due: DueDecision, linkId?: string): Promise<void> {
  const open = db
    .updateTable('consent_waits')
    .set({ due: JSON.stringify(due) })
    .where('grant_id', '=', grantId)
    .where(({ exists, selectFrom }) =>
      exists(
        selectFrom('waits')
          .select('waits.id')
          .whereRef('waits.id', '=', 'consent_waits.wait_id')
          .where('waits.open', '=', 1),
      ),
    );
  await (linkId === undefined ? open : open.where('link_id', '=', linkId)).execute();
}

export async function listDue(db: Db, grantId: string) {
  const ofGrant = db.selectFrom('consent_waits').selectAll().where('grant_id', '=', grantId);
  return (await ofGrant.where('due', 'is not', null).execute()).map(({ wait_id, run_id, due }) => ({
    waitId: wait_id,
    runId: run_id,
    decision: JSON.parse(String(due)) as DueDecision,
  }));
}

export async function clearDue(db: Db, waitId: string): Promise<void> {
  await db.updateTable('consent_waits').set({ due: null }).where('wait_id', '=', waitId).execute();
}
