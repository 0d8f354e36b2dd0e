import { PerdureError } from '../../agent/types/errors.js';
import { type Duration, millisIn } from '../../agent/types/policies.js';
import { unpin } from '../content/pins.js';
import { FORKS_LOCK } from '../records/forks.js';
import { findRun, type RunRecord, readRun, rootOf } from '../records/runs.js';
import type { Store } from '../store.js';
import type { Db } from '../tables.js';
import { batchesOf, scanTable } from './scan-table.js';

export type TreeMember = Pick<RunRecord, 'id' | 'seq'>;

/**
 * Returns a root run and its descendants, each after its parent. Throws unless it is a root and all have
 * ended.
 */
export async function readEndedTree(
  db: Db,
  root: RunRecord,
  verb: 'deleted' | 'exported',
): Promise<TreeMember[]> {
  const explain = (why: string) => `Run "${root.id}" cannot be ${verb}: ${why}`;
  if (root.attributes.ancestors)
    throw new PerdureError(
      'invalid_input',
      explain(`it is a sub-agent's, and goes with run "${rootOf(root)}".`),
    );
  const stillLive = () =>
    new PerdureError('run_live', explain('it has not ended. Let it finish, or cancel it.'));
  if (!root.endedAt) throw stillLive();
  const members: TreeMember[] = [{ id: root.id, seq: root.seq }];
  for (let at = 0; root.attributes.hasChildren && at < members.length; at++) {
    const children = db.selectFrom('runs').select(['id', 'seq', 'ended_at']);
    for (const { id, seq, ended_at } of await children
      .where('parent', '=', members[at]?.id ?? '')
      .execute()) {
      if (!ended_at) throw stillLive();
      members.push({ id, seq });
    }
  }
  return members.sort((a, b) => a.seq - b.seq);
}

export interface DeleteTreeOptions {
  /** Whether to delete the artifacts that the runs saved, too. */
  artifacts?: boolean;
  /** Deletes the run only if it ended before this time. It may have been retried since it was selected. */
  endedBefore?: string;
}

/**
 * Deletes a tree's rows in one transaction, and returns its runs' ids. Garbage collection deletes the content
 * later.
 */
export function deleteTree(
  store: Store,
  id: string,
  { artifacts, endedBefore }: DeleteTreeOptions = {},
): Promise<string[]> {
  return store.writeTree(id, async ({ db }) => {
    await store.lock(db, FORKS_LOCK);
    const root = endedBefore ? await findRun(db, id) : await readRun(db, id);
    if (!root || (endedBefore && !(root.endedAt && root.endedAt < endedBefore))) return [];
    const members = await readEndedTree(db, root, 'deleted');
    for (const batch of batchesOf(members)) await deleteRows(db, batch, artifacts);
    return members.map((member) => member.id);
  });
}

async function deleteRows(db: Db, members: TreeMember[], artifacts = false): Promise<void> {
  const ids = members.map(({ id }) => id);
  const seqs = members.map(({ seq }) => seq);
  const names = ids.map((id) => `run:${id}` as const);
  for (const table of ['work', 'events', 'waits', 'consent_waits', 'inbox'] as const)
    await db.deleteFrom(table).where('run_id', 'in', ids).execute();
  await db.deleteFrom('metadata').where('run_seq', 'in', seqs).execute();
  await db.deleteFrom('memory').where('scope', 'in', names).execute();
  await db.deleteFrom('holds').where('holder', 'in', names).execute();
  await db.deleteFrom('runs').where('id', 'in', ids).execute();

  const saved = db.selectFrom('artifacts').where('run_id', 'in', ids);
  if (artifacts) {
    await db.deleteFrom('artifact_loads').where('artifact', 'in', saved.select('seq')).execute();
    await db.deleteFrom('artifacts').where('run_id', 'in', ids).execute();
  }
  // If a run's artifacts are kept, so are its loads, since they are the artifacts' lineage.
  const loads = db.deleteFrom('artifact_loads').where('run_id', 'in', ids);
  await loads.where('run_id', 'not in', saved.select('run_id')).execute();
  for (const table of ['artifacts', 'artifact_loads'] as const) {
    const origins = db.selectFrom(table).select('origin').distinct().where('run_id', 'in', ids);
    for (const { origin } of await origins.execute()) {
      const marked = db
        .updateTable(table)
        .set({ origin: JSON.stringify({ ...JSON.parse(origin), runDeleted: true }) });
      await marked.where('run_id', 'in', ids).where('origin', '=', origin).execute();
    }
  }
}

/** Converts the option `name` to milliseconds. Throws unless it is a positive duration. */
export function ageIn(name: string, duration: Duration): number {
  const millis = millisIn(duration);
  if (millis >= 1 && Number.isFinite(millis)) return millis;
  throw new PerdureError(
    'invalid_input',
    `${name} must be a duration above 0, such as "30d", but is ${JSON.stringify(duration)}.`,
  );
}

export function timeAgo(millis: number): string {
  return new Date(Math.max(0, Date.now() - millis)).toISOString();
}

/** Yields the ids of the root runs that ended before a time. */
export async function* endedRoots(store: Store, before: string): AsyncGenerator<string> {
  const pages = scanTable(
    (query) => store.read(query),
    'runs',
    (query) => query.select(['id', 'ended_at']).where('parent', 'is', null),
  );
  for await (const page of pages) {
    for (const { id, ended_at } of page) if (ended_at && String(ended_at) < before) yield String(id);
  }
}

const ABANDONED_MS = 7 * 86_400_000;

/**
 * Removes the pins that a dead process left behind, for an import or for a run that it never recorded. An
 * owner's pins are removed only when the newest is a week old.
 *
 * @param isOpen Whether Temporal may still give this run to a worker.
 */
export async function unpinAbandoned(
  store: Store,
  isOpen: (runId: string) => Promise<boolean>,
): Promise<void> {
  const before = timeAgo(ABANDONED_MS);
  // A run's pins are owned by `run:<id>`, so the id starts at the fifth character.
  const abandoned = (db: Db) =>
    db
      .selectFrom('holds')
      .select('holder')
      .where('holder', 'not like', 'schedule:%')
      .where(({ not, exists, selectFrom, fn, lit }) =>
        not(
          exists(
            selectFrom('runs')
              .select('id')
              .where('id', '=', fn<string>('substr', ['holder', lit(5)])),
          ),
        ),
      )
      .groupBy('holder')
      .having(({ fn }) => fn.max('at'), '<', before);
  for (const { holder } of await store.read((db) => abandoned(db).execute())) {
    if (holder.startsWith('run:') && (await isOpen(holder.slice(4)))) continue;
    await store.write(async (db) => {
      if (await abandoned(db).where('holder', '=', holder).executeTakeFirst()) await unpin(db, holder);
    });
  }
}
