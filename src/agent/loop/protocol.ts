/**
 * The data that the loop and its effects exchange. All of it enters Temporal's history. It must therefore be small,
 * contain no message content, and stay compatible: add optional fields, and never rename a field or change its meaning.
 */
import type { Failure } from '../types/errors.js';
import type { ToolOutcome } from '../types/messages.js';
import type { FullPolicy } from '../types/policies.js';
import type { UsageCounters } from '../types/usage.js';
import type { Wait } from '../types/waits.js';
import type { Limits } from './limits.js';

export type EndStrategy = 'graceful' | 'early' | 'exhaustive';

/** The loop's whole state between two steps. Continue-as-new resumes the loop from it. */
export interface LoopState {
  /** The step to take next. */
  step: number;
  /** The hash of the transcript's last node. The results of that node's calls are not in the chain yet. */
  head: string | null;
  /**
   * The indexes of the previous step's output calls that were not used. The transcript says so in place of any results
   * that they have recorded.
   */
  unused?: number[];
  /**
   * The limits that the loop's caller enforces. The model step enforces the limits on usage, because they span a tree
   * of runs.
   */
  limits: Limits;
  /** In a conversation, the turn that the step belongs to. */
  turn?: number;
  /** When the limit on elapsed time is reached, in milliseconds since 1970. */
  deadline?: number;
  usage: UsageCounters;
  /** The corrections used so far, by tool name. The output's corrections are under the empty name. */
  corrections: [name: string, spent: number][];
  /** The model's policy, where it differs from the default. */
  policy?: Partial<FullPolicy>;
  /** The model's throttle queue, if the model is throttled. */
  lane?: string;
}

/** What a model step decided. */
export interface StepResult {
  /** The hash of the transcript's last node after this step. */
  head: string;
  /** The run's usage so far. */
  usage: UsageCounters;
  calls?: PlannedCall[];
  /** Set when the reply has no calls. It is the outcome of validating the reply's text as the output. */
  text?: CallOutcome;
  /**
   * The previous output, which remains the run's output. The model was not asked, because every new message was
   * rejected.
   */
  stands?: OutputRef;
  /** The output's budget of corrections, when it is not 1. */
  outputBudget?: number;
  /** Absent when the strategy is `graceful`. */
  endStrategy?: EndStrategy;
  /** The reply has been recorded, but the run must fail with this failure. */
  failure?: Failure;
  /** The model's policy for the next step, where it differs from the default. */
  policy?: Partial<FullPolicy>;
  /** The model's throttle queue for the next step. */
  lane?: string;
}

/**
 * A limit has been reached, and a person has been asked to raise it. The work must be tried again after the decision.
 */
export interface Paused {
  /** The id of the `budget` wait. */
  paused: string;
}

/** How to run one call of a reply. The call's arguments stay in the store. */
export interface PlannedCall {
  /** The call is to a tool that the run's caller offered, and not to a tool of the agent's with the same name. */
  offered?: true;
  tool: string;
  /** The call delivers the run's output. */
  output?: true;
  /** The call's outcome, if the store already has it. Such a call does not run. */
  settled?: CallOutcome;
  /** The call needs approval before it starts. */
  approval?: true;
  /** The call runs as a local activity. */
  local?: true;
  taskQueue?: string;
  /** The tool's throttle queue, if the tool is throttled. */
  lane?: string;
  /** The call runs alone: after the calls before it, and before the calls after it. */
  sequential?: true;
  /** The tool's budget of corrections, when it is not 1. */
  budget?: number;
  policy?: Partial<FullPolicy>;
}

/** The outcome of a call whose result is in the store. */
export interface CallOutcome {
  outcome: ToolOutcome;
  /** For a correction: the start of what the model was told. */
  problem?: string;
}

/**
 * What the tool activity reports. `pending` means that the call has no result yet: it has opened the wait `waitId`, or
 * it needs the output of the sub-agent `child`. With neither field, it is a `once` call that was cut off.
 */
export type CallReport = CallOutcome | { outcome: 'pending'; waitId?: string; child?: ChildRef };

/** A sub-agent's run. The store has recorded it, and `Effects.delegate` must run it to its end. */
export interface ChildRef {
  id: string;
  agent: string;
  /** The hash of the sub-agent's request in the store. */
  ref: string;
  /**
   * The parent's epoch: how often the parent has been retried. A child that ended before the latest retry is retried
   * too.
   */
  retry?: number;
}

export interface CallRef {
  step: number;
  /** The call's index in its reply. */
  index: number;
  /** How often the call has been restarted, after a decision or after a sub-agent's end. */
  restarts?: number;
}

export interface WaitRef extends CallRef {
  kind: Wait['kind'];
  /**
   * Set when an activity has already opened the wait. The stored wait's kind then applies, and may differ from `kind`.
   */
  waitId?: string;
}

/**
 * What a decision means for the waiting call: start the call, use the outcome that the decision gave it, or fail the
 * run.
 */
export type Resolution = { outcome: 'start' } | CallOutcome | { outcome: 'abort'; failure: Failure };

/** Where the store has the output: in the call with this `index`, or else in the step's text. */
export interface OutputRef {
  step: number;
  index?: number;
}

/** How the loop ends. `unused` is as in `LoopState`. */
export interface Ending {
  output: OutputRef;
  unused?: number[];
}

/** Everything that the loop does to the outside world. `workflows/effects.ts` implements it with Temporal. */
export interface Effects {
  /** Called before each step. The loop can be resumed from `state`. */
  checkpoint(state: LoopState): Promise<void>;
  /** Called whenever usage grows within a step. */
  progress(usage: UsageCounters): void;
  model(state: LoopState): Promise<StepResult | Paused>;
  call(ref: CallRef, plan: PlannedCall): Promise<CallReport>;
  /** Resolves when the wait is decided. Resolves with undefined once `abandoned` returns true. */
  wait(ref: WaitRef, abandoned: () => boolean): Promise<Resolution | undefined>;
  /** Resolves when the child has ended, in any way. The child is cancelled once `abandoned` returns true. */
  delegate(child: ChildRef, abandoned: () => boolean): Promise<void>;
}

/** The next step of a compensation, which has one call, or the compensation's end. */
export type CompensationStep = { step: number; call: PlannedCall } | { done: true };

export interface CompensationEffects extends Pick<Effects, 'call' | 'wait' | 'delegate'> {
  nextStep(): Promise<CompensationStep>;
}
