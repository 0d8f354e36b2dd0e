/** Reads from the store whether a call has taken effect, and whether that effect has been undone. */
import type { ToolResult } from '../../agent/define/capability.js';
import type { CallRef } from '../../agent/loop/protocol.js';
import type { Json } from '../../agent/types/json.js';
import type { ToolMessage } from '../../agent/types/messages.js';
import type { Content } from '../../store/content/content.js';
import { type CallEntry, calls } from '../../store/records/calls.js';
import {
  type CompensatedCall,
  type CompensationStepRef,
  compensationSteps,
} from '../../store/records/compensations.js';
import type { Db } from '../../store/tables.js';

/** `parsedArgs` is the blob of the arguments that gave the result, if they were stored. */
export type Effect =
  { type: 'done'; result: Json; parsedArgs?: string } | { type: 'none' } | { type: 'unknown' };

/** What the tool itself has reported counts first, then what a person has said, and last what its attempts suggest. */
export async function effectOf(db: Db, content: Content, call: CompensatedCall): Promise<Effect> {
  const entry = await calls.read(db, call.runId, call);
  const {
    cachedResults = [],
    withoutEffect = [],
    mayBeForgotten,
    recoveredByHook,
    parsedArgs,
  } = entry.progress;
  // A hook may have changed the tool's result, or failed the call, after the tool had done its work.
  const fromTool = await Promise.all(cachedResults.map((blob) => content.get<ToolResult>(db, blob)));
  const success = fromTool.findLast(({ outcome }) => outcome === 'success');
  if (success)
    return { type: 'done', result: success.content, parsedArgs: parsedArgs?.[fromTool.lastIndexOf(success)] };

  const areAllAccountedFor = !mayBeForgotten && entry.attempts <= withoutEffect.length + cachedResults.length;
  if (areAllAccountedFor) return { type: 'none' };
  const { settling = [] } = await compensationSteps.read(db, call.runId, call);
  for (const { result } of [...(recoveredByHook ? [] : [entry]), ...(await entriesOf(db, settling))]) {
    if (!result || !('message' in result)) continue;
    const { outcome, content: value } = await content.get<ToolMessage>(db, result.message);
    return outcome === 'success'
      ? { type: 'done', result: value, parsedArgs: parsedArgs?.[cachedResults.length] }
      : { type: 'none' };
  }
  return { type: 'unknown' };
}

/** How far a compensation has got with a call. It is `started` if it was begun and has no outcome. */
export type UndoState = 'undone' | 'skipped' | 'started' | 'not started';

export async function undoStateOf(db: Db, call: CallRef & { runId: string }): Promise<UndoState> {
  const entries = await entriesOf(db, (await compensationSteps.read(db, call.runId, call)).undoing ?? []);
  const outcomes = entries.flatMap(({ result }) =>
    result && 'settled' in result ? result.settled.outcome : [],
  );
  if (outcomes.length) return outcomes.includes('success') ? 'undone' : 'skipped';
  const wasStarted = entries.some(({ attempts, progress }) => attempts || progress.inDoubt !== undefined);
  return wasStarted ? 'started' : 'not started';
}

function entriesOf(db: Db, steps: readonly CompensationStepRef[]): Promise<CallEntry[]> {
  return Promise.all(steps.map(([runId, step]) => calls.read(db, runId, { step, index: 0 })));
}
