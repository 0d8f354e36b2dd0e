import type { CallRef, PlannedCall, WaitRef } from '../../agent/loop/protocol.js';
import { storeRestoredError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { callsOf, type ToolCallPart } from '../../agent/types/messages.js';
import type { WaitPolicy } from '../../agent/types/waits.js';
import type { Content } from '../../store/content/content.js';
import { calls } from '../../store/records/calls.js';
import type { CompensationTarget } from '../../store/records/compensations.js';
import { type ApprovalTerms, stepResults } from '../../store/records/replies.js';
import { deriveId, type RunRecord } from '../../store/records/runs.js';
import { findWait } from '../../store/records/waits.js';
import type { Db } from '../../store/tables.js';

/** A call as the model made it, with the plan that the model step recorded for it. */
export interface FoundCall {
  call: ToolCallPart;
  plan: PlannedCall;
  /** How many calls the reply has, including this call. */
  siblings: number;
  waits?: WaitPolicy;
  terms?: ApprovalTerms;
  /** In a flow: why the step needs approval, when the reason is not the tool's own rule. */
  reason?: string;
  compensates?: CompensationTarget;
}

export async function findCall(
  db: Db,
  content: Content,
  runId: string,
  { step, index }: CallRef,
): Promise<FoundCall> {
  const { stepResult, waits, terms, reason, compensates } = (await stepResults.read(db, runId, step)) ?? {};
  const reply = stepResult && (await content.lastMessage(db, stepResult.head));
  const replyCalls = reply?.role === 'assistant' ? callsOf(reply.parts) : [];
  const [call, plan] = [replyCalls[index], stepResult?.calls?.[index]];
  if (call && plan)
    return {
      call,
      plan,
      siblings: replyCalls.length,
      waits: waits?.[index],
      terms: terms?.[index],
      reason,
      compensates,
    };
  throw storeRestoredError(`call ${index} of step ${step}`);
}

/**
 * The id of a wait that the workflow opens for a call. It is derived from the tool's name and arguments too, so that a
 * decision can never apply to a different call.
 */
export function waitIdOf(
  run: RunRecord,
  { step, index, kind, restarts = 0 }: WaitRef,
  call: ToolCallPart,
): string {
  return `w_${deriveId(run, 16, 'wait', step, index, kind, restarts, call.name, call.args)}`;
}

/** The arguments that an approver has put in place of the model's, if any. */
export async function replacedArgsOf(db: Db, runId: string, ref: CallRef): Promise<Json | undefined> {
  const { argsFrom } = (await calls.read(db, runId, ref)).progress;
  return argsFrom ? (await findWait(db, argsFrom))?.wait.decision?.args : undefined;
}
