import { ModelError } from '../../agent/types/errors.js';
import { combinedFailure } from '../../models/request-model.js';
import type { StepContext } from '../context/step-context.js';
import type { Candidate } from './choose-models.js';
import { isProviderDown, markProviderDown } from './outage.js';

/**
 * Asks each candidate in turn until one answers. Candidates that the circuit breaker knows to be down go last. Only a
 * `ModelError` leads to the next candidate, and any other error is rethrown.
 */
export async function askWithFallback<T>(
  { worker }: StepContext,
  candidates: Candidate[],
  ask: (candidate: Candidate) => Promise<T>,
): Promise<T> {
  const errors: ModelError[] = [];
  for (const candidate of worker.circuitBreaker.order(candidates)) {
    worker.circuitBreaker.trying(candidate.ref);
    try {
      const answer = await ask(candidate);
      worker.circuitBreaker.succeeded(candidate.ref);
      return answer;
    } catch (error) {
      if (!(error instanceof ModelError)) throw error;
      worker.circuitBreaker.failed(candidate.ref, error);
      errors.push(error);
    }
  }
  const combined = combinedFailure(errors);
  const isOutage = combined.retryable && errors.every((error) => !error.retryable || isProviderDown(error));
  throw markProviderDown(combined, isOutage);
}
