/**
 * The activities that the workflow schedules. Their names and the fields of their payloads are recorded in histories,
 * so they cannot be renamed. The comments give the plain term where a field's name differs from it.
 */

import type { Limits } from '../agent/loop/limits.js';
import type {
  CallRef,
  CallReport,
  CompensationStep,
  Ending,
  LoopState,
  Paused,
  PlannedCall,
  Resolution,
  StepResult,
  WaitRef,
} from '../agent/loop/protocol.js';
import type { Quorum } from '../agent/types/approvers.js';
import type { DeliveredResult } from '../agent/types/built-in-steps.js';
import type { Failure } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import type { ToolOutcome } from '../agent/types/messages.js';
import type { UsageCounters } from '../agent/types/usage.js';
import type { AgentRunResult, AgentRunStatus, RunMemo, TemporalPriority } from './definitions.js';

/** The fields that any activity's input may have. The run's id is the workflow's id, which Temporal supplies. */
export interface RunScoped {
  /** The id of the run's store. A worker with another store rejects the activity. */
  store?: string;
  /**
   * The epoch: how often the run had been retried when its workflow began. After another retry, an activity with this
   * epoch can no longer write to the run.
   */
  retries?: number;
  /**
   * The highest offset of the run's events that an activity has reported to be on disk. Results carry it in a field of the
   * same name. See `store/records/restore.ts`.
   */
  logged?: number;
}

export interface DispatchOptions {
  /** The throttle queue that the activity was sent to, if any. */
  lane?: string;
  /**
   * Recover only: Temporal's attempts are used up. The activity reports what the store has recorded, and starts the
   * work only if some of those attempts never reached a worker.
   */
  lastLook?: true;
}

/** The activity has done nothing, because the work is throttled and did not arrive through its throttle queue. */
export interface Redirected {
  /** The throttle queue to send the work to. */
  toLane: string;
}

export interface StepInput extends Pick<LoopState, 'step' | 'head' | 'unused'>, DispatchOptions {
  /** The workflow is waiting out an outage of the provider, and this attempt follows one of its pauses. */
  inOutage?: true;
}

/** The second detail of a model activity's failure, when the workflow is to wait and schedule the step again. */
export interface OutageDetails {
  outage: true;
  retryAfterMs?: number;
}

export interface OpenRunInput {
  request?: unknown;
  /** The hash of a request that is in the store. It is set in place of `request`. */
  ref?: string;
  /** Set when a failed run is retried: the retry's number, and any new limits. */
  retry?: { number: number; limits?: Limits };
  /** Set when a run is to undo its calls. `number` is the epoch that it does so in. */
  compensate?: { number: number };
  /** The time by the workflow's clock. */
  now?: number;
}

interface FailedRun {
  failure: Failure;
  /** After a restore: the ids of the latest messages that the workflow had stored. The store may have forgotten them. */
  recentMessages?: string[];
}

/**
 * How a run ends: with the loop's output, with a failure, as a finished conversation, with a flow's value, or with the end
 * of its compensation.
 */
export type EndOfRun =
  Ending | FailedRun | { finished: true } | { value: unknown } | { compensated: true; stoppedBy?: Failure };

export interface CloseRunResult extends AgentRunResult, Pick<RunScoped, 'logged'> {
  step: number;
  failure?: Failure;
  /** The run has not ended, because it must undo its calls first. */
  compensate?: true;
}

export interface RunStart {
  state: LoopState;
  conversation?: true;
  /** Set when the run is a flow's. `ref` is the hash of its request in the store. */
  flow?: { ref: string };
}

/**
 * `retries` is the run's epoch, and `ordered` is described at `OpenFlags` in `compat.ts`. `closed` is returned when the
 * run has already ended, or has failed to start.
 */
export type OpenRunResult = RunMemo & { priority?: TemporalPriority; ordered?: true; retries?: number } & (
    | RunStart
    | { compensating: true }
    | { closed: CloseRunResult }
  );

/** A wait as the `status` query lists it, with large content shortened or left out. */
export type ListedWait = AgentRunStatus['waits'][number];

export interface OpenWaitResult {
  wait: ListedWait;
  /** Set when the wait has been decided already. */
  resolution?: Resolution;
  /** The wait has `onWait` hooks, so the workflow must schedule `perdure.notify`. */
  notify?: true;
  /** When the wait's timers start, by the workflow's clock, and how long they run. All values are in milliseconds. */
  timing?: { from: number; expiresAfter?: number; remindEvery?: number; escalations?: number[] };
}

export interface NotifyInput {
  waitId: string;
  /** Reminders count from 1. It is 0 for the wait's first announcement, and for an escalation. */
  reminder: number;
  /** For an escalation: how long the wait has been open, in milliseconds. */
  escalatedAfter?: number;
}

/** The remaining reminders of a wait. Reminder number `n` is due at `from + n * remindEvery`. */
export interface ReminderSeries {
  waitId: string;
  from: number;
  remindEvery: number;
  first: number;
  last: number;
}

/**
 * An inline wait is a question that a call asks while its activity keeps running. The activity sends this signal so
 * that the workflow can list and announce the wait.
 */
export const INLINE_WAIT_SIGNAL = 'perdure.asked';

/** Asks a run how many of its events are known to be on disk. A client asks if the store seems to be behind. */
export const LOGGED_QUERY = 'perdure.logged';
/** Has a run compare that number with the store's, and fail if the store has been restored from an older backup. */
export const VERIFY_SIGNAL = 'perdure.verify';

export interface InlineWaitOpened extends Pick<OpenWaitResult, 'wait' | 'notify'> {
  /** The call's index in its reply. */
  index: number;
}

/** The result of applying a `decide` signal or an expiry. */
export interface DecisionOutcome {
  waitId?: string;
  resolution?: Resolution;
  /** The ids of other waits that the decision has closed with the same resolution. */
  closed?: string[];
  /** Set when the wait stays open and has a rule for its approvers: how far it has got. */
  quorum?: Quorum;
  /** Why the signal had no effect. */
  refused?: string;
  /** The wait belongs to another run, so the workflow must forward the signal to that run. */
  forward?: { to: string; signalId: string };
  /** The ids of other runs that are paused at the same wait. The workflow must signal the resolution to them. */
  tell?: string[];
}

export interface ReceivedSignal {
  signal: unknown;
  /** The id to use if the signal has none. */
  fallbackId: string;
}

export interface NextTurnInput {
  /** How the previous turn ended, if one has just ended. */
  ended?: { turn?: number; step: number; end: Ending | { failure: Failure } };
  now: number;
}

export interface NextTurnResult {
  usage: UsageCounters;
  /** Set when there is a message to answer. */
  state?: LoopState;
}

export interface PlanFlowStepInput {
  tool: string;
  args: unknown;
  /** How many steps with this name and these arguments the flow has taken before. */
  occurrence: number;
  /** How many earlier steps are still in progress and will count against the `toolCalls` limit. */
  beside: number;
  /**
   * The flow is at rest: no other branch can advance. The activity must now plan the step or fail, and may not answer
   * `unclaimed`.
   */
  last?: true;
}

export interface PlanFlowStepResult {
  step: number;
  call: PlannedCall;
  /** The position that the replay log has reserved for the step's outcome, if any. */
  place?: number;
  /** Set when the store has recorded a failure as the step's outcome. */
  failure?: Failure;
}

/** The workflow task that has scheduled an activity. */
export interface WorkflowTaskRef {
  /** Temporal's id for this execution of the workflow. */
  execution: string;
  /** A later task of the same execution has a longer history. */
  historyLength: number;
}

export interface ReadFlowResultInput extends WorkflowTaskRef {
  step: number;
  /** A result that the workflow has computed, such as a checkpoint's value. The activity records it first. */
  keep?: { value: unknown };
  /** The activity is not local, so it may return a large result. */
  large?: true;
}

export interface FlowFailureInput extends WorkflowTaskRef {
  /** Absent when the step failed before it was given a number. */
  step?: number;
  failure: Failure;
  /** Counts the steps of this execution from 1, in the order in which the body started them. */
  ordinal: number;
}

export interface FlowFailureResult {
  /** The failure's position in the replay log, and the usage at that point. */
  given: DeliveredResult;
  /** The body has received this failure before and has not got past it, so the flow must fail. */
  again?: true;
}

export interface ReadFlowResult {
  usage: UsageCounters;
  /** For a step that succeeded: the result's position in the replay log, and the usage at that point. */
  given?: DeliveredResult;
  /** Absent when the result is too large for a local activity. The workflow then asks again with `large`. */
  result?: { outcome: ToolOutcome; value: Json };
}

/**
 * The largest result that a step can return to a flow. Results pass through history, where a payload may take 2 MiB.
 */
export const FLOW_VALUE_BYTES = 1024 * 1024;

export interface Activities {
  /** Records the start of a run, and validates its request. */
  'perdure.open'(input: RunScoped & OpenRunInput): Promise<OpenRunResult>;
  /** Takes one model step: requests a reply, records it, and plans its calls. */
  'perdure.model'(input: RunScoped & StepInput): Promise<StepResult | Paused | Redirected>;
  /** Makes one attempt at one tool call. */
  'perdure.tool'(input: RunScoped & CallRef & DispatchOptions): Promise<CallReport | Redirected>;
  /** Notes in the store that calls under way have been cancelled, so that their workers ask Temporal at once. */
  'perdure.cancelCalls'(input: RunScoped & { now: number }): Promise<void>;
  /** Opens a wait, or finds that an earlier attempt has opened it. */
  'perdure.wait'(input: RunScoped & WaitRef & { now?: number }): Promise<OpenWaitResult>;
  /** Validates a `decide` signal, and records the decision or its rejection. */
  'perdure.decide'(input: RunScoped & ReceivedSignal): Promise<DecisionOutcome>;
  /** Gives a wait its default decision, unless the wait has been decided. */
  'perdure.expire'(input: RunScoped & { waitId: string }): Promise<DecisionOutcome>;
  /** Lets more groups decide a wait that has been open for `after` milliseconds. */
  'perdure.escalate'(input: RunScoped & { waitId: string; after: number }): Promise<DecisionOutcome>;
  /** Calls the `onWait` hooks. */
  'perdure.notify'(input: RunScoped & NotifyInput): Promise<void>;
  /**
   * Sends the reminder that is due, and has Temporal retry the activity at the next one. It completes after the last.
   */
  'perdure.remind'(input: RunScoped & ReminderSeries): Promise<void>;
  /** Stores messages in the run's inbox. `ended` means that the run had ended, so that no message was stored. */
  'perdure.receive'(input: RunScoped & { signals: ReceivedSignal[] }): Promise<{ ended: true } | undefined>;
  /** Records the end of a turn, and begins the next turn if a message is waiting. */
  'perdure.turn'(input: RunScoped & NextTurnInput): Promise<NextTurnResult>;
  /**
   * Gives a flow's step its number. `unclaimed` means that the step cannot be planned yet, because after a retry
   * another branch may still reach steps that had finished. The workflow asks again with `last`.
   */
  'perdure.plan'(
    input: RunScoped & PlanFlowStepInput,
  ): Promise<PlanFlowStepResult | Paused | { unclaimed: true }>;
  /** Records the failure of a flow's step. */
  'perdure.fail'(input: RunScoped & FlowFailureInput): Promise<FlowFailureResult>;
  /** Reads the result of a flow's step. */
  'perdure.take'(input: RunScoped & ReadFlowResultInput): Promise<ReadFlowResult>;
  /** Plans the next step of the run's compensation. */
  'perdure.compensate'(input: RunScoped): Promise<CompensationStep>;
  /** Records the end of a run. */
  'perdure.close'(input: RunScoped & EndOfRun): Promise<CloseRunResult>;
  /** Does nothing. Like every activity, it fails if the store has less of the run than Temporal has been told of. */
  'perdure.verify'(input: RunScoped): Promise<void>;
  /** Fails until it reaches a worker that has the run's store and, if named, its agent. */
  'perdure.awaitWorker'(input: RunScoped & { agent?: string }): Promise<void>;
}

/** The error codes that mean that a worker cannot serve the run. Such a failure costs the run no attempt. */
export const WORKER_FAULT_CODES: readonly string[] = ['store_mismatch', 'store_unavailable', 'unknown_agent'];
