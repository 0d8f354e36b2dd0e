/**
 * Reopens a failed run so that a new workflow can continue it. A retry undoes the failure and nothing else.
 *
 * - A call that has a result keeps that result, and does not run again.
 * - A call that is to run again gets a fresh allowance of attempts. If it is a `once` call that had started, it stays
 *   marked as in doubt, so it opens an `outcome` wait and does not start again until a person says so.
 * - The run's epoch becomes the retry's number, so that bookkeeping from the old workflow can no longer write.
 * - An agent continues at the step that failed. A flow runs its body from the top, as `flow/replay-log.ts` describes.
 */

import type { Limits } from '../../agent/loop/limits.js';
import { storeTime } from '../../store/clock.js';
import { calls } from '../../store/records/calls.js';
import { replies, stepResults } from '../../store/records/replies.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { readEnding } from '../../store/records/runs.js';
import { baseOf, readStep } from '../../store/records/steps.js';
import { forgetOutcome, hasNoSideEffect, requireReplay } from '../flow/replay-log.js';

export interface Retry {
  /**
   * Which retry of the run this is. The client and the worker both try to apply it, and only the first has an effect.
   */
  number: number;
  limits?: Limits;
}

/** Applies a retry. It does nothing if this retry has been applied already, or if the run has no failure to retry. */
export async function reopenRun(writer: RunWriter, { number, limits }: Retry): Promise<void> {
  const { db, run } = writer;
  if (number <= (run.attributes.epoch ?? 0)) return;
  const failure = (await readEnding(db, run.id))?.failure;
  if (!failure || failure.final || run.attributes.compensation) return;
  writer.ended = false;
  Object.assign(run, { state: 'running', endedAt: undefined });
  Object.assign(run.attributes, { epoch: number, retriedAt: (await storeTime(db)).toISOString() });
  if (limits) run.attributes.raisedLimits = { ...run.attributes.raisedLimits, ...limits };
  await db.updateTable('runs').set({ ending: null }).where('id', '=', run.id).execute();

  if (run.attributes.flow) await resetFlowSteps(writer, failure.step);
  else await resetCallAttempts(writer, run.step);
  if (!run.attributes.flow && run.step > (run.attributes.lastClosedStep ?? 0))
    await resetAgentStep(writer, run.step);
  await writer.emit({ type: 'run-retried', step: failure.step || run.step });
}

/**
 * Chooses which of a flow's steps without a result run again: the step whose failure ended the flow, steps that were
 * still in progress, and steps after whose failure the flow began no new step.
 *
 * Any other failure stays recorded, because the flow has acted on it. If that step ran again, both the step and its
 * fallback could take effect.
 */
async function resetFlowSteps(writer: RunWriter, failedStep: number | undefined): Promise<void> {
  const { db, content, run } = writer;
  const finished: number[] = [];
  let lastBeforeFailure = run.step;
  for (let step = 1; step <= run.step; step++) {
    const [stepCall] = (await readStep(db, content, run.id, step)).calls;
    if (!stepCall) continue;
    const { failedAt = run.step } = stepCall.progress;
    if (stepCall.result) {
      if (!hasNoSideEffect(stepCall.call.name)) finished.push(step);
    } else if (step === failedStep || failedAt === run.step) {
      await resetCallAttempts(writer, step);
      await forgetOutcome(writer, step);
      // Steps that began after this failure may have been a reaction to it, so the retry need not reach them.
      if (step === failedStep) lastBeforeFailure = failedAt;
    }
  }
  await requireReplay(writer, finished, lastBeforeFailure);
}

/**
 * Gives each of a step's calls that has no result a fresh allowance of attempts, and clears its recorded failure. The
 * rest of the call's progress is kept, including `inDoubt`.
 */
async function resetCallAttempts(writer: RunWriter, step: number): Promise<void> {
  const planned = (await stepResults.get(writer, step))?.stepResult.calls ?? [];
  for (const index of planned.keys()) {
    const { attempts, progress, result } = await calls.get(writer, { step, index });
    if (result && 'settled' in result) continue;
    await calls.replace(
      writer,
      { step, index },
      {
        attempts,
        progress: { ...progress, attemptsBeforeRetry: attempts, failedAt: undefined },
      },
    );
  }
}

/**
 * Moves the transcript's head back to before the results that `closeStep` appended. If the step's reply itself failed
 * the run, the reply is discarded too, so that the model is asked again.
 */
async function resetAgentStep(writer: RunWriter, step: number): Promise<void> {
  const { db, run } = writer;
  const reply = await replies.get(writer, step);
  const stepResult = (await stepResults.get(writer, step))?.stepResult;
  if (!stepResult?.failure) {
    run.head = stepResult?.head ?? reply.result?.head ?? run.head;
    return;
  }
  run.head = (await baseOf(db, run.id, step)) ?? null;
  await stepResults.replace(writer, step, undefined);
  await replies.replace(writer, step, { attempts: reply.attempts, progress: { base: run.head } });
}
