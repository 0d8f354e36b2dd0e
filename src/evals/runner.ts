import type { Failure } from '../agent/types/errors.js';
import type { RunEvent } from '../agent/types/events.js';
import type { Json } from '../agent/types/json.js';
import type { Memory } from '../agent/types/memory.js';
import type { Message } from '../agent/types/messages.js';
import type { Usage } from '../agent/types/usage.js';
import type { PlannedCase } from './types.js';

/** Why a case has no output to score. With `unanswered_wait`, the rules had no answer that the run would take. */
export interface TrialError extends Omit<Failure, 'code'> {
  code: Failure['code'] | 'unanswered_wait';
}

/** A run that has ended. */
export interface Ended {
  runId?: string;
  output?: Json;
  error?: TrialError;
  usage: Usage;
  events: RunEvent[];
  messages: Message[];
  /** Where the verdicts on this run are kept. */
  memory?: Memory;
}

/** Takes one repeat of a case to its end. */
export type Runner = (planned: PlannedCase, repeat: number, signal: AbortSignal) => Promise<Ended>;

/** A run that fails with one of these could not reach its agent or its model, which says nothing of the agent. */
export function isSetUpFault(error: TrialError | undefined): boolean {
  return ['unknown_agent', 'unknown_model', 'model_failed', 'model_requests_forbidden'].includes(
    error?.code ?? '',
  );
}

export function unanswered(problem: string | undefined): TrialError | undefined {
  return problem === undefined ? undefined : { code: 'unanswered_wait', message: problem };
}
