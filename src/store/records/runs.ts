import type { Selectable } from 'kysely';
import type { Metadata } from '../../agent/define/run-settings.js';
import type { Limits } from '../../agent/loop/limits.js';
import { type Failure, PerdureError } from '../../agent/types/errors.js';
import { canonicalJson, type Json } from '../../agent/types/json.js';
import type { UsageCounters } from '../../agent/types/usage.js';
import type { RunState } from '../../agent/types/waits.js';
import { hashOf, pack, unpack } from '../content/packing.js';
import { prepared, preparedForRows } from '../prepared.js';
import type { Db, Tables } from '../tables.js';
import type { RunAttributes } from './attributes.js';
import { parseAttributes } from './attributes.js';

export interface RunRecord {
  readonly seq: number;
  readonly id: string;
  readonly uid: string;
  readonly agent: string;
  readonly request: string;
  readonly digest: string;
  readonly startedAt: string;
  readonly attributes: RunAttributes;
  state: RunState;
  step: number;
  head: string | null;
  usage: UsageCounters;
  lastEvent: number;
  endedAt?: string;
}

export type RunEnding = { output: Json; failure?: undefined } | { failure: Failure };

const COLUMNS = [
  'seq',
  'id',
  'uid',
  'agent',
  'request',
  'digest',
  'state',
  'step',
  'head',
  'usage',
  'facts',
  'last_event',
  'started_at',
  'ended_at',
] as const;

function toRecord(row: Pick<Selectable<Tables['runs']>, (typeof COLUMNS)[number]>): RunRecord {
  const { seq, id, uid, agent, request, digest, state, step, head } = row;
  const { last_event: lastEvent, started_at: startedAt, ended_at: endedAt } = row;
  return {
    seq,
    id,
    uid,
    agent,
    request,
    digest,
    state,
    step,
    head,
    usage: JSON.parse(row.usage),
    attributes: parseAttributes(row.facts),
    lastEvent,
    startedAt,
    endedAt: endedAt ?? undefined,
  };
}

export function rootOf({ id, attributes }: RunRecord): string {
  return attributes.ancestors?.[0] ?? id;
}

/** Returns the agent that answers the current step or the next. Only the latest two hand-offs are known here. */
export function activeAgentAt({ agent, attributes }: RunRecord, step: number): string {
  return attributes.handOffs?.findLast(([from]) => from <= step)?.[1] ?? agent;
}

export function digestOf(request: unknown): string {
  return hashOf(canonicalJson(request));
}

/** Derives an id from a run and `parts`. The same arguments always give the same id, and no other run has that id. */
export function deriveId(run: RunRecord, length: number, ...parts: Json[]): string {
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

const selectRun = prepared((db, { id }: { id: string }) =>
  db.selectFrom('runs').select(COLUMNS).where('id', '=', id),
);

export async function findRun(db: Db, id: string): Promise<RunRecord | undefined> {
  const [row] = await selectRun(db, { id });
  return row && toRecord(row);
}

const selectRuns = preparedForRows((db, runs: { id: string }[]) =>
  db
    .selectFrom('runs')
    .select(COLUMNS)
    .where(
      'id',
      'in',
      runs.map(({ id }) => id),
    ),
);

/** Reads those of the runs that exist, in no particular order. */
export async function findRuns(db: Db, ids: readonly string[]): Promise<RunRecord[]> {
  const wanted = ids.map((id) => ({ id }));
  return (await selectRuns(db, wanted)).map(toRecord);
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

export async function saveEnding(db: Db, id: string, ending: RunEnding): Promise<void> {
  await db
    .updateTable('runs')
    .set({ ending: await pack(db, ending) })
    .where('id', '=', id)
    .execute();
}

export function isCompensating({ attributes, endedAt }: RunRecord): boolean {
  return attributes.compensation !== undefined && endedAt === undefined;
}

/** The last step that the run took itself. Any later steps are those of its compensation. */
export function lastOwnStep({ step, attributes: { compensation } }: RunRecord): number {
  return compensation ? Math.min(step, compensation.firstStep - 1) : step;
}

export async function liveChildrenOf(db: Db, id: string): Promise<string[]> {
  const children = db.selectFrom('runs').select('id').where('parent', '=', id).where('ended_at', 'is', null);
  return (await children.orderBy('seq').execute()).map((child) => child.id);
}

export interface RunQuery {
  id?: string;
  agent?: string;
  state?: RunState | readonly RunState[];
  parent?: string | null;
  metadata?: Metadata;
  /** ISO times, which are compared with a run's end or, if it has not ended, with its start. */
  since?: string;
  until?: string;
  after?: string;
  /** A cursor which, unlike `after`, still works when its run has been deleted. */
  beforeSeq?: number;
  limit: number;
}

/** Lists runs, newest first. */
export async function listRuns(db: Db, filter: RunQuery): Promise<RunRecord[]> {
  const { id, agent, state, parent, metadata = {}, since, until, after, beforeSeq, limit } = filter;
  const seqOf = (runId: string) => db.selectFrom('runs').select('seq').where('id', '=', runId);
  let query = db.selectFrom('runs').select(COLUMNS).orderBy('seq', 'desc').limit(limit);
  if (parent !== undefined) query = query.where('parent', parent === null ? 'is' : '=', parent);
  for (const [name, value] of Object.entries(metadata)) {
    const labelled = db
      .selectFrom('metadata')
      .select('run_seq')
      .where('name', '=', name)
      .where('value', '=', JSON.stringify(value));
    // For one run, SQLite would otherwise list every run that has the label.
    query = query.where('seq', 'in', id === undefined ? labelled : labelled.where('run_seq', '=', seqOf(id)));
  }
  if (agent !== undefined) query = query.where('agent', '=', agent);
  if (id !== undefined) query = query.where('id', '=', id);
  if (state !== undefined) query = query.where('state', typeof state === 'string' ? '=' : 'in', state);
  if (since !== undefined)
    query = query.where(({ fn }) => fn.coalesce('ended_at', 'started_at'), '>=', since);
  if (until !== undefined) query = query.where(({ fn }) => fn.coalesce('ended_at', 'started_at'), '<', until);
  if (beforeSeq !== undefined) query = query.where('seq', '<', beforeSeq);
  if (after !== undefined) {
    const cursor = await seqOf(after).executeTakeFirst();
    if (!cursor) throw unknownRunError(after);
    query = query.where('seq', '<', cursor.seq);
  }
  return (await query.execute()).map(toRecord);
}

export function idempotencyKeyOf(run: RunRecord, { step, index }: { step: number; index: number }): string {
  return deriveId(run, 32, 'idempotency', step, index);
}

/** The limits that apply to a run now, with any that people have raised. */
export function limitsOf({ attributes }: RunRecord): Limits {
  return { ...attributes.limits, ...attributes.raisedLimits };
}
