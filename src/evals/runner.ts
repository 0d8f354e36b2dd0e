import type { Failure } from '../agent/types/errors.js';
import type { RunEvent } from '../agent/types/events.js';
import type { Json } from '../agent/types/json.js';
import type { Memory } from '../agent/types/memory.js';
import type { Message } from '../agent/types/messages.js';
import type { Usage } from '../agent/types/usage.js';
import type { PlannedCase } from './types.js';

/**
 * Why a trial has no output to score. `unanswered_wait` means that the rules had no answer which the run
 * accepted.
 */
export interface TrialError extends Omit<Failure, 'code'> {
  code: Failure['code'] | 'unanswered_wait';
}

/** A run that has ended. */
export interface EndedRun {
  runId?: string;
  output?: Json;
  error?: TrialError;
  usage: Usage;
  events: RunEvent[];
  messages: Message[];
  /** The run's memory, in which a durable evaluation stores the verdicts. */
  memory?: Memory;
}

/** Runs one repeat of a case to its end. */
export type Runner = (planned: PlannedCase, repeat: number, signal: AbortSignal) => Promise<EndedRun>;

/**
 * Whether the run failed because it could not reach its agent or its model. Such a failure is not the agent's
 * fault.
 */
export function isSetUpFault(error: TrialError | undefined): boolean {
  return ['unknown_agent', 'unknown_model', 'model_failed', 'model_requests_forbidden'].includes(
    error?.code ?? '',
  );
}

export function unansweredWaitError(problem: string | undefined): TrialError | undefined {
  return problem === undefined ? undefined : { code: 'unanswered_wait', message: problem };
}
