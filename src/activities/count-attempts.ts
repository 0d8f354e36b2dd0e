/**
 * Decides whether a model request or a tool call gets another attempt. Temporal cannot tell an attempt that failed from
 * one whose worker died beside it, so the workflow allows more attempts than the policy does, and the count is kept here.
 *
 * - An attempt that ends in an error counts against the policy.
 * - An attempt that is lost with its worker, or is stopped by a shutdown, does not. With `attempts: 1`, which promises
 *   at most one start, nothing is excused.
 * - Work that keeps being lost may be what kills the workers. It becomes a suspect: a worker runs few suspects at a time,
 *   and then, if they are lost again, one at a time. A suspect that is lost twice while it is the only one fails. An
 *   innocent one finishes, because the guilty one is not running beside it.
 *
 * A first attempt writes nothing unless it fails. So a later attempt that finds no tally knows that the first was lost.
 */
import { randomUUID } from 'node:crypto';
import { PerdureError, RunFailure, toFailure } from '../agent/types/errors.js';
import { type AttemptTally, attemptTallies } from '../store/records/attempt-tallies.js';
import type { RunRecord } from '../store/records/runs.js';
import { logAbout } from '../telemetry/instruments.js';
import { WORKER_FAULT_CODES } from '../workflows/activity-types.js';
import type { WorkerRuntime } from './runtime/worker-runtime.js';
import type { ActivityAttempt } from './temporal/activity-attempt.js';

/** A step's own code is seldom the cause, so it is suspected only after a guilty tool would have been found. */
const LOSSES_UNTIL_SUSPECT = { tool: 2, model: 6 };
const LOSSES_WHILE_ALONE = 2;

export interface CountedWork {
  run: RunRecord;
  step: number;
  /** The call's index in its step, or `model`. */
  work: number | 'model';
  restarts?: number;
  /** The policy's attempts. */
  attempts: number;
  /** The store shows that the work has been started before, although Temporal's count may have begun again. */
  wasStarted: boolean;
  /** Errors for which this returns true do not count against the policy. */
  isExempt?(error: unknown): boolean;
}

type Tally = Omit<AttemptTally, 'running'> & { running?: string };

/**
 * Runs one attempt, which is given how many earlier starts are excused. Without `attempt`, there is no Temporal and no
 * retry, so nothing is counted.
 */
export async function countAttempts<T>(
  worker: WorkerRuntime,
  attempt: ActivityAttempt | undefined,
  counted: CountedWork,
  run: (excused: number) => Promise<T>,
): Promise<T> {
  if (!attempt) return run(0);
  const tracked = (excused: number) => worker.attempts.track(attempt, () => run(excused));
  if (counted.attempts === 1) return tracked(0);

  const id = attempt.number > 1 || counted.wasStarted ? randomUUID() : undefined;
  const { excused, leave } = id
    ? await admit(worker, attempt, counted, id)
    : { excused: 0, leave: undefined };
  try {
    const result = await tracked(excused);
    // The workflow may schedule the same work again, as it does after a pause, and that must not look like a loss.
    if (id) await reportEnd(worker, counted, id, () => undefined).catch(() => undefined);
    return result;
  } catch (error) {
    throw await afterFailure(worker, attempt, counted, id, error);
  } finally {
    leave?.();
  }
}

/** Counts the previous attempt if it was lost, waits for a suspect's turn, and marks this attempt as running. */
async function admit(worker: WorkerRuntime, attempt: ActivityAttempt, counted: CountedWork, id: string) {
  const suspectFrom = LOSSES_UNTIL_SUSPECT[counted.work === 'model' ? 'model' : 'tool'];
  const { lost, excused, isNewLoss } = await changeTally(worker, counted, (tally, isNew) => {
    const isNewLoss = isNew || tally.running !== undefined;
    tally.lost += Number(isNewLoss);
    tally.excused += Number(isNewLoss);
    tally.running = tally.lost < suspectFrom ? id : undefined;
    return { ...tally, isNewLoss };
  });
  const { step, tool } = attempt.label;
  if (isNewLoss) logAbout(counted.run, 'warn', 'An attempt was lost with its worker', { step, tool, lost });
  if (lost < suspectFrom) return { excused };

  if (lost >= Math.max(suspectFrom + 1 + LOSSES_WHILE_ALONE, counted.attempts)) {
    const message =
      `${tool === undefined ? `Step ${step}` : `Tool "${tool}"`} lost its worker ${lost} times, also when it ran apart ` +
      'from the other work that was lost. It may end the process, use up its memory or block its event loop.';
    throw new RunFailure({ code: tool === undefined ? 'model_failed' : 'tool_failed', tool, message });
  }
  const leave = await worker.suspects.enter(
    lost === suspectFrom ? 1 : worker.suspects.capacity,
    attempt.signal,
  );
  try {
    await changeTally(worker, counted, (tally) => Object.assign(tally, { running: id }));
  } catch (error) {
    leave();
    throw error;
  }
  return { excused, leave };
}

/** Counts an attempt that has ended in `error`. Returns the error to throw, which is final if no attempt is left. */
async function afterFailure(
  worker: WorkerRuntime,
  attempt: ActivityAttempt,
  counted: CountedWork,
  id: string | undefined,
  error: unknown,
): Promise<unknown> {
  if (!(error instanceof PerdureError)) return error;
  const isExempt = counted.isExempt?.(error) ?? false;
  const isWorkerFault = WORKER_FAULT_CODES.includes(error.code);
  // An attempt that Temporal took back was frozen or cut off, and the next one counts it as lost.
  const isLost = error.code === 'interrupted' && !attempt.isStoppedByShutdown;
  if (isWorkerFault ? !id : !error.retryable || isLost) return error;

  const reported = reportEnd(worker, counted, id, (tally) => {
    if (attempt.isStoppedByShutdown) tally.excused++;
    else if (!isExempt && !isWorkerFault) tally.failed++;
    return tally.failed >= counted.attempts;
  });
  const isLast = await (isWorkerFault
    ? reported.then(
        () => false,
        () => false,
      )
    : reported);
  if (!isLast) return error;
  return Object.assign(new RunFailure(toFailure(error), { cause: error.cause }), { stack: error.stack });
}

/** Clears the attempt's mark and applies `change`, unless a later attempt has taken over. */
function reportEnd<T>(
  worker: WorkerRuntime,
  counted: CountedWork,
  id: string | undefined,
  change: (tally: Tally) => T,
): Promise<T | undefined> {
  return changeTally(worker, counted, (tally) => {
    if (tally.running !== id) return undefined;
    tally.running = undefined;
    return change(tally);
  });
}

function changeTally<T>(
  { store }: WorkerRuntime,
  { run, step, work, restarts = 0 }: CountedWork,
  change: (tally: Tally, isNew: boolean) => T,
): Promise<T> {
  const epoch = run.attributes.epoch ?? 0;
  return store.writeRun(
    run.id,
    async (writer) => {
      const found = await attemptTallies.get(writer, { step, work });
      const isNew = found.epoch !== epoch || found.restarts !== restarts;
      const excused = (found.epoch === epoch && found.excused) || 0;
      const tally: Tally = { epoch, restarts, failed: 0, lost: 0, excused, ...(!isNew && found) };
      const result = change(tally, isNew);
      await attemptTallies.write(writer, { step, work }, tally);
      return result;
    },
    { durable: false },
  );
}
