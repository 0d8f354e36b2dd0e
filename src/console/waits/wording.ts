import type { Quorum } from '../../agent/types/approvers.js';
import type { Decision, Wait } from '../../agent/types/waits.js';
import type { DecisionResult } from '../../client/types.js';
import { plural } from '../format.js';
import { headlineOf } from './kinds.js';

export const waitSubject = ({ tool, agent, runId }: Wait) => tool ?? agent ?? runId;

export function summaryOf(wait: Wait): string {
  const { agent, args = {} } = wait;
  const about = headlineOf(wait) ?? JSON.stringify(args);
  return [agent, about !== '{}' && about.slice(0, 120)].filter(Boolean).join(' · ');
}

/** Says who is still needed, as in "1 approver from finance or cfo, and 2 approvers from legal". */
export function neededSummary(needed: Quorum['needed']): string {
  return needed
    .map(({ count, groups }) => `${plural(count, 'approver')}${groups ? ` from ${groups.join(' or ')}` : ''}`)
    .join(', and ');
}

function verbOf({ aborted, approved, args, always }: Decision): string {
  if (aborted) return 'Aborted';
  if (approved === undefined) return 'Answered';
  if (!approved) return 'Denied';
  return `Approved${always ? ' for always' : ''}${args === undefined ? '' : ' with edited arguments'}`;
}

export function decisionSummary(decision: Decision): string {
  const { expired, coveredBy, note, approvals, partial, args } = decision;
  const by = approvals?.map((approval) => approval.by).join(', ') || decision.by;
  const next = partial && args !== undefined ? ' A new wait asks the other approvers.' : '';
  const how = expired
    ? ' by default, on expiry'
    : `${coveredBy ? ' in advance' : ''}${by ? ` by ${by}` : ''}`;
  return `${verbOf(decision)}${how}.${next}${note ? ` Note: ${note}` : ''}`;
}

export function describeResult(result: DecisionResult): string {
  switch (result.status) {
    case 'applied':
      return result.needed
        ? `Counted. The wait is still open, and needs ${neededSummary(result.needed)}.`
        : decisionSummary(result.decision);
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
