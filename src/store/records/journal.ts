import type { SideReply } from '../../agent/define/context.js';
import type { OutputMode } from '../../agent/define/output.js';
import type { CallOutcome, CallRef, StepResult } from '../../agent/loop/protocol.js';
import type { DeliveredResult } from '../../agent/types/built-in-steps.js';
import type { Failure } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import type { ModelDelta, ModelReply } from '../../agent/types/model.js';
import type { Usage, UsageCounters } from '../../agent/types/usage.js';
import type { WaitPolicy } from '../../agent/types/waits.js';
import { hashOf, pack, unpack } from '../content/packing.js';
import { prepared } from '../prepared.js';
import type { Db, Tables } from '../tables.js';
import type { RunEnding } from './runs.js';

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
  spent: UsageCounters;
  /** An estimate for the attempt under way. It is charged if that attempt is never heard from again. */
  inFlight: UsageCounters;
  /** Blobs of the purchases that hooks have been given, in order. */
  kept: string[];
  /** The latest request. */
  attempt: ModelAttempt;
  /** The blobs of what earlier requests were sent. One of those may yet bring the reply that stands. */
  overtaken: string[];
  /** How many characters of its deltas are in the log. */
  logged: number;
}

/** One request to one model. */
export interface ModelAttempt {
  number: number;
  provider: string;
  name: string;
  mode: OutputMode;
  /** The blob of what it was sent. */
  sent?: string;
}

/** A reply, with what it took to get it. */
export interface ModelResponse {
  attempt: ModelAttempt;
  reply: ModelReply;
  latencyMs: number;
  /** What has not been charged to the run yet. */
  usage: UsageCounters;
  /** The text that the model streamed, and the deltas that are not in the log yet. */
  streamed: string;
  unwritten: ModelDelta[];
  /** How many characters of deltas came before those. */
  written?: number;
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
  /** The sub-agent's run that it has started, and after how many restarts. */
  child: { id: string; agent: string; ref: string; restarts: number };
  /** Attempts from before the run was retried, which no longer count. */
  forgiven: number;
  /** In a flow: the latest step that had been begun when the workflow was given this one's failure. */
  failedAt: number;
  /** In a flow: a limit kept it from starting, and is to be checked again if it is retried. */
  refused: true;
  /** A fork has put its result in place of the real one. */
  edited: true;
  /** The wait whose decision last replaced the arguments. */
  argsFrom: string;
}

export interface ReplyRecord {
  head: string;
  /** How the model was asked for the output, when not through a tool. */
  mode?: 'native' | 'prompted';
  /** The blob of what it was sent. */
  sent?: string;
  /** After a hand-off, the agent that answered. */
  agent?: string;
}

export interface StepRecord {
  verdict: StepResult;
  /** Set when the reply's text is the run's output. */
  output?: Json;
  /** For the waits of its calls, by their places. */
  waits?: Record<number, WaitPolicy>;
  /** In a flow: why the step needs approval. */
  reason?: string;
}

/** `message` is the blob of the call's result. A failure is kept when trying again could not help. */
export type CallRecord =
  { settled: CallOutcome; message: string; output?: Json; late?: true } | { failure: Failure };

export interface SideRequestRecord extends SideReply {
  /** The blob of what the model was sent. */
  sent?: string;
  /** How long the run's log was when the reply came. */
  offset?: number;
}

/** How a flow was given a step's outcome. */
export interface Placed {
  given: DeliveredResult;
  /** The execution of the workflow that it was first given in. */
  execution: string;
  /** The place is settled ahead of the outcome. */
  reserved: number;
}

/** The finished steps that a flow has yet to come to since its retry or fork. */
export interface Unclaimed {
  /** It must come to these before it begins a new one. */
  due: number[];
  /** These were begun after the failure that was taken back, and may or may not have been about it. */
  aftermath: number[];
  /** Nothing is expected of these. */
  spare: number[];
}

export const keys = {
  reply: (step: number): WorkKey<ReplyRecord, ReplyProgress> => `${step}/reply`,
  verdict: (step: number): WorkKey<StepRecord> => `${step}/verdict`,
  call: ({ step, index }: CallRef): WorkKey<CallRecord, CallProgress> => `${step}/call/${index}`,
  side: (step: number, id: string): WorkKey<SideRequestRecord, { purchase: string }> => `${step}/side/${id}`,
  state: (name: string): WorkKey<never, { blob: string }> => `state/${hashOf(name)}`,
  /** The value as a step left it, for forks. */
  stateAt: (step: number, name: string): WorkKey<never, { blob: string }> => `${step}/state/${hashOf(name)}`,
  turn: (number: number): WorkKey<RunEnding & { usage: Usage }> => `turn/${number}`,
  /** Why a message that had been received could not be read. */
  refusal: (messageId: string): WorkKey<string> => `refusal/${hashOf(messageId)}`,
  /** The wait whose approval covers a tool's later calls. */
  trust: (digest: string): WorkKey<string> => `trust/${digest}`,
  /** The number of the step that a flow has taken for this purpose. */
  purpose: (digest: string): WorkKey<number> => `purpose/${digest}`,
  given: (step: number): WorkKey<never, Placed> => `${step}/given`,
  /** For a fork that uses recorded results: the place that its source gave the outcome of the step with this purpose. */
  sourcePlace: (digest: string): WorkKey<never, { place: number }> => `place/${digest}`,
  unclaimed: 'unclaimed' as WorkKey<never, Unclaimed>,
  /** Its count of attempts is how often a workflow has been given one failure. */
  delivery: (id: string): WorkKey<never> => `delivery/${id}`,
  /** For a fork: the blobs of its source's results for one tool and arguments, and the calls that have had them. */
  recording: (digest: string): WorkKey<never, { results: string[]; takers: string[] }> =>
    `recording/${digest}`,
  /** Until all of the `onWait` hooks have passed, `told` names those that have. */
  notified: (waitId: string, reminder: number): WorkKey<true, { told: string[] }> =>
    `notified/${waitId}/${reminder}`,
  /** Its count of attempts is the offset of the last event that `onEvent` hooks have had. */
  relayed: 'relayed' as WorkKey<never>,
  logged: (id: string): WorkKey<true> => `logged/${hashOf(id)}`,
};

const selectWork = prepared((db, { runId, key }: { runId: string; key: string }) =>
  db
    .selectFrom('work')
    .select(['attempts', 'progress', 'result'])
    .where('run_id', '=', runId)
    .where('key', '=', key),
);

const upsertWork = prepared((db, { run_id, key, attempts, progress, result }: Tables['work']) =>
  db
    .insertInto('work')
    .values({ run_id, key, attempts, progress, result })
    .onConflict((conflict) =>
      conflict
        .columns(['run_id', 'key'])
        .doUpdateSet({ attempts, progress, result })
        .where('work.result', 'is', null),
    ),
);

export async function readWork<Result, Progress>(
  db: Db,
  runId: string,
  key: WorkKey<Result, Progress>,
): Promise<Work<Result, Progress>> {
  const [row] = await selectWork(db, { runId, key });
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
  await upsertWork(db, {
    run_id: runId,
    key,
    attempts: work.attempts,
    progress: JSON.stringify(work.progress),
    result,
  });
}

/** Replaces a record, its result too. Only a retry or a fork that a person has asked for may do that. */
export async function rewriteWork<Result, Progress>(
  db: Db,
  runId: string,
  key: WorkKey<Result, Progress>,
  work: Work<NoInfer<Result>, NoInfer<Progress>>,
): Promise<void> {
  await db
    .deleteFrom('work')
    .where('run_id', '=', runId)
    .where('key', '=', key as string)
    .execute();
  await writeWork(db, runId, key, work);
}

export function labelOf({ provider, name }: Pick<ModelAttempt, 'provider' | 'name'>): string {
  return `${provider}:${name}`;
}
