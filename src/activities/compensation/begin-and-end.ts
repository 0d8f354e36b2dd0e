/**
 * Begins and ends the compensation of a run, inside the caller's transaction.
 *
 * A run is live again while it compensates, so that it can log events and open waits as any run does. Its failure stays in
 * the store meanwhile, and the run ends with that same failure however the compensation goes.
 */
import type { CallRef } from '../../agent/loop/protocol.js';
import type { CompensationState } from '../../agent/types/compensation.js';
import type { Failure } from '../../agent/types/errors.js';
import { storeTime } from '../../store/clock.js';
import { calls } from '../../store/records/calls.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { type RunRecord, readEnding, saveEnding } from '../../store/records/runs.js';
import { updateStates } from '../../store/records/waits.js';
import { undoStateOf } from './read-effect.js';

export function compensationStateOf({
  attributes,
  state,
  endedAt,
}: RunRecord): CompensationState | undefined {
  const { compensation } = attributes;
  if (!compensation || compensation.isTentative) return undefined;
  if (endedAt) return compensation.outcome ?? 'stopped';
  return state === 'waiting' ? 'waiting' : 'running';
}

function firstStepOf({ step, attributes }: RunRecord): number {
  return attributes.compensation?.firstStep ?? Math.max(step, attributes.lastClosedStep ?? 0) + 1;
}

/**
 * Reopens a failed or cancelled run to compensate it. `number` becomes the run's epoch, as a retry's does, so that only
 * the first of a retry and a compensation takes effect, and repeating this changes nothing.
 */
export async function reopenToCompensate(writer: RunWriter, { number }: { number: number }): Promise<void> {
  const { run } = writer;
  if (number <= (run.attributes.epoch ?? 0) || !run.endedAt || run.state === 'completed') return;
  const reopenedAt = (await storeTime(writer.db)).toISOString();
  writer.ended = false;
  Object.assign(run, { state: 'running', endedAt: undefined });
  Object.assign(run.attributes, {
    epoch: number,
    compensation: { firstStep: firstStepOf(run), position: 0, reopenedAt },
  });
  await writer.emit({ type: 'compensation-started' });
}

/** Has a run whose step has just been closed compensate before it ends. If it has nothing to undo, that leaves no trace. */
export async function beginBeforeEnd(writer: RunWriter, failure: Failure): Promise<void> {
  const { db, run } = writer;
  await saveEnding(db, run.id, { failure: { ...failure, step: failure.step ?? run.step } });
  run.attributes.compensation = { firstStep: firstStepOf(run), position: 0, isTentative: true };
  await updateStates(writer);
}

/**
 * Takes note that a call has succeeded after its run gave up on it, and perhaps after a person said that it had no effect. A
 * compensation that is under way goes through its calls again. One that has ended counts as stopped, so it can be taken up.
 */
export async function noteLateEffect(writer: RunWriter, ref: CallRef): Promise<void> {
  const undoing = [writer, ...writer.ancestors].filter(({ run }) => run.attributes.compensation?.calls);
  if (!undoing.length || !(await calls.get(writer, ref)).progress.hasCompensation) return;
  if ((await undoStateOf(writer.db, { ...ref, runId: writer.run.id })) !== 'not started') return;
  for (const each of undoing) {
    Object.assign(each.run.attributes.compensation ?? {}, { position: 0, outcome: undefined });
    // The row of a run that has ended is not saved otherwise.
    each.ended = false;
  }
}

/**
 * Logs the end of a run's compensation, and returns the failure that the run ends with.
 *
 * @param stoppedBy What has ended the compensation, if it has not reached its own end.
 */
export async function endCompensation(writer: RunWriter, stoppedBy?: Failure): Promise<Failure | undefined> {
  const { db, run } = writer;
  const { compensation } = run.attributes;
  const failure = (await readEnding(db, run.id))?.failure;
  if (!compensation || !failure) return undefined;
  // A step of 0 stands for a failure that belongs to no step.
  const original = { ...failure, step: failure.step ?? 0 };
  if (compensation.isTentative && compensation.outcome) {
    delete run.attributes.compensation;
    return original;
  }
  delete compensation.isTentative;
  const { outcome: state = 'stopped' } = compensation;
  await writer.emit({
    type: 'compensation-ended',
    state,
    reason: state === 'stopped' ? stoppedBy?.message : undefined,
  });
  return { ...original, final: true };
}
