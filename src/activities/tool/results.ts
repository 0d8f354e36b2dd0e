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
import type { RunWriter } from '../../store/records/run-writer.js';
import { idempotencyKeyOf, type RunRecord } from '../../store/records/runs.js';
import type { Db } from '../../store/tables.js';

const PROBLEM_BYTES = 300;

/** A call's result and, for a valid call to an output tool, the output. */
export interface CallResult {
  message: ToolMessage;
  output?: Json;
  /** It is what a fork's source got. */
  recorded?: true;
}

export function outcomeOf(message: ToolMessage): CallOutcome {
  const { outcome } = message;
  return outcome === 'correction' ? correction(resultText(message)) : { outcome };
}

export function correction(problem: string): CallOutcome {
  return { outcome: 'correction', problem: clip(problem, PROBLEM_BYTES) };
}

/** Gives a call its result, unless it has one. Returns the record that stands. */
export async function recordResult(
  writer: RunWriter,
  ref: CallRef,
  { message, output, recorded }: CallResult,
): Promise<CallRecord> {
  const { db, run } = writer;
  const work = await calls.get(writer, ref);
  if (work.result) return work.result;
  const result = {
    settled: outcomeOf(message),
    message: await writer.content.put(db, message),
    output,
    late: writer.ended || undefined,
  };
  await calls.write(writer, ref, { ...work, result });
  if (result.late && !run.endedAt) {
    // Its turn is over, and the transcript has it as interrupted, but the conversation's log is still open.
    writer.ended = false;
    await writer.emit({
      type: 'tool-finished-late',
      step: ref.step,
      stored: result.message,
      result: message,
    });
    return result;
  }
  // A valid output is announced when it is known whether the run uses it.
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
 * When `head` is a reply with calls, appends exactly one result for each, in call order, and returns the
 * new head. A call with no recorded result was interrupted.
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
    const fate = attempts
      ? `It may or may not have taken effect. Its idempotency key was ${key}.`
      : 'It had not started.';
    stored ??= await content.put(db, resultFor(call, 'interrupted', `This call was interrupted. ${fate}`));
    if (!recorded || recorded.output !== undefined)
      await writer.emit({ type: 'tool-finished', step, stored, result: { tool: call.name, outcome } });
    messages.push(stored);
  }
  return content.append(db, head, messages);
}

/** The results that calls reported after their run had ended, and that its transcript therefore lacks. */
export async function lateResults(db: Db, content: Content, { id, step }: RunRecord): Promise<ToolMessage[]> {
  const planned = (await stepResults.read(db, id, step))?.stepResult.calls ?? [];
  const late: ToolMessage[] = [];
  for (const index of planned.keys()) {
    const { result } = await calls.read(db, id, { step, index });
    if (result && 'message' in result && result.late)
      late.push(structuredClone(await content.get(db, result.message)));
  }
  return late;
}
