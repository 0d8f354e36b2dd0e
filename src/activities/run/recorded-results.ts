import type { RunRequest } from '../../agent/define/schemas.js';
import type { ToolRuntime } from '../../agent/define/tool.js';
import { resultFor, type ToolCallPart } from '../../agent/types/messages.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import type { StepContext } from '../context/step-context.js';
import type { CallResult } from '../tool/results.js';
import { takeRecording } from './fork.js';

const NOT_RECORDED =
  'This run uses recorded results, and has none for these arguments. The call did not run.';

function usesRecordings({ fork }: RunRequest, tool: ToolRuntime | undefined): boolean {
  return (fork?.tools ?? 'live') !== 'live' && !tool?.internal;
}

/** The result that a call has without running, in a fork that uses its source's results. */
export async function recordedResult(
  { worker, run, request }: StepContext,
  call: ToolCallPart,
  tool?: ToolRuntime,
) {
  if (!usesRecordings(request, tool)) return undefined;
  return worker.store.writeRun(run.id, (writer) => takeRecorded(writer, request, call, tool), {
    durable: false,
  });
}

export async function takeRecorded(
  writer: RunWriter,
  request: RunRequest,
  call: ToolCallPart,
  tool?: ToolRuntime,
): Promise<CallResult | undefined> {
  if (!usesRecordings(request, tool)) return undefined;
  const message = await takeRecording(writer, call);
  if (message) return { message, recorded: true };
  return request.fork?.tools === 'recorded'
    ? { message: resultFor(call, 'failed', NOT_RECORDED) }
    : undefined;
}
