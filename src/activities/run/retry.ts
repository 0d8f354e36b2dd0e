import type { Limits } from '../../agent/loop/limits.js';
import { calls } from '../../store/records/calls.js';
import { replies, stepResults } from '../../store/records/replies.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { readEnding } from '../../store/records/runs.js';
import { baseOf, readStep } from '../../store/records/steps.js';
import { forgetOutcome, hasNoSideEffect, requireReplay } from '../flow/replay-log.js';

export interface Retry {
  /** Which retry of the run this is. Each is made once, by the client or the worker that gets there first. */
  number: number;
  limits?: Limits;
}

/** Takes back a run's failure, and nothing else: what its last step had finished stays finished. */
export async function reopenRun(writer: RunWriter, { number, limits }: Retry): Promise<void> {
  const { db, run } = writer;
  if (number <= (run.attributes.epoch ?? 0)) return;
  const failure = (await readEnding(db, run.id))?.failure;
  if (!failure) return;
  writer.ended = false;
  Object.assign(run, { state: 'running', endedAt: undefined });
  Object.assign(run.attributes, { epoch: number, retriedAt: new Date().toISOString() });
  if (limits) run.attributes.raisedLimits = { ...run.attributes.raisedLimits, ...limits };
  await db.updateTable('runs').set({ ending: null }).where('id', '=', run.id).execute();

  if (run.attributes.flow) await rewindFlow(writer, failure.step);
  else await resetCallAttempts(writer, run.step);
  if (!run.attributes.flow && run.step > (run.attributes.lastClosedStep ?? 0)) await rewind(writer, run.step);
  await writer.emit({ type: 'run-retried', step: failure.step || run.step });
}

/**
 * A failure that the flow has acted on stands, or it would have both a step and that step's fallback. That leaves
 * the one that ended the flow, and those after which it began nothing.
 */
async function rewindFlow(writer: RunWriter, blamed: number | undefined): Promise<void> {
  const { db, content, run } = writer;
  const finished: number[] = [];
  let lastOnCourse = run.step;
  for (let step = 1; step <= run.step; step++) {
    const [taken] = (await readStep(db, content, run.id, step)).calls;
    if (!taken) continue;
    const { failedAt = run.step } = taken.progress;
    if (taken.result) {
      if (!hasNoSideEffect(taken.call.name)) finished.push(step);
    } else if (step === blamed || failedAt === run.step) {
      await resetCallAttempts(writer, step);
      await forgetOutcome(writer, step);
      // What the flow did about that failure, it will not do again.
      if (step === blamed) lastOnCourse = failedAt;
    }
  }
  await requireReplay(writer, finished, lastOnCourse);
}

/** A `once` call stays marked as started, so it opens an `outcome` wait and is not started again unasked. */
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

/** Drops the results that the run's end made up, and a reply that the run could not go on from. */
async function rewind(writer: RunWriter, step: number): Promise<void> {
  const { db, run } = writer;
  const asked = await replies.get(writer, step);
  const verdict = (await stepResults.get(writer, step))?.stepResult;
  if (!verdict?.failure) {
    run.head = verdict?.head ?? asked.result?.head ?? run.head;
    return;
  }
  run.head = (await baseOf(db, run.id, step)) ?? null;
  await stepResults.replace(writer, step, undefined);
  await replies.replace(writer, step, { attempts: asked.attempts, progress: { base: run.head } });
}
