/**
 * Plans the next step of a run's compensation. Like a flow's step, it is stored as a reply that makes one call, so it runs,
 * waits and is recorded as any call is.
 *
 * The calls that can be undone are gone through twice, the last first.
 *
 * 1. A call whose outcome is unknown gets a step that only opens an `outcome` wait, at which a person settles it.
 * 2. A call that has taken effect gets a step that runs its tool's `compensate`, as a `once` call.
 *
 * A compensation that was stopped begins again from the top, with new steps. It passes over the calls that have been
 * undone or skipped. If a call's compensation had been started, its new step is in doubt from the beginning, so a person is
 * asked first.
 */
import type { CompensationStep } from '../../agent/loop/protocol.js';
import { BUILT_IN } from '../../agent/types/built-in-steps.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import type { CompensationProgress } from '../../store/records/attributes.js';
import { calls } from '../../store/records/calls.js';
import { type CompensationTarget, compensationSteps } from '../../store/records/compensations.js';
import { readEventPage } from '../../store/records/events.js';
import { stepResults } from '../../store/records/replies.js';
import { mayHaveForgottenCalls } from '../../store/records/restore.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { deriveId, idempotencyKeyOf, readRun } from '../../store/records/runs.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { addCallStep } from '../tool/call-step.js';
import { findCall, replacedArgsOf } from '../tool/find-call.js';
import { type ListedCall, listCompensableCalls } from './list-calls.js';
import { effectOf, type UndoState, undoStateOf } from './read-effect.js';

const AFTER_RESTORE = 'The store was restored from a backup. Calls that it has forgotten cannot be undone.';

export async function nextCompensationStep(
  worker: WorkerRuntime,
  token: AttemptToken,
): Promise<CompensationStep> {
  const { store } = worker;
  const { attributes } = await store.read((db) => readRun(db, token.runId));
  const listed = attributes.compensation?.calls ? [] : await listCompensableCalls(worker, token.runId);

  return store.writeAs(token, async (writer) => {
    const { db, content, run } = writer;
    writer.checkAlive();
    const progress = run.attributes.compensation;
    if (!progress) throw new PerdureError('internal', 'The store does not show the run as compensating.');
    if (mayHaveForgottenCalls(writer)) await writer.warn(run.step, [AFTER_RESTORE]);
    progress.calls ??= await content.put(db, { calls: listed.toReversed() });
    const all = (await content.get<{ calls: ListedCall[] }>(db, progress.calls)).calls;

    const { step } = progress;
    if (step === undefined || (await calls.get(writer, { step, index: 0 })).result) {
      progress.step = undefined;
      while (progress.step === undefined && progress.position < 2 * all.length) {
        const purpose = progress.position < all.length ? 'settle' : 'undo';
        await addStepIfNeeded(writer, progress, all[progress.position++ % all.length] as ListedCall, purpose);
      }
    }
    if (progress.step !== undefined)
      return {
        step: progress.step,
        call: (await findCall(db, content, run.id, { step: progress.step, index: 0 })).plan,
      };

    const states = new Set<UndoState>();
    for (const call of all) states.add(await undoStateOf(db, call));
    progress.outcome = states.has('skipped') || states.has('started') ? 'incomplete' : 'completed';
    return { done: true };
  });
}

async function addStepIfNeeded(
  writer: RunWriter,
  progress: CompensationProgress,
  { startedAt, dispatch, ...call }: ListedCall,
  purpose: CompensationTarget['purpose'],
): Promise<void> {
  const { db, content, run } = writer;
  const undoState = await undoStateOf(db, call);
  const effect = await effectOf(db, content, call);
  if (undoState === 'undone' || undoState === 'skipped') return;
  if (effect.type !== (purpose === 'settle' ? 'unknown' : 'done')) return;

  if (progress.isTentative) await writer.emit({ type: 'compensation-started' });
  delete progress.isTentative;
  // An attempt at one of the run's own steps may still be alive somewhere, and must not start anything.
  run.step = Math.max(run.step, progress.firstStep - 1);
  run.attributes.lastClosedStep = run.step;

  const owner = await writer.tree.open(call.runId);
  const isUndo = purpose === 'undo';
  const idempotencyKey = isUndo
    ? deriveId(owner.run, 32, 'compensation', call.step, call.index)
    : idempotencyKeyOf(owner.run, call);
  const tool = (isUndo ? BUILT_IN.compensate : BUILT_IN.settle)(call.tool);
  const { step, head } = await addCallStep(
    writer,
    tool,
    await argsOf(writer, { ...call, startedAt, dispatch }),
  );
  await stepResults.write(writer, step, {
    stepResult: { head, usage: {}, calls: [{ tool, ...(isUndo && dispatch) }] },
    compensates: { ...call, purpose, idempotencyKey },
  });
  if (!isUndo || undoState === 'started')
    await calls.write(writer, { step, index: 0 }, { attempts: 0, progress: { inDoubt: 0 } });

  const list = isUndo ? 'undoing' : 'settling';
  const before = await compensationSteps.get(owner, call);
  await compensationSteps.write(owner, call, {
    ...before,
    [list]: [...(before[list] ?? []), [run.id, step]],
  });
  progress.step = step;
}

/** The arguments that a call's tool was started with, after any edit by an approver or a hook. */
async function argsOf({ db, content, run }: RunWriter, call: ListedCall): Promise<Json> {
  const [logged] = call.startedAt ? (await readEventPage(db, run.id, call.startedAt - 1)).events : [];
  const event = logged?.type === 'sub-agent' ? logged.event : logged;
  if (event?.type === 'tool-started') return event.args;
  return (
    (await replacedArgsOf(db, call.runId, call)) ?? (await findCall(db, content, call.runId, call)).call.args
  );
}
