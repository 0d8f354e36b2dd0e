/** The rules for each kind of wait that the HTTP API and all the protocols share. */
import type { RunEvent } from '../agent/types/events.js';
import type { Wait, WaitKind } from '../agent/types/waits.js';

export interface ProtocolWaitRules {
  /** What a protocol asks its client for: a yes or a no, or a value that fits the wait's schema. */
  asksFor: 'approval' | 'value';
  /** False if a denial is not a valid answer, so that a client can decline only by aborting. */
  canBeDenied: boolean;
  /** Whether the run's sub-agents also stop while the wait is open, although they have no wait of their own. */
  pausesSubAgents: boolean;
  /** Whether an approval or a value raises a limit, which a caller who has a tenant may not do. */
  grantsBudget: boolean;
}

/** These rules also apply to a kind that a newer worker has stored and this server does not know. */
const DEFAULT_RULES: ProtocolWaitRules = {
  asksFor: 'value',
  canBeDenied: true,
  pausesSubAgents: false,
  grantsBudget: false,
};

/** The OpenAPI document lists the kinds in this order. */
export const PROTOCOL_WAIT_RULES: Record<WaitKind, ProtocolWaitRules> = {
  approval: { ...DEFAULT_RULES, asksFor: 'approval' },
  // A call that was cut off cannot be denied, since it may have had its effect.
  outcome: { ...DEFAULT_RULES, canBeDenied: false },
  result: DEFAULT_RULES,
  question: DEFAULT_RULES,
  budget: { ...DEFAULT_RULES, asksFor: 'approval', pausesSubAgents: true, grantsBudget: true },
  consent: { ...DEFAULT_RULES, asksFor: 'approval' },
};

export function rulesFor({ kind }: Wait): ProtocolWaitRules {
  return PROTOCOL_WAIT_RULES[kind] ?? DEFAULT_RULES;
}

/** Whether the event says that a worker has processed a decision, and that the wait still needs one. */
export function leavesWaitOpen(
  event: RunEvent,
): event is Extract<RunEvent, { type: 'decision-refused' | 'wait-approved' }> {
  return event.type === 'decision-refused' || event.type === 'wait-approved';
}
