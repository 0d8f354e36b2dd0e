import type { Json, JsonObject } from './json.js';

/** A point at which a run needs a person. Later releases may add kinds. */
export interface Wait {
  id: string;
  runId: string;
  /**
   * `approval`: may this call run? `outcome`: a `once` call was cut off, so what became of it?
   * `result`: a call's result is to come from outside. `question`: a call under way needs an answer.
   */
  kind: 'approval' | 'outcome' | 'result' | 'question';
  step: number;
  tool?: string;
  args?: Json;
  /** For an approval that the tool asked for itself: why. */
  reason?: string;
  question?: string;
  /** For an `outcome` or `result` wait: the key under which the call ran, to look it up in the other system. */
  idempotencyKey?: string;
  /** For a wait that takes a value: the JSON Schema of that value. */
  schema?: JsonObject;
  openedAt: string;
  /** Set once the wait is decided. */
  decision?: Decision;
}

/** The recorded answer to a wait. */
export interface Decision {
  approved?: boolean;
  /** The arguments that the approver put in place of the model's. */
  args?: Json;
  note?: string;
  value?: Json;
  by?: string;
  at: string;
}

/** The value that answers an `outcome` wait. */
export type OutcomeAnswer =
  { action: 'retry' } | { action: 'result'; result: Json } | { action: 'fail'; message?: string };

/** The payload of the `decide` signal. */
export type DecideSignal =
  | { waitId: string; approved: boolean; args?: Json; note?: string; by?: string }
  | { waitId: string; value: Json; by?: string };

export type RunState = 'running' | 'waiting' | 'completed' | 'failed' | 'cancelled';

export function hasEnded(state: RunState): boolean {
  return state !== 'running' && state !== 'waiting';
}
