/**
 * What the loop and its effects say to each other. All of it enters Temporal's history, so it is small,
 * holds no content, and must stay readable: add optional fields, and never change the meaning of one.
 */
import type { Failure } from '../types/errors.js';
import type { ToolOutcome } from '../types/messages.js';
import type { FullPolicy } from '../types/policies.js';
import type { UsageCounters } from '../types/usage.js';
import type { Wait } from '../types/waits.js';
import type { Limits } from './limits.js';

export type EndStrategy = 'graceful' | 'early' | 'exhaustive';

/** Where the loop stands between two steps. Continue-as-new carries this and nothing more. */
export interface LoopState {
  /** The step to take next. */
  step: number;
  /** The hash of the transcript's last node. The results of that node's calls are not in the chain yet. */
  head: string | null;
  /** Calls of the last step whose recorded results, if any, give way to a note that they were not used. */
  unused?: number[];
  /** The limits that are for the driver to keep. Those on usage span a tree of runs, so the model step keeps them. */
  limits: Limits;
  /** In a conversation, the turn that the step belongs to. */
  turn?: number;
  /** When the limit on elapsed time is reached, in milliseconds since 1970. */
  deadline?: number;
  usage: UsageCounters;
  /** Corrections spent, by tool name. The output's are under the empty name. */
  corrections: [name: string, spent: number][];
  /** The model's policy, where it differs from the default. */
  policy?: Partial<FullPolicy>;
  /** The task queue that limits the model, if one does. */
  lane?: string;
}

/** What a model step decided. */
export interface StepResult {
  head: string;
  /** The run's, so far. */
  usage: UsageCounters;
  calls?: PlannedCall[];
  /** Set when the reply had no calls, and was judged as the output itself. */
  text?: CallOutcome;
  /** The model was not asked, because all that it was to read has been refused. The last output stands. */
  stands?: OutputRef;
  /** The output's budget of corrections, when it is not 1. */
  outputBudget?: number;
  /** When it is not `graceful`. */
  endStrategy?: EndStrategy;
  /** The reply is kept, and the run cannot go on from it. */
  failure?: Failure;
  policy?: Partial<FullPolicy>;
  lane?: string;
}

/** A limit stands in the way, and a person has been asked for more. The work is to be tried again after that. */
export interface Paused {
  paused: string;
}

export interface PlannedCall {
  /** The model was shown a tool that the run's caller had offered, and not one of the agent's by that name. */
  offered?: true;
  tool: string;
  /** The call hands over the run's output. */
  output?: true;
  /** The model step has given this call its result already. */
  settled?: CallOutcome;
  approval?: true;
  local?: true;
  taskQueue?: string;
  /** The task queue that limits the tool, if one does. */
  lane?: string;
  sequential?: true;
  /** The tool's budget of corrections, when it is not 1. */
  budget?: number;
  policy?: Partial<FullPolicy>;
}

/** A call has its result in the store. */
export interface CallOutcome {
  outcome: ToolOutcome;
  /** For a correction: the start of what the model was told. */
  problem?: string;
}

/**
 * `pending`: no result yet. The call has opened the wait `waitId`, or needs the output of `child`, or else it
 * is a `once` call that was cut off.
 */
export type CallReport = CallOutcome | { outcome: 'pending'; waitId?: string; child?: ChildRef };

/** A sub-agent's run, which the store has on record and a driver is to see to its end. */
export interface ChildRef {
  id: string;
  agent: string;
  /** The blob of its request. */
  ref: string;
  /** How often its parent has been retried. A child that ended before the latest retry goes on too. */
  retry?: number;
}

export interface CallRef {
  step: number;
  /** The call's place in its reply. */
  index: number;
  /** How often the call has been started again, on a person's word or after a sub-agent's end. */
  restarts?: number;
}

export interface WaitRef extends CallRef {
  kind: Wait['kind'];
  /** Set when the call has opened the wait itself, which then has a kind of its own. */
  waitId?: string;
}

/** What a decided wait means for its call: start it, take the result that the decision gave it, or give up. */
export type Resolution = { outcome: 'start' } | CallOutcome | { outcome: 'abort'; failure: Failure };

/** Where the store holds the output: with a call, or with the step's text. */
export interface OutputRef {
  step: number;
  index?: number;
}

export interface Ending {
  output: OutputRef;
  unused?: number[];
}

export interface Effects {
  /** Called between steps, where the loop can be picked up again from `state`. */
  checkpoint(state: LoopState): Promise<void>;
  /** Told of usage as it grows within a step. */
  progress(usage: UsageCounters): void;
  model(state: LoopState): Promise<StepResult | Paused>;
  call(ref: CallRef, plan: PlannedCall): Promise<CallReport>;
  /** Resolves when the wait is decided, or with nothing when the step has been `abandoned`. */
  wait(ref: WaitRef, abandoned: () => boolean): Promise<Resolution | undefined>;
  /** Resolves when the child has ended, however it did. It is cancelled when the step has been `abandoned`. */
  delegate(child: ChildRef, abandoned: () => boolean): Promise<void>;
}
