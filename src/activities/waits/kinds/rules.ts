/** What each kind of wait has to define, and the parts that several kinds share. */

import { z } from 'zod';
import { jsonSchema, MAX_GROUPS } from '../../../agent/define/schemas.js';
import type { ToolRuntime } from '../../../agent/define/tool.js';
import type { Limits } from '../../../agent/loop/limits.js';
import type { CallRef, Resolution } from '../../../agent/loop/protocol.js';
import type { ApproverRule } from '../../../agent/types/approvers.js';
import type { Failure } from '../../../agent/types/errors.js';
import type { Json } from '../../../agent/types/json.js';
import type { ToolCallPart, ToolMessage, ToolOutcome } from '../../../agent/types/messages.js';
import { resultFor } from '../../../agent/types/messages.js';
import type { Decision, WaitWithout } from '../../../agent/types/waits.js';
import type { RunWriter } from '../../../store/records/run-writer.js';
import type { QuorumRecord, StoredWait } from '../../../store/records/waits.js';
import type { Store } from '../../../store/store.js';
import type { StepContext } from '../../context/step-context.js';
import type { FoundCall } from '../../tool/find-call.js';

// The SDKs of other languages send null for a field that is not set.
export const optionalText = z
  .string()
  .nullish()
  .transform((value) => value ?? undefined);

/** The `decide` signal. The schema is strict, because a misspelt `args` would otherwise approve the model's arguments. */
export const signalSchema = z.strictObject({
  waitId: z.string().max(200),
  approved: z.boolean().nullish(),
  args: jsonSchema.nullish(),
  always: z.boolean().nullish(),
  abort: z.literal(true).nullish(),
  value: jsonSchema.nullish(),
  note: optionalText,
  by: optionalText,
  groups: z.array(z.string().max(200)).max(MAX_GROUPS).nullish(),
  signalId: z.string().max(100).optional(),
});
export type DecisionSignal = Partial<z.infer<typeof signalSchema>> & { waitId: string };

/** A decision that has passed its wait's checks, and what it leads to. With no result and no failure, the call goes on. */
export interface ValidDecision {
  decision: Omit<Decision, 'at'>;
  /** The result that the decision gives the call. */
  result?: ToolMessage;
  /** The failure that the run is to end with. */
  failure?: Failure;
  /** The limits that the decision raises. */
  raisedLimits?: Limits;
  /** For a tenant's budget wait that has lasted to the end of its period: the start of the next. */
  budgetPeriodFrom?: string;
  /** For an edit: the rules for the approvers of the new arguments. */
  rulesAfterEdit?: ApproverRule[];
}

/** The rules of one kind of wait. An abort is valid for every kind, so no kind deals with one. */
export interface WaitRules {
  /** What answers the wait, in words that finish the sentence "This wait takes …". */
  takes: string;
  /** Whether a signal has the form of an answer to this kind of wait. */
  isAnswer(signal: DecisionSignal): boolean;
  /** Checks an answer's content, and says what it leads to. Throws, with the reason, if the answer is not valid. */
  decide(signal: DecisionSignal, context: DecisionContext): Promise<ValidDecision>;
  /** What `expiresAfter` does: it applies the policy's default decision, or counts only if that decision is `abort`. */
  expiry: 'default decision' | 'abort only';
  /** Whether an approval with `always` can answer this wait and later ones like it. */
  takesStandingApproval: boolean;
  /** Whether the wait closes by itself when its call records a result, unless the workflow is waiting for it. */
  closesWithCall: boolean;
  /** For a kind that the workflow opens for a call. Other kinds are opened by the activity that needs them. */
  open?(writer: RunWriter, ref: CallRef, found: FoundCall, id: string): Promise<WaitToOpen>;
}

/** The wait to publish. It has a `resolution` if there is nothing left to ask. */
export interface WaitToOpen {
  wait: WaitWithout<'runId' | 'agent' | 'openedAt'>;
  resolution?: Resolution;
  quorum?: QuorumRecord;
}

/** What a kind's rules may use to check an answer. */
export interface DecisionContext {
  store: Store;
  record: StoredWait;
  /** The answer is the wait's default decision, because the wait has expired. */
  expired: boolean;
  /** Reads the call that the wait is about. */
  readCall(): Promise<ToolCallPart>;
  /** Makes a result for that call. */
  resultOf(outcome: ToolOutcome, content: Json): Promise<ToolMessage>;
  /** Runs a check against the call's tool. Resolves with undefined if the tool is gone or does not answer in time. */
  withTool<T>(check: (stepContext: StepContext, tool: ToolRuntime) => Promise<T>): Promise<T | undefined>;
}

export function isDenial({ approved, value }: DecisionSignal): boolean {
  return approved === false && value == null;
}

export function isValue({ approved, args, value }: DecisionSignal): boolean {
  return value !== undefined && approved == null && args == null;
}

/** A denial becomes the call's result, so the model is told of it and the run goes on. */
export async function denyCall(
  { note, by }: DecisionSignal,
  context: DecisionContext,
): Promise<ValidDecision> {
  const denial = note ? `A person denied this call: ${note}` : 'A person denied this call.';
  const reason = context.expired ? 'This call needed a word from a person, and none came in time.' : denial;
  return {
    decision: { approved: false, note, by },
    result: resultFor(await context.readCall(), 'denied', reason),
  };
}
