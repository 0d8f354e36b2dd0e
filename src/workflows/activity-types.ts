/** The activities that the workflow schedules. Their names and payloads are in histories, so they stay. */

import type { Limits } from '../agent/loop/limits.js';
import type {
  CallRef,
  CallReport,
  Ending,
  LoopState,
  Paused,
  PlannedCall,
  Resolution,
  StepResult,
  WaitRef,
} from '../agent/loop/protocol.js';
import type { DeliveredResult } from '../agent/types/built-in-steps.js';
import type { Failure } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import type { ToolOutcome } from '../agent/types/messages.js';
import type { UsageCounters } from '../agent/types/usage.js';
import type { AgentRunResult, AgentRunStatus, RunMemo, TemporalPriority } from './definitions.js';

/** The run's id is the workflow's, which Temporal gives every activity. */
export interface RunScoped {
  store?: string;
  /** How often the run had been retried when its workflow began. Work that has this is void after another retry. */
  retries?: number;
}

export interface DispatchOptions {
  /** The task queue that it was sent to, if that is one which limits it. */
  lane?: string;
  /** Temporal's attempts are used up. Report what is recorded, and start only if some never reached a worker. */
  lastLook?: true;
}

/** Nothing has been done, because the work has a limit, and must be sent to the task queue that keeps it. */
export interface Redirected {
  toLane: string;
}

export type StepInput = Pick<LoopState, 'step' | 'head' | 'unused'> & DispatchOptions;

export interface OpenRunInput {
  request?: unknown;
  /** Stands for a request that is in the store. */
  ref?: string;
  retry?: { number: number; limits?: Limits };
  now?: number;
}

/** How a run ends: by the loop's word, by a failure, as a conversation that is over, or with a flow's value. */
export type EndOfRun = Ending | { failure: Failure } | { finished: true } | { value: unknown };

export interface CloseRunResult extends AgentRunResult {
  step: number;
  failure?: Failure;
}

export interface RunStart {
  state: LoopState;
  conversation?: true;
  /** The name is a flow's, and this is the blob of the request. */
  flow?: { ref: string };
}

/** `ordered` marks the history as one that is made with `LocalResults`. A patch would cost every run two more events. */
export type OpenRunResult = RunMemo & { priority?: TemporalPriority; ordered?: true; retries?: number } & (
    | RunStart
    | { closed: CloseRunResult }
  );

export type ListedWait = AgentRunStatus['waits'][number];

export interface OpenWaitResult {
  wait: ListedWait;
  /** Set when the wait has been decided already. */
  resolution?: Resolution;
  /** There are hooks to tell. */
  notify?: true;
  /** In milliseconds, by the workflow's clock. */
  timing?: { from: number; expiresAfter?: number; remindEvery?: number };
}

/** The remaining reminders of a wait. Reminder number `n` is due at `from + n * remindEvery`. */
export interface ReminderSeries {
  waitId: string;
  from: number;
  remindEvery: number;
  first: number;
  last: number;
}

/** The signal by which a call that stays under way tells its workflow of a wait that it has opened. */
export const INLINE_WAIT_SIGNAL = 'perdure.asked';

export interface InlineWaitOpened extends Pick<OpenWaitResult, 'wait' | 'notify'> {
  index: number;
}

export interface DecisionOutcome {
  waitId?: string;
  resolution?: Resolution;
  /** Other waits, which have that resolution too. */
  closed?: string[];
  /** Why the signal had no effect. */
  refused?: string;
  /** The wait is another run's, whose workflow is to judge the signal. */
  forward?: { to: string; signalId: string };
  /** Other runs that are waiting for this resolution. */
  tell?: string[];
}

export interface ReceivedSignal {
  signal: unknown;
  /** The id of a message that has none. */
  fallbackId: string;
}

export interface NextTurnInput {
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
  /** How many of the flow's own steps, begun before it, have yet to finish. */
  beside: number;
  /** The rest of the flow has come to rest, so a step that is `unclaimed` now will stay so. */
  last?: true;
}

export interface PlanFlowStepResult {
  step: number;
  call: PlannedCall;
  /** The place that its outcome will have, when that is among outcomes that are kept. */
  place?: number;
  /** Set when the step has failed for good. */
  failure?: Failure;
}

export interface ReadFlowResultInput {
  step: number;
  /** Temporal's id for this execution of the workflow. */
  execution: string;
  keep?: { value: unknown };
  large?: true;
}

export interface FlowFailureInput extends Pick<ReadFlowResultInput, 'execution'> {
  /** Left out when it failed before it had a number. */
  step?: number;
  failure: Failure;
  /** Which of the execution's steps it is. */
  ordinal: number;
}

export interface FlowFailureResult {
  given: DeliveredResult;
  /** The workflow has been given this failure before, and has not got past it. */
  again?: true;
}

export interface ReadFlowResult {
  usage: UsageCounters;
  /** Set for a step that has succeeded. */
  given?: DeliveredResult;
  /** Left out when it is too large for a local activity. */
  result?: { outcome: ToolOutcome; value: Json };
}

/** The most that a step can give a flow. It passes through history, where a payload may take 2 MiB. */
export const FLOW_VALUE_BYTES = 1024 * 1024;

export interface Activities {
  'perdure.open'(input: RunScoped & OpenRunInput): Promise<OpenRunResult>;
  'perdure.model'(input: RunScoped & StepInput): Promise<StepResult | Paused | Redirected>;
  'perdure.tool'(input: RunScoped & CallRef & DispatchOptions): Promise<CallReport | Redirected>;
  'perdure.wait'(input: RunScoped & WaitRef & { now?: number }): Promise<OpenWaitResult>;
  'perdure.decide'(input: RunScoped & ReceivedSignal): Promise<DecisionOutcome>;
  'perdure.expire'(input: RunScoped & { waitId: string }): Promise<DecisionOutcome>;
  'perdure.notify'(input: RunScoped & { waitId: string; reminder: number }): Promise<void>;
  /** Sends whichever reminder is due, and has Temporal retry it at the next. It completes after the last. */
  'perdure.remind'(input: RunScoped & ReminderSeries): Promise<void>;
  /** `ended` says that the run had ended, so that none of the messages was stored. */
  'perdure.receive'(input: RunScoped & { signals: ReceivedSignal[] }): Promise<{ ended: true } | undefined>;
  'perdure.turn'(input: RunScoped & NextTurnInput): Promise<NextTurnResult>;
  'perdure.plan'(
    input: RunScoped & PlanFlowStepInput,
  ): Promise<PlanFlowStepResult | Paused | { unclaimed: true }>;
  'perdure.fail'(input: RunScoped & FlowFailureInput): Promise<FlowFailureResult>;
  'perdure.take'(input: RunScoped & ReadFlowResultInput): Promise<ReadFlowResult>;
  'perdure.close'(input: RunScoped & EndOfRun): Promise<CloseRunResult>;
  /** Fails until it reaches a worker that has the run's store and, if named, its agent. */
  'perdure.awaitWorker'(input: RunScoped & { agent?: string }): Promise<void>;
}

/** Failures that are about the worker and not the work. They cost a run no attempts. */
export const WRONG_WORKER: readonly string[] = ['store_mismatch', 'store_unavailable', 'unknown_agent'];
