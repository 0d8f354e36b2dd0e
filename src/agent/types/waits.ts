import type { Approval, Quorum } from './approvers.js';
import type { Json, JsonObject } from './json.js';
import type { Duration } from './policies.js';

/**
 * A point at which a run stops until a person answers. Checking `kind` narrows the type to the fields that are
 * always set for that kind. Every field can be read on any wait. Later releases may add kinds.
 */
export type Wait = ApprovalWait | OutcomeWait | ResultWait | QuestionWait | BudgetWait | ConsentWait;

export type WaitKind = Wait['kind'];

/** Asks whether a call may run. */
export interface ApprovalWait extends CallWaitFields {
  kind: 'approval';
}

/** Asks what became of a `once` call that was cut off. The answer is an `OutcomeAnswer`. */
export interface OutcomeWait extends CallWaitFields {
  kind: 'outcome';
  idempotencyKey: string;
  schema: JsonObject;
}

/** Asks for the result of a call whose work is done outside the worker. */
export interface ResultWait extends CallWaitFields {
  kind: 'result';
  idempotencyKey: string;
}

/** Asks a question for a tool or a flow. */
export interface QuestionWait extends WaitFields {
  kind: 'question';
  question: string;
  schema: JsonObject;
}

/**
 * Asks whether a run that has reached a limit may have more. `args` holds that limit. With `tenant`, the limit is that
 * tenant's budget, and the run goes on by itself when the budget is raised or a new period begins.
 */
export interface BudgetWait extends WaitFields {
  kind: 'budget';
  reason: string;
  args: Json;
  schema: JsonObject;
}

/** Asks a user to let the agent act for them at another service. The run goes on once they have consented at `url`. */
export interface ConsentWait extends WaitFields {
  kind: 'consent';
  service: string;
  user: string;
  url: string;
}

/** The fields of a wait that is always about one tool call. */
interface CallWaitFields extends WaitFields {
  callId: string;
  tool: string;
  args: Json;
}

/** The fields that can be read on a wait of any kind. */
export interface WaitFields {
  id: string;
  /** The run that is waiting. A sub-agent's wait can also be answered through any of its ancestors. */
  runId: string;
  /** The agent of that run. */
  agent?: string;
  step: number;
  /** The id of the call that the wait is about, as it appears in events and in the transcript. */
  callId?: string;
  tool?: string;
  args?: Json;
  /** Why a tool has asked for an approval, which limit has been reached, or why a question is asked again. */
  reason?: string;
  question?: string;
  /** For an `approval`: what the call would do, in plain words, if its tool says so. */
  summary?: string;
  /** For a wait that has a rule for its approvers: who has approved, and who is still needed. */
  quorum?: Quorum;
  /** For a `budget` wait: the tenant whose budget is used up. */
  tenant?: string;
  /** For a `consent` wait: the service, the user whose consent it needs, and the link at which they give it. */
  service?: string;
  user?: string;
  url?: string;
  /** For an `outcome` or `result` wait: the call's idempotency key, with which to look it up in the other system. */
  idempotencyKey?: string;
  /** For a `result` wait: the run's caller offered the tool, with `offerTools`. */
  offered?: true;
  /** For an `approval`: the call is already running with its arguments, so a decision cannot replace them. */
  fixedArgs?: true;
  /** For a wait that takes a value: the JSON Schema of that value. */
  schema?: JsonObject;
  openedAt: string;
  /** When the wait gets its default decision, if nobody has decided it by then. */
  expiresAt?: string;
  /** Set once the wait is decided. */
  decision?: Decision;
  /** Set when the wait has closed with no decision. The run's audit trail says when and why. */
  closed?: true;
}

/** A wait of any kind without some of its fields. A plain `Omit` would merge the kinds into one. */
export type WaitWithout<Field extends keyof WaitFields, W = Wait> = W extends Wait ? Omit<W, Field> : never;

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
  /** The wait expired, so this is its default decision. */
  expired?: true;
  /**
   * The approval has been counted, but it does not let the call run yet. Either the wait is still open or, after an edit,
   * a new wait asks for the approvals that the new arguments need.
   */
  partial?: true;
  /** For a wait that has a rule for its approvers: everybody whose approval the decision rests on. */
  approvals?: Approval[];
  /** Who decided. Of several approvers, this is the last. */
  by?: string;
  groups?: string[];
  at: string;
}

/** What happens while nobody answers a wait. */
export interface WaitPolicy {
  /** How long the wait stays open. It never expires if this is absent or `null`. */
  expiresAfter?: Duration | null;
  /** The decision at expiry. It is `deny` by default, and also when the wait cannot accept the decision given here. */
  onExpiry?: 'deny' | 'approve' | 'abort' | { value: Json };
  /** How often to log a `wait-reminded` event, and call the `onWait` hooks again. */
  remindEvery?: Duration | null;
}

/** The value that answers an `outcome` wait. */
export type OutcomeAnswer =
  { action: 'retry' } | { action: 'result'; result: Json } | { action: 'fail'; message?: string };

/** The payload of the `decide` signal. */
export type DecideSignal = (
  | { waitId: string; approved: boolean; args?: Json; always?: boolean }
  | { waitId: string; value: Json }
  | { waitId: string; abort: true }
) & { note?: string; by?: string; groups?: readonly string[] };

export type RunState = 'running' | 'waiting' | 'completed' | 'failed' | 'cancelled';

export function hasEnded(state: RunState): boolean {
  return state !== 'running' && state !== 'waiting';
}
