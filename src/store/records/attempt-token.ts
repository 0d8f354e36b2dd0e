/**
 * The attempt token: what an activity's attempt shows the store with each write, and the one check of it.
 *
 * Temporal gives up on an attempt that times out or falls silent, but cannot stop its code. That code may wake much
 * later and go on writing. Three things can have happened by then:
 *
 * 1. The run has failed and been retried. Bookkeeping for the old workflow must not decide the new one's waits or end
 *    its run, because the new workflow would never hear of it. The check throws.
 * 2. The run, or the attempt's turn, has ended. The attempt is *over*. The run's row and event log no longer change.
 * 3. Another attempt has taken over the same model request or tool call. The attempt is *superseded*. It may still
 *    record a result that it has paid for, since the first result wins, and it may change nothing else. The one
 *    exception is starting the work: an attempt that has not been aborted may do so, and becomes the current one.
 */
import { PerdureError } from '../../agent/types/errors.js';
import { calls } from './calls.js';
import type { JournalWriter } from './journal.js';
import { replies } from './replies.js';
import type { RunRecord } from './runs.js';

export interface AttemptToken {
  readonly runId: string;
  /** The run's epoch when the workflow began. Only bookkeeping has one, since a late result is still worth having. */
  readonly epoch?: number;
  /** The step that the attempt works on. */
  readonly step?: number;
  /** Set for an attempt at a step's model request or at a tool call. */
  readonly claim?: Claim;
}

export interface Claim {
  /** The call's index in its step, or `model`. */
  readonly work: number | 'model';
  /** Aborts when the attempt times out or is cancelled. */
  readonly signal: AbortSignal;
  /** The number that this attempt has taken in the work's record. Until it has taken one, the latest that it saw. */
  number: number;
  /** Set when this attempt has recorded the work's result. */
  hasRecorded?: true;
}

export interface AttemptStatus {
  isOver: boolean;
  isSuperseded: boolean;
}

export async function checkAttempt(
  writer: JournalWriter & { readonly run: RunRecord },
  { epoch, step, claim }: AttemptToken,
): Promise<AttemptStatus> {
  const { run } = writer;
  if (epoch !== undefined && (run.attributes.epoch ?? 0) > epoch)
    throw new PerdureError('interrupted', 'The run has been retried since this work began.');
  const isStepClosed = step !== undefined && step <= (run.attributes.lastClosedStep ?? 0);
  const isOver = run.endedAt !== undefined || isStepClosed;
  if (step === undefined || !claim) return { isOver, isSuperseded: false };

  const { work } = claim;
  const { attempts, result } =
    work === 'model' ? await replies.get(writer, step) : await calls.get(writer, { step, index: work });
  // Once a step has its reply, any attempt may plan from it, whichever attempt made the request.
  const hasLaterAttempt = attempts > claim.number && !(work === 'model' && result);
  // A result from elsewhere is not enough. The workflow may still be waiting for this attempt, whose writes then count.
  const isLeftBehind =
    result !== undefined && !claim.hasRecorded && (claim.signal.aborted || run.step > step);
  return { isOver, isSuperseded: hasLaterAttempt || isLeftBehind };
}

export function supersededError(): PerdureError {
  return new PerdureError('interrupted', 'Another attempt has taken over this work.', { retryable: true });
}
