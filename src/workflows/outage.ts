import { ApplicationFailure, sleep } from '@temporalio/workflow';
import { type Failure, RunFailure } from '../agent/types/errors.js';
import type { OutageDetails } from './activity-types.js';

/** A little over an hour, so that an outage of a full hour is survived. */
const LONGEST_OUTAGE_MS = 65 * 60_000;
const PAUSE_MS = { first: 5000, longest: 60_000 };

/** The failure of a model activity that has met an outage. */
export type OutageFailure = ApplicationFailure & { details: [Failure, OutageDetails] };

export function isOutage(cause: unknown): cause is OutageFailure {
  return cause instanceof ApplicationFailure && Boolean((cause.details?.[1] as OutageDetails)?.outage);
}

/**
 * The pauses of one step while its provider is down. Each has a random length, so that runs which failed together do
 * not come back together.
 */
export class OutageWait {
  readonly #startedAt = Date.now();
  #pauses = 0;

  /** Sleeps until the next attempt is due. Throws the failure if the outage has lasted too long. */
  async pause({ details: [failure, { retryAfterMs = 0 }] }: OutageFailure): Promise<void> {
    const leftMs = this.#startedAt + LONGEST_OUTAGE_MS - Date.now();
    if (leftMs <= 0)
      throw new RunFailure({ ...failure, message: `${failure.message} The outage has lasted over an hour.` });
    const backoffMs = Math.min(PAUSE_MS.first * 2 ** this.#pauses++, PAUSE_MS.longest);
    const jitter = Math.random() / 2;
    await sleep(
      Math.ceil(Math.min(Math.max(backoffMs * (0.5 + jitter), retryAfterMs * (1 + jitter)), leftMs)),
    );
  }
}
