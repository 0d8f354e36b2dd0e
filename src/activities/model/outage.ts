/**
 * The activity's side of waiting out a provider's outage: which failures are an outage, and when the workflow is to take
 * over the waiting. `workflows/outage.ts` has the pauses.
 */
import { ModelError, PerdureError, RunFailure, toFailure } from '../../agent/types/errors.js';
import type { UsageCounters } from '../../agent/types/usage.js';
import type { OutageDetails } from '../../workflows/activity-types.js';

/** A connection that breaks later than this may have carried a request which the provider worked on and billed. */
const LONGEST_CONNECTION_MS = 15_000;
/** A short fault is left to Temporal's own retries, which add nothing to the history. */
const ATTEMPTS_BEFORE_WAITING = 3;

/** The mark goes on the error itself, because hooks may test for an error's own class. */
const PROVIDER_DOWN = Symbol('providerDown');

/** Notes whether a request failed because its provider is down or overloaded, and costs nothing to send again. */
export function markProviderDown(error: ModelError, isDown: boolean): ModelError {
  Reflect.defineProperty(error, PROVIDER_DOWN, { value: isDown, configurable: true });
  return error;
}

export function isProviderDown(error: unknown): error is ModelError {
  return error instanceof ModelError && Reflect.get(error, PROVIDER_DOWN) === true;
}

/** Fails the activity in a way that tells the workflow to wait, and then to schedule it again. */
export class Outage extends RunFailure {
  readonly details: OutageDetails;

  constructor(error: unknown, { retryAfterMs }: ModelError) {
    super(toFailure(error));
    this.details = { outage: true, retryAfterMs };
  }
}

export interface FailedRequest {
  error: unknown;
  usage: UsageCounters;
  elapsedMs: number;
  /** How many characters the model had streamed. */
  characters: number;
}

/**
 * Marks a failed request's error if its provider is down, and returns the usage to charge. While a run waits out an
 * outage, the requests that the provider refuses are not counted, or they would use up the run's limit on requests.
 */
export function noteFailure(
  { error, usage, elapsedMs, characters }: FailedRequest,
  isWaiting = false,
): UsageCounters {
  if (!(error instanceof ModelError)) return usage;
  const { retryable, status = 0, transportFault } = error;
  const isUnreachable = transportFault === 'connection' && elapsedMs < LONGEST_CONNECTION_MS;
  const isDown = retryable && characters === 0 && (status >= 500 || status === 429 || isUnreachable);
  markProviderDown(error, isDown);
  return isDown && isWaiting ? { ...usage, requests: 0 } : usage;
}

/** Finds the outage behind a step's error. A hook's own request, such as a guardrail's, may have met it. */
export function outageBehind(error: unknown): ModelError | undefined {
  if (isProviderDown(error)) return error;
  return error instanceof PerdureError && error.retryable ? outageBehind(error.cause) : undefined;
}

/** Returns the error with which an attempt that has met an outage is to end. */
export function errorForOutage(error: unknown, attempt: number, isWaiting = false): unknown {
  const down = outageBehind(error);
  return down && (isWaiting || attempt >= ATTEMPTS_BEFORE_WAITING) ? new Outage(error, down) : error;
}
