import { PerdureError } from '../agent/errors.js';
import type { CallRef, Resolution } from '../agent/loop/protocol.js';
import type { Wait } from '../agent/waits.js';
import { pack, unpack } from './packing.js';
import type { RunWriter } from './run-writer.js';
import type { Db } from './tables.js';

export interface WaitRecord {
  wait: Wait;
  call: CallRef;
  /** Set, with `signalId` and `wait.decision`, by the one decision that counts. */
  resolution?: Resolution;
  signalId?: string;
  /** The call's other waits, which that decision has closed by giving the call its result. */
  closed?: string[];
}

export type StoredWait = WaitRecord & { open: boolean };

export async function findWait(db: Db, id: string): Promise<StoredWait | undefined> {
  const row = await db.selectFrom('waits').select(['open', 'body']).where('id', '=', id).executeTakeFirst();
  return row && { ...(await unpack<WaitRecord>(db, row.body)), open: row.open === 1 };
}

export async function insertWait(writer: RunWriter, record: WaitRecord): Promise<void> {
  const { db, run } = writer;
  await db
    .insertInto('waits')
    .values({
      id: record.wait.id,
      run_id: run.id,
      call: `${record.call.step}/${record.call.index}`,
      open: 1,
      body: await pack(db, record),
    })
    .execute();
  run.state = 'waiting';
  await writer.emit({ type: 'wait-opened', wait: record.wait });
}

export async function saveClosed({ db, run }: RunWriter, record: WaitRecord): Promise<void> {
  const body = await pack(db, record);
  await db.updateTable('waits').set({ open: 0, body }).where('id', '=', record.wait.id).execute();
  const another = db
    .selectFrom('waits')
    .select('id')
    .where('run_id', '=', run.id)
    .where('open', '=', 1)
    .limit(1);
  if (!(await another.executeTakeFirst())) run.state = 'running';
}

/** Closes, undecided, those of one call's open waits that `which` picks. Returns their ids. */
export async function closeWaitsOf(
  writer: RunWriter,
  { step, index }: CallRef,
  which: (wait: Wait) => boolean,
  resolution?: Resolution,
): Promise<string[]> {
  const { db, run } = writer;
  const closed: string[] = [];
  const open = db
    .selectFrom('waits')
    .select('body')
    .where('run_id', '=', run.id)
    .where('open', '=', 1)
    .where('call', '=', `${step}/${index}`);
  for (const { body } of await open.execute()) {
    const record = await unpack<WaitRecord>(db, body);
    if (!which(record.wait)) continue;
    await saveClosed(writer, { ...record, resolution });
    closed.push(record.wait.id);
  }
  return closed;
}

/** Closes, undecided, the waits that the run has moved beyond. */
export async function closeWaits({ db, run }: RunWriter): Promise<void> {
  if (run.state !== 'waiting') return;
  await db.updateTable('waits').set({ open: 0 }).where('run_id', '=', run.id).where('open', '=', 1).execute();
  run.state = 'running';
}

export interface WaitFilter {
  runId?: string;
  all?: boolean;
  after?: string;
  limit?: number;
}

/** Oldest first. */
export async function listWaits(db: Db, { runId, all, after, limit }: WaitFilter): Promise<Wait[]> {
  let query = db.selectFrom('waits').select('body').orderBy('seq');
  if (runId !== undefined) query = query.where('run_id', '=', runId);
  if (!all) query = query.where('open', '=', 1);
  if (limit !== undefined) query = query.limit(limit);
  if (after !== undefined) {
    const cursor = await db.selectFrom('waits').select('seq').where('id', '=', after).executeTakeFirst();
    if (!cursor)
      throw new PerdureError('invalid_input', `There is no wait with the id "${after}" to list after.`);
    query = query.where('seq', '>', cursor.seq);
  }
  const waits: Wait[] = [];
  for (const { body } of await query.execute()) waits.push((await unpack<WaitRecord>(db, body)).wait);
  return waits;
}
