/**
 * Recorded results let a fork reuse the tool results of its source run, in place of running the tools again. A call
 * matches a result by its tool's name and its arguments. Internal tools always run.
 */

import type { RunRequest } from '../../agent/define/schemas.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import type { ToolMessage } from '../../agent/types/messages.js';
import { resultFor, type ToolCallPart } from '../../agent/types/messages.js';
import { recordedResults } from '../../store/records/calls.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import type { RunRecord } from '../../store/records/runs.js';
import { digestOf } from '../../store/records/runs.js';
import { readStep } from '../../store/records/steps.js';
import type { StepContext } from '../context/step-context.js';
import type { CallResult } from '../tool/results.js';

const NOT_RECORDED =
  'This run uses recorded results, and has none for these arguments. The call did not run.';

function usesRecordings({ fork }: RunRequest, tool: ToolRuntime | undefined): boolean {
  return (fork?.tools ?? 'live') !== 'live' && !tool?.internal;
}

/** Does what `takeRecorded` does, in a transaction of its own. */
export async function recordedResult(
  { worker, token, request }: StepContext,
  call: ToolCallPart,
  tool?: ToolRuntime,
) {
  if (!usesRecordings(request, tool)) return undefined;
  return worker.store.writeAs(token, (writer) => takeRecorded(writer, request, call, tool), {
    durable: false,
  });
}

/**
 * Returns the result that a call gets without running, or undefined if the call must run. With `tools: 'recorded'`, a
 * call that matches no recorded result gets a failed result.
 */
export async function takeRecorded(
  writer: RunWriter,
  request: RunRequest,
  call: ToolCallPart,
  tool?: ToolRuntime,
): Promise<CallResult | undefined> {
  if (!usesRecordings(request, tool)) return undefined;
  const message = await takeSourceResult(writer, call);
  if (message) return { message, recorded: true };
  return request.fork?.tools === 'recorded'
    ? { message: resultFor(call, 'failed', NOT_RECORDED) }
    : undefined;
}

/**
 * Stores the source's results for the fork to use. Results from the step `from` onwards are stored in order, so that
 * a repeated call gets each in turn. If a call was made only before that step, its latest result is stored.
 */
export async function copySourceResults(writer: RunWriter, source: RunRecord, from: number): Promise<void> {
  const later = new Map<string, string[]>();
  const earlier = new Map<string, string[]>();
  for (let step = 1; step <= source.step; step++) {
    for (const { call, blob } of (await readStep(writer.db, writer.content, source.id, step)).calls) {
      const digest = digestOfCall(call);
      if (blob && step < from) earlier.set(digest, [blob]);
      else if (blob) later.set(digest, [...(later.get(digest) ?? []), blob]);
    }
  }
  for (const [digest, results] of new Map([...earlier, ...later]))
    await recordedResults.write(writer, digest, { results });
}

/**
 * Returns the source's next result for the same tool and arguments, or its last result when all have been used. A
 * call that asks again gets the same result.
 */
async function takeSourceResult(writer: RunWriter, call: ToolCallPart): Promise<ToolMessage | undefined> {
  const digest = digestOfCall(call);
  const { results = [], usedBy = [] } = await recordedResults.get(writer, digest);
  if (!usedBy.includes(call.id) && usedBy.length < results.length) {
    usedBy.push(call.id);
    await recordedResults.write(writer, digest, { results, usedBy });
  }
  const blob = results.at(usedBy.indexOf(call.id));
  return blob ? { ...(await writer.content.get<ToolMessage>(writer.db, blob)), callId: call.id } : undefined;
}

function digestOfCall({ name, args }: ToolCallPart): string {
  return digestOf([name, args]);
}
