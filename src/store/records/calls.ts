/** The records of a run's tool calls. */
import type { CallOutcome, CallRef } from '../../agent/loop/protocol.js';
import type { Failure } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { attemptRecord, type Entry, mutableRecord } from './journal.js';

export interface CallProgress {
  /** Set while a `once` tool has been started and its result is not recorded. The value is the call's `restarts`. */
  inDoubt: number;
  /** The call was held back for a person, because it may have been made before the store was restored. */
  mayBeForgotten: true;
  /** The blobs of the tool's results that hooks have been given, in order. */
  cachedResults: string[];
  /** The blob of the arguments that a `once` tool was started with, if a hook had changed them. */
  startedWith: string;
  /** The id of each wait that has ended an attempt at the call, by the call's `restarts` at that time. */
  suspended: Record<number, string>;
  /** The sub-agent's run that the call has started, with the call's `restarts` at that time. */
  child: { id: string; agent: string; ref: string; restarts: number };
  /** The attempts from before the run was retried, which no longer count against the call's policy. */
  attemptsBeforeRetry: number;
  /** In a flow: the latest step that had begun when the workflow was given this step's failure. */
  failedAt: number;
  /** In a flow: a limit kept the step from starting. The limit is checked again if the run is retried. */
  blockedByLimit: true;
  /** A fork has replaced the call's real result. */
  edited: true;
  /** The id of the wait whose decision last replaced the call's arguments. */
  argsFrom: string;
  /** How many times approvers have replaced the call's arguments. */
  edits: number;
  /** The attempts that started the tool and are taken to have had no effect: it stopped at a wait, or threw an error. */
  withoutEffect: number[];
  /** The tool threw an error, and a hook gave the call a result in its place. */
  recoveredByHook: true;
  /** The tool had `compensate` when it was started. */
  hasCompensation: true;
  /** For such a tool: the blobs of its `ParsedArgs`, by the number of results that the tool had given before each start. */
  parsedArgs: Record<number, string>;
}

/** How a call ended: with a result, or with a failure that no further attempt could mend. */
export type CallRecord =
  | {
      settled: CallOutcome;
      /** The blob of the tool message. */
      message: string;
      /** For a valid call to an output tool: the output. */
      output?: Json;
      /** The result came after its run or its turn had ended, so the transcript lacks it. */
      late?: true;
    }
  | { failure: Failure };

export type CallEntry = Entry<CallRecord, CallProgress>;

/** Each call of each step. `attempts` counts how many times its tool has been started. */
export const calls = attemptRecord<CallRef, CallRecord, CallProgress>({
  prefix: 'call',
  stepOf: ({ step }) => step,
  suffixOf: ({ index }) => index,
  // The waits and sub-agents of a call that has no result stay with the source run.
  inheritedByFork({ result, progress }) {
    if (!result) return undefined;
    if ('settled' in result) return progress;
    const { inDoubt, failedAt, blockedByLimit } = progress;
    return { inDoubt: inDoubt === undefined ? undefined : 0, failedAt, blockedByLimit };
  },
  storedProgressNames: { cachedResults: 'kept', attemptsBeforeRetry: 'forgiven', blockedByLimit: 'refused' },
});

/**
 * Notes in a call's entry that a wait has suspended the call, and returns the id of the wait that the workflow is to wait
 * on. If an attempt opens several waits at once, that is the first of them.
 *
 * @param startedAttempt The attempt's number, if it has started the tool, and the tool stops here before it has acted.
 */
export function recordSuspension(
  entry: CallEntry,
  { restarts = 0 }: CallRef,
  waitId: string,
  startedAttempt?: number,
): string {
  const { progress } = entry;
  progress.suspended = { [restarts]: waitId, ...progress.suspended };
  if (startedAttempt) markWithoutEffect(entry, startedAttempt);
  return progress.suspended[restarts] ?? waitId;
}

export function markWithoutEffect({ progress }: CallEntry, attempt: number): void {
  progress.withoutEffect = [...new Set([...(progress.withoutEffect ?? []), attempt])];
}

/**
 * In a fork that uses recorded results: the blobs of the source's results, by the digest of the tool's name and
 * arguments. `usedBy` has the ids of the calls that have been given one of those results.
 */
export const recordedResults = mutableRecord<string, { results: string[]; usedBy: string[] }>({
  prefix: 'recording',
  suffixOf: (digest) => digest,
  inheritedByFork: false,
  storedProgressNames: { usedBy: 'takers' },
});
