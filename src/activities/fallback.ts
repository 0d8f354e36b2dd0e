import { ModelError } from '../agent/errors.js';
import { checkBeforeRequest } from '../agent/loop/limits.js';
import { combinedFailure } from '../models/fallback.js';
import { readRun } from '../store/runs.js';
import type { Candidate } from './policies.js';
import type { Scope } from './scope.js';

/** Asks each candidate in turn, the healthy ones first, until one answers. */
export async function firstToAnswer<T>(
  scope: Scope,
  candidates: Candidate[],
  ask: (candidate: Candidate) => Promise<T>,
): Promise<T> {
  const { host, run, agent, request } = scope;
  const errors: ModelError[] = [];
  for (const candidate of host.breaker.order(candidates)) {
    // The loop checks limits between steps, and cannot see the requests that are made within one.
    const { usage } = await host.store.read((db) => readRun(db, run.id));
    checkBeforeRequest({ ...agent.limits, ...request.limits }, usage);
    host.breaker.trying(candidate.ref);
    try {
      const answer = await ask(candidate);
      host.breaker.succeeded(candidate.ref);
      return answer;
    } catch (error) {
      if (!(error instanceof ModelError)) throw error;
      host.breaker.failed(candidate.ref, error);
      errors.push(error);
    }
  }
  throw combinedFailure(errors);
}
