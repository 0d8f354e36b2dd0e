import type { Selectable } from 'kysely';
import type { Metadata } from '../../agent/define/run-settings.js';
import type { Limits } from '../../agent/loop/limits.js';
import type { OutputRef } from '../../agent/loop/protocol.js';
import type { DeliveredResult } from '../../agent/types/built-in-steps.js';
import { type Failure, PerdureError } from '../../agent/types/errors.js';
import { canonicalJson, type Json } from '../../agent/types/json.js';
import type { Spending, UsageCounters } from '../../agent/types/usage.js';
import type { RunState } from '../../agent/types/waits.js';
import { hashOf, unpack } from '../content/packing.js';
import { prepared } from '../prepared.js';
import type { Db, Tables } from '../tables.js';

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

/** What else is known of a run. Stores hold this as JSON: add optional fields, and never change one. */
export interface RunAttributes {
  /** The runs above a sub-agent's, the root first. */
  above?: string[];
  /** Starts with the path of each run above. A root's is empty. */
  path?: string;
  /** Whether it has started a sub-agent. */
  delegates?: true;
  flow?: true;
  /** The last place that a flow's outcomes have taken and, in a fork, the usage that it goes on from. */
  course?: DeliveredResult;
  conversation?: true;
  /** As its agent and its request set them when it was opened. */
  limits?: Limits;
  /** What people have raised those to. */
  granted?: Limits;
  /** How often they have. */
  grants?: number;
  /** The latest two hand-offs: from which step on which agent answers. */
  speakers?: [from: number, agent: string][];
  /** Steps up to this one are over, so an attempt that is still at work on one may change nothing. */
  settled?: number;
  /** In a run that has no turns: the output that a late message has kept it from ending with. */
  standing?: OutputRef;
  /** The latest turn of a conversation. */
  turn?: Turn;
  /** How many messages it has been sent. */
  mail?: number;
  /** Set once the `onRunStart` hooks have passed. */
  started?: true;
  /** Set while the `onRunEnd` hooks are running. */
  closing?: true;
  retries?: number;
  retriedAt?: string;
  fork?: { runId: string; from: number };
  /** The agent that answered at the fork's first step, if that was after a hand-off. */
  forkedAgent?: string;
  caller?: Caller;
  /** Its sub-agents' is included. */
  spending?: Spending<UsageCounters>[];
  /** The blob of the tools that its caller has offered to run. */
  offered?: string;
}

export interface SpanRef {
  traceId: string;
  spanId: string;
}

/** The span that started a run: the parent of a sub-agent's span, and a link from a root's. */
export interface Caller extends SpanRef {
  /** Set when that span is a call's, which lasts until the run ends. */
  call?: { tool: string; id: string; step: number; startedAt: number; parentId: string };
}

export interface Turn {
  number: number;
  open: boolean;
  firstStep: number;
  /** The offset of its `turn-started` event. */
  offset?: number;
  /** By the workflow's clock. */
  startedAt: number;
  /** The run's transcript and usage when the turn began. */
  head: string | null;
  usage: UsageCounters;
}

export type RunEnding = { output: Json; failure?: undefined } | { failure: Failure };

const COLUMNS = [
  ...(['seq', 'id', 'uid', 'agent', 'request', 'digest', 'state', 'step', 'head', 'usage', 'facts'] as const),
  ...(['last_event', 'started_at', 'ended_at'] as const),
];

function toRecord(row: Pick<Selectable<Tables['runs']>, (typeof COLUMNS)[number]>): RunRecord {
  const { seq, id, uid, agent, request, digest, state, step, head } = row;
  const [usage, facts] = [JSON.parse(row.usage), JSON.parse(row.facts)];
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
    usage,
    attributes: facts,
    lastEvent,
    startedAt,
    endedAt: endedAt ?? undefined,
  };
}

export function rootOf({ id, attributes: facts }: RunRecord): string {
  return facts.above?.[0] ?? id;
}

/** The agent that answers at a step which is under way or about to be. */
export function activeAgentAt({ agent, attributes: facts }: RunRecord, step: number): string {
  return facts.speakers?.findLast(([from]) => from <= step)?.[1] ?? agent;
}

export function digestOf(request: unknown): string {
  return hashOf(canonicalJson(request));
}

/** An id that is the same whenever it is derived again for this run, and that no other run has. */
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

export async function readRun(db: Db, id: string): Promise<RunRecord> {
  const run = await findRun(db, id);
  if (!run) throw unknownRunError(id);
  return run;
}

export async function readEnding(db: Db, id: string): Promise<RunEnding | undefined> {
  const row = await db.selectFrom('runs').select('ending').where('id', '=', id).executeTakeFirst();
  return row?.ending ? unpack(db, row.ending) : undefined;
}

export async function liveChildrenOf(db: Db, id: string): Promise<string[]> {
  const children = db.selectFrom('runs').select('id').where('parent', '=', id).where('ended_at', 'is', null);
  return (await children.orderBy('seq').execute()).map((child) => child.id);
}

export interface RunFilter {
  agent?: string;
  state?: RunState;
  parent?: string | null;
  metadata?: Metadata;
  after?: string;
  limit: number;
}

/** Newest first. */
export async function listRuns(db: Db, filter: RunFilter): Promise<RunRecord[]> {
  const { agent, state, parent, metadata = {}, after, limit } = filter;
  let query = db.selectFrom('runs').select(COLUMNS).orderBy('seq', 'desc').limit(limit);
  if (parent !== undefined) query = query.where('parent', parent === null ? 'is' : '=', parent);
  for (const [name, value] of Object.entries(metadata)) {
    const labelled = db
      .selectFrom('metadata')
      .select('run_seq')
      .where('name', '=', name)
      .where('value', '=', JSON.stringify(value));
    query = query.where('seq', 'in', labelled);
  }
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
  return deriveId(run, 32, 'idempotency', step, index);
}
