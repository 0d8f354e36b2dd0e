import type { CallOutcome, CallRef } from '../../agent/loop/protocol.js';
import { isBuiltIn } from '../../agent/types/built-in-steps.js';
import type { Json } from '../../agent/types/json.js';
import {
  callsOf,
  resultFor,
  resultText,
  type ToolMessage,
  type ToolOutcome,
} from '../../agent/types/messages.js';
import { clip } from '../../agent/types/text.js';
import type { Content } from '../../store/content/content.js';
import type { CallRecord } from '../../store/records/calls.js';
import { calls } from '../../store/records/calls.js';
import { stepResults } from '../../store/records/replies.js';
import { mayHaveForgottenCalls } from '../../store/records/restore.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { idempotencyKeyOf, lastOwnStep, type RunRecord } from '../../store/records/runs.js';
import type { Db } from '../../store/tables.js';

const PROBLEM_BYTES = 300;

/** A call's result and, for a valid call to an output tool, the output. */
export interface CallResult {
  message: ToolMessage;
  output?: Json;
  /** The tool did not run: this is a fork, and the result is the one that its source run recorded. */
  recorded?: true;
}

/** Reduces a result to the part that enters the workflow's history. */
export function outcomeOf(message: ToolMessage): CallOutcome {
  const { outcome } = message;
  return outcome === 'correction' ? correction(resultText(message)) : { outcome };
}

export function correction(problem: string): CallOutcome {
  return { outcome: 'correction', problem: clip(problem, PROBLEM_BYTES) };
}

/** Records a call's result, unless the call has one already. Returns whichever record was written first. */
export async function recordResult(
  writer: RunWriter,
  ref: CallRef,
  { message, output, recorded }: CallResult,
): Promise<CallRecord> {
  const { db, run } = writer;
  const entry = await calls.get(writer, ref);
  if (entry.result) return entry.result;
  const result = {
    settled: outcomeOf(message),
    message: await writer.content.put(db, message),
    output,
    late: writer.ended || undefined,
  };
  await calls.write(writer, ref, { ...entry, result });
  if (result.late && !run.endedAt) {
    // The call's turn has ended, and the transcript shows the call as interrupted. The conversation goes on, so its
    // event log can still take the late result.
    writer.ended = false;
    await writer.emit({
      type: 'tool-finished-late',
      step: ref.step,
      stored: result.message,
      result: message,
    });
    return result;
  }
  // The event for a valid output is left to `appendResults`, which knows whether the run has used that output.
  if (output === undefined) {
    if (message.outcome === 'success' && !isBuiltIn(message.tool)) writer.addUsage({ toolCalls: 1 });
    await writer.emit({
      type: 'tool-finished',
      step: ref.step,
      stored: result.message,
      result: message,
      recorded,
    });
  }
  return result;
}

/**
 * If `head` is a reply with calls, appends exactly one result for each call, in call order. Returns the new head. A
 * call with no recorded result gets an `interrupted` result.
 *
 * @param unused The indexes of the output calls whose output the run has not used.
 */
export async function appendResults(
  writer: RunWriter,
  step: number,
  head: string | null,
  unused: readonly number[] = [],
): Promise<string | null> {
  const { db, content, run } = writer;
  const reply = head === null ? undefined : await content.lastMessage(db, head);
  if (reply?.role !== 'assistant') return head;

  const messages: string[] = [];
  for (const [index, call] of callsOf(reply.parts).entries()) {
    const { result, attempts } = await calls.get(writer, { step, index });
    const recorded = result && 'message' in result ? result : undefined;
    let stored = recorded?.message;
    let outcome: ToolOutcome = recorded ? 'success' : 'interrupted';
    if (unused.includes(index) && (!recorded || recorded.output !== undefined)) {
      outcome = 'skipped';
      stored = await content.put(db, resultFor(call, outcome, 'This output was not used.'));
    }
    const key = idempotencyKeyOf(run, { step, index });
    const effectNote =
      attempts || mayHaveForgottenCalls(writer)
        ? `It may or may not have taken effect. Its idempotency key was ${key}.`
        : 'It had not started.';
    stored ??= await content.put(
      db,
      resultFor(call, 'interrupted', `This call was interrupted. ${effectNote}`),
    );
    if (!recorded || recorded.output !== undefined)
      await writer.emit({ type: 'tool-finished', step, stored, result: { tool: call.name, outcome } });
    messages.push(stored);
  }
  return content.append(db, head, messages);
}

/** The results that the last step's calls recorded after the run had ended. The transcript does not have them. */
export async function lateResults(db: Db, content: Content, run: RunRecord): Promise<ToolMessage[]> {
  const [id, step] = [run.id, lastOwnStep(run)];
  const planned = (await stepResults.read(db, id, step))?.stepResult.calls ?? [];
  const late: ToolMessage[] = [];
  for (const index of planned.keys()) {
    const { result } = await calls.read(db, id, { step, index });
    if (result && 'message' in result && result.late)
      late.push(structuredClone(await content.get(db, result.message)));
  }
  return late;
}
