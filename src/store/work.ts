import type { SideReply } from '../agent/context.js';
import type { Failure } from '../agent/errors.js';
import type { Json } from '../agent/json.js';
import type { CallRef, Settled, Verdict } from '../agent/loop/protocol.js';
import type { ModelDelta, ModelReply } from '../agent/model.js';
import type { OutputMode } from '../agent/output.js';
import type { Tally } from '../agent/usage.js';
import { hashOf, pack, unpack } from './packing.js';
import type { Db } from './tables.js';

/** Names one piece of work in a run. The type parameters say what is kept under the name. */
export type WorkKey<Result, Progress = object> = string & { readonly types?: [Result, Progress] };

export interface Work<Result, Progress> {
  /** How often it has been started. An attempt that finds a higher number has been superseded. */
  attempts: number;
  progress: Partial<Progress>;
  result?: Result;
}

export interface ReplyProgress {
  /** The head of the transcript that the model is asked about. */
  base: string | null;
  /** The usage of this step's attempts that are over. */
  spent: Tally;
  /** An estimate for the attempt under way. It is charged if that attempt is never heard from again. */
  inFlight: Tally;
  /** Blobs of the purchases that hooks have been given, in order. */
  kept: string[];
  /** Set at the first step, once the `onRunStart` hooks have passed. */
  started: true;
}

/** One request to one model. */
export interface Attempt {
  number: number;
  provider: string;
  name: string;
  mode: OutputMode;
}

/** A reply, with what it took to get it. */
export interface Purchase {
  attempt: Attempt;
  reply: ModelReply;
  latencyMs: number;
  /** What has not been charged to the run yet. */
  usage: Tally;
  /** The text that the model streamed, and the deltas that are not in the log yet. */
  streamed: string;
  unwritten: ModelDelta[];
}

export interface CallProgress {
  /** A `once` tool was started after this many restarts, and what came of that is not on record. */
  inDoubt: number;
  /** Blobs of the results that hooks have been given, in order. */
  kept: string[];
  /** The blob of the arguments that a `once` tool was started with, when a hook changed them. */
  startedWith: string;
  /** The waits by which the call has ended, by how many restarts it had had. */
  suspended: Record<number, string>;
  /** The wait whose decision last replaced the arguments. */
  argsFrom: string;
}

export interface ReplyRecord {
  head: string;
  /** How the model was asked for the output, when not through a tool. */
  mode?: 'native' | 'prompted';
}

export interface VerdictRecord {
  verdict: Verdict;
  /** Set when the reply's text is the run's output. */
  output?: Json;
}

/** `message` is the blob of the call's result. A failure is kept when trying again could not help. */
export type CallRecord =
  { settled: Settled; message: string; output?: Json; late?: true } | { failure: Failure };

export const keys = {
  reply: (step: number): WorkKey<ReplyRecord, ReplyProgress> => `${step}/reply`,
  verdict: (step: number): WorkKey<VerdictRecord> => `${step}/verdict`,
  call: ({ step, index }: CallRef): WorkKey<CallRecord, CallProgress> => `${step}/call/${index}`,
  side: (step: number, id: string): WorkKey<SideReply> => `${step}/side/${id}`,
  state: (name: string): WorkKey<never, { blob: string }> => `state/${hashOf(name)}`,
  /** Its count of attempts is the offset of the last event that `onEvent` hooks have had. */
  relayed: 'relayed' as WorkKey<never>,
  logged: (id: string): WorkKey<true> => `logged/${hashOf(id)}`,
};

export async function readWork<Result, Progress>(
  db: Db,
  runId: string,
  key: WorkKey<Result, Progress>,
): Promise<Work<Result, Progress>> {
  const row = await db
    .selectFrom('work')
    .select(['attempts', 'progress', 'result'])
    .where('run_id', '=', runId)
    .where('key', '=', key as string)
    .executeTakeFirst();
  if (!row) return { attempts: 0, progress: {} };
  const result = row.result ? await unpack<Result>(db, row.result) : undefined;
  return { attempts: row.attempts, progress: JSON.parse(row.progress), result };
}

/** Does nothing once the key has a result: the first one written wins. */
export async function writeWork<Result, Progress>(
  db: Db,
  runId: string,
  key: WorkKey<Result, Progress>,
  work: Work<NoInfer<Result>, NoInfer<Progress>>,
): Promise<void> {
  const result = work.result === undefined ? null : await pack(db, work.result);
  const values = { attempts: work.attempts, progress: JSON.stringify(work.progress), result };
  await db
    .insertInto('work')
    .values({ run_id: runId, key, ...values })
    .onConflict((conflict) =>
      conflict.columns(['run_id', 'key']).doUpdateSet(values).where('work.result', 'is', null),
    )
    .execute();
}
