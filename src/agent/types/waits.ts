import type { Json, JsonObject } from './json.js';
import type { Duration } from './policies.js';

/** A point at which a run needs a person. Later releases may add kinds. */
export interface Wait {
  id: string;
  /** The run that waits. For a sub-agent's wait, any run above it can answer too. */
  runId: string;
  /** The agent of that run. */
  agent?: string;
  /**
   * `approval`: may this call run? `outcome`: a `once` call was cut off, so what became of it?
   * `result`: a call's result is to come from outside. `question`: a call needs an answer.
   * `budget`: a limit has been reached, so may the run have more?
   */
  kind: 'approval' | 'outcome' | 'result' | 'question' | 'budget';
  step: number;
  /** The call that it is about, as events and the transcript name it. */
  callId?: string;
  tool?: string;
  args?: Json;
  /** Why a tool has asked for an approval, which limit has been reached, or why a question is put again. */
  reason?: string;
  question?: string;
  /** For an `outcome` or `result` wait: the key under which the call ran, to look it up in the other system. */
  idempotencyKey?: string;
  /** For a `result` wait: the tool is one that the run's caller has offered, with `offerTools`. */
  offered?: true;
  /** For an `approval`: the call has gone ahead with its arguments, so a decision cannot replace them. */
  fixedArgs?: true;
  /** For a wait that takes a value: the JSON Schema of that value. */
  schema?: JsonObject;
  openedAt: string;
  /** When it is decided by default, if nobody has decided it by then. */
  expiresAt?: string;
  /** Set once the wait is decided. */
  decision?: Decision;
  /** Set when it has closed with no decision. The run's audit trail says when and why. */
  closed?: true;
}

/** The recorded answer to a wait. */
export interface Decision {
  approved?: boolean;
  /** The arguments that the approver put in place of the model's. */
  args?: Json;
  note?: string;
  value?: Json;
  /** The approval also covers the tool's later calls in this run. */
  always?: true;
  /** Nobody was asked, because the decision on the wait with this id covers the call. */
  coveredBy?: string;
  /** The decision ends the run. */
  aborted?: true;
  /** It is the default, because the wait expired. */
  expired?: true;
  by?: string;
  at: string;
}

/** What happens while nobody answers a wait. */
export interface WaitPolicy {
  /** Never, when left out or `null`. */
  expiresAfter?: Duration | null;
  /** The decision at expiry. It is `deny` when left out, and when the wait cannot take the one given. */
  onExpiry?: 'deny' | 'approve' | 'abort' | { value: Json };
  /** How often to log a `wait-reminded` event, and call the `onWait` hooks again. */
  remindEvery?: Duration | null;
}

/** The value that answers an `outcome` wait. */
export type OutcomeAnswer =
  { action: 'retry' } | { action: 'result'; result: Json } | { action: 'fail'; message?: string };

/** The payload of the `decide` signal. */
export type DecideSignal =
  | { waitId: string; approved: boolean; args?: Json; always?: boolean; note?: string; by?: string }
  | { waitId: string; value: Json; note?: string; by?: string }
  | { waitId: string; abort: true; note?: string; by?: string };

export type RunState = 'running' | 'waiting' | 'completed' | 'failed' | 'cancelled';

export function hasEnded(state: RunState): boolean {
  return state !== 'running' && state !== 'waiting';
}
