import { BUILT_IN } from './built-in-steps.js';
import type { Wait } from './waits.js';

/**
 * How far the undoing of a run has got.
 *
 * - `running` and `waiting`: it is under way, or needs a person to answer a wait.
 * - `completed`: every call that can be undone has been.
 * - `incomplete`: it has reached its end, but a person has had it skip a call.
 * - `stopped`: it was aborted or terminated on the way.
 */
export type CompensationState = 'running' | 'waiting' | 'completed' | 'incomplete' | 'stopped';

export interface Compensation {
  state: CompensationState;
  /** The calls that it has come to so far, in the order in which it has undone them. */
  calls: { runId: string; callId: string; tool: string; outcome: 'undone' | 'skipped' | 'pending' }[];
  /** The open waits. */
  waits: Wait[];
}

/** Whether a call with this tool's name undoes another call. */
export function isUndoCall(tool: string | undefined): boolean {
  return tool?.startsWith(BUILT_IN.compensate('')) ?? false;
}
