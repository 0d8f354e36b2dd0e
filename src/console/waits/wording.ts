import type { Decision, Wait } from '../../agent/types/waits.js';
import type { DecisionResult } from '../../client/types.js';
import { headlineOf } from './kinds.js';

export const waitSubject = ({ tool, agent, runId }: Wait) => tool ?? agent ?? runId;

export function summaryOf(wait: Wait): string {
  const { agent, args = {} } = wait;
  const about = headlineOf(wait) ?? JSON.stringify(args);
  return [agent, about !== '{}' && about.slice(0, 120)].filter(Boolean).join(' · ');
}

function verbOf({ aborted, approved, args, always }: Decision): string {
  if (aborted) return 'Aborted';
  if (approved === undefined) return 'Answered';
  if (!approved) return 'Denied';
  return `Approved${always ? ' for always' : ''}${args === undefined ? '' : ' with edited arguments'}`;
}

export function decisionSummary(decision: Decision): string {
  const { by, expired, coveredBy, note } = decision;
  const how = expired
    ? ' by default, on expiry'
    : `${coveredBy ? ' in advance' : ''}${by ? ` by ${by}` : ''}`;
  return `${verbOf(decision)}${how}.${note ? ` Note: ${note}` : ''}`;
}

export function describeResult(result: DecisionResult): string {
  switch (result.status) {
    case 'applied':
      return decisionSummary(result.decision);
    case 'already-decided':
      return `Already decided. ${decisionSummary(result.decision)}`;
    case 'invalid':
      return `Refused, and the wait is still open: ${result.reason}`;
    case 'queued':
      return 'Queued. Temporal has your decision, and no worker has judged it yet. If one refuses it, the wait stays open.';
    case 'expired':
      return 'Expired. The wait gets its default decision, and yours was not sent.';
    case 'closed':
      return 'Closed. The run has ended or moved on, with this wait undecided.';
    case 'unknown-wait':
      return 'The run has no such wait.';
  }
}
