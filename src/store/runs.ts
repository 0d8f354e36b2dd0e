import { randomUUID } from 'node:crypto';
import type { Selectable } from 'kysely';
import { type Failure, PerdureError } from '../agent/errors.js';
import { canonicalJson, type Json } from '../agent/json.js';
import type { Tally } from '../agent/usage.js';
import type { RunState } from '../agent/waits.js';
import { insertEvent } from './events.js';
import { hashOf, pack, putBlob, unpack } from './packing.js';
import type { Db, Tables } from './tables.js';

export interface RunRecord {
  readonly id: string;
  readonly uid: string;
  readonly agent: string;
  readonly request: string;
  readonly digest: string;
  readonly startedAt: string;
  state: RunState;
  step: number;
  head: string | null;
  usage: Tally;
  lastEvent: number;
  endedAt?: string;
}

export type RunEnding = { output: Json; failure?: undefined } | { failure: Failure };

const COLUMNS = [
  ...(['id', 'uid', 'agent', 'request', 'digest', 'state', 'step', 'head', 'usage'] as const),
  ...(['last_event', 'started_at', 'ended_at'] as const),
];

function toRecord(row: Pick<Selectable<Tables['runs']>, (typeof COLUMNS)[number]>): RunRecord {
  const { usage, last_event, started_at, ended_at, ...rest } = row;
  return {
    ...rest,
    usage: JSON.parse(usage),
    lastEvent: last_event,
    startedAt: started_at,
    endedAt: ended_at ?? undefined,
  };
}

export function digestOf(request: unknown): string {
  return hashOf(canonicalJson(request));
}

/** An id that is the same whenever it is derived again for this run, and that no other run has. */
export function mintId(run: RunRecord, length: number, ...parts: Json[]): string {
  return Buffer.from(hashOf(canonicalJson([run.uid, ...parts])), 'base64url')
    .toString('hex')
    .slice(0, length);
}

export function conflictError(runId: string): PerdureError {
  return new PerdureError(
    'run_conflict',
    `Run "${runId}" exists already, with a different input. Use another id.`,
  );
}

export function unknownRunError(runId: string): PerdureError {
  return new PerdureError('unknown_run', `There is no run with the id "${runId}".`);
}

/** Records a run, or returns the one that has this id already. Throws when their requests differ. */
export async function createRun(db: Db, id: string, agent: string, request: unknown): Promise<RunRecord> {
  const digest = digestOf(request);
  const existing = await findRun(db, id);
  if (existing && existing.digest !== digest) throw conflictError(id);
  if (existing) return existing;

  const now = new Date().toISOString();
  const stored = await putBlob(db, await pack(db, request));
  const identity = { id, uid: randomUUID(), agent, request: stored, digest, started_at: now };
  await db
    .insertInto('runs')
    .values({ ...identity, state: 'running', step: 0, usage: '{}', last_event: 1 })
    .execute();
  await insertEvent(db, id, 1, { type: 'run-started', agent });
  return readRun(db, id);
}

export async function findRun(db: Db, id: string): Promise<RunRecord | undefined> {
  const row = await db.selectFrom('runs').select(COLUMNS).where('id', '=', id).executeTakeFirst();
  return row && toRecord(row);
}

export async function readRun(db: Db, id: string): Promise<RunRecord> {
  const run = await findRun(db, id);
  if (!run) throw unknownRunError(id);
  return run;
}

export async function readEnding(db: Db, id: string): Promise<RunEnding | undefined> {
  const row = await db.selectFrom('runs').select('ending').where('id', '=', id).executeTakeFirst();
  return row?.ending ? unpack(db, row.ending) : undefined;
}

export interface RunFilter {
  agent?: string;
  state?: RunState;
  after?: string;
  limit: number;
}

/** Newest first. */
export async function listRuns(db: Db, { agent, state, after, limit }: RunFilter): Promise<RunRecord[]> {
  let query = db.selectFrom('runs').select(COLUMNS).orderBy('seq', 'desc').limit(limit);
  if (agent !== undefined) query = query.where('agent', '=', agent);
  if (state !== undefined) query = query.where('state', '=', state);
  if (after !== undefined) {
    const cursor = await db.selectFrom('runs').select('seq').where('id', '=', after).executeTakeFirst();
    if (!cursor) throw unknownRunError(after);
    query = query.where('seq', '<', cursor.seq);
  }
  return (await query.execute()).map(toRecord);
}

export function idempotencyKeyOf(run: RunRecord, { step, index }: { step: number; index: number }): string {
  return mintId(run, 32, 'idempotency', step, index);
}
