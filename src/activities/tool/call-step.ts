import type { Json } from '../../agent/types/json.js';
import type { ToolCallPart } from '../../agent/types/messages.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { deriveId } from '../../store/records/runs.js';

/**
 * Takes the run's next step number for a call that no model has made, as a flow's step or a compensation is. The call is
 * stored as a reply of its own, outside the transcript. The caller must record the step's result with the returned head.
 */
export async function addCallStep({ db, content, run }: RunWriter, name: string, args: Json) {
  const step = ++run.step;
  const call: ToolCallPart = {
    type: 'tool-call',
    id: `call_${deriveId(run, 20, 'call', step, 0)}`,
    name,
    args,
  };
  const head = (await content.append(db, null, [{ role: 'assistant', parts: [call] }])) as string;
  return { step, call, head };
}
