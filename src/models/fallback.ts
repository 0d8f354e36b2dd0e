import { ModelError } from '../agent/types/errors.js';

/** One error for a list of models that have all failed. It is worth retrying if any of theirs is. */
export function combinedFailure(errors: readonly ModelError[]): ModelError {
  const [first] = errors;
  if (first && errors.length === 1) return first;
  const pauses = errors.filter((error) => error.retryable).map((error) => error.retryAfterMs ?? 0);
  return new ModelError(`Every model failed. ${errors.map((error) => error.message).join(' ')}`, {
    code: errors.every(({ code }) => code === first?.code) ? first?.code : undefined,
    retryable: pauses.length > 0,
    status: errors.at(-1)?.status,
    retryAfterMs: (pauses.length && Math.min(...pauses)) || undefined,
  });
}
