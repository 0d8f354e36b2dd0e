import { describeNeeded } from '../../agent/types/approvers.js';
import type { EventBody } from '../../agent/types/events.js';
import type { Decision, Wait } from '../../agent/types/waits.js';
import type { DecisionResult } from '../../client.js';
import { commandLine } from '../display/command-line.js';
import { formatTime, pluralize } from '../display/format.js';
import { indent } from '../display/layout.js';
import { safeJson, safeLine, safeText } from '../display/sanitize.js';
import type { Paint } from '../display/streams.js';
import type { ConnectionFlags } from '../flags/common.js';
import { acceptsOnlyText } from './answers.js';
import { handlingOf } from './kinds.js';
import { deciderPlaceholders, formatQuorum } from './quorum.js';

/** Names what is waiting: the tool, or the agent or flow if the wait is not about a call. */
function waiterOf({ tool, agent }: Wait): string {
  return safeLine(tool ?? agent ?? 'The run');
}

export function formatWaitTitle(wait: Wait): string {
  return `${waiterOf(wait)} ${handlingOf(wait).need}`;
}

/** Names what a decision on the wait is about, as the subject of a sentence. */
export function decisionSubject(wait: Wait): string {
  return `${handlingOf(wait).subjectPrefix}${waiterOf(wait)}`;
}

/** Formats everything that a person needs in order to decide. The arguments are never shortened. */
export function formatWait(wait: Wait, paint: Paint, { open = true } = {}): string {
  const {
    showsArgs,
    reasonPrefix,
    answerHint,
    onExpiry = 'and then gets its default decision',
  } = handlingOf(wait);
  const { tool, agent, args, reason, question, schema, idempotencyKey, expiresAt } = wait;
  const { summary, quorum, service, user, url } = wait;
  const whose = tool && agent ? `agent ${safeLine(agent)}, ` : '';
  const place = paint('dim', `(${whose}run ${safeLine(wait.runId)}, step ${wait.step}, wait ${wait.id})`);
  const details = [
    summary && `Summary: ${safeLine(summary)}`,
    args !== undefined && showsArgs && safeJson(args, 2),
    reason && `${reasonPrefix}${safeLine(reason)}`,
    question && `Question: ${indent(safeText(question)).trim()}`,
    open && url && safeLine(`${user} must let the agent use ${service}, at ${url}`),
    open && schema && answerHint(wait, schema),
    idempotencyKey && `Idempotency key: ${safeLine(idempotencyKey)}`,
    ...(quorum ? formatQuorum(quorum, open) : []),
    open && expiresAt && `Expires at ${formatTime(expiresAt)} (${timeLeft(expiresAt)}), ${onExpiry}.`,
  ].filter(Boolean);
  const title = open
    ? `${paint('yellow', '?')} ${paint('bold', formatWaitTitle(wait))}`
    : paint('bold', decisionSubject(wait));
  return `${title} ${place}\n${indent(details.join('\n'))}`;
}

function timeLeft(until: string): string {
  const seconds = (Date.parse(until) - Date.now()) / 1000;
  if (seconds <= 0) return 'overdue';
  const units = [
    ['day', 86_400],
    ['hour', 3600],
    ['minute', 60],
  ] as const;
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ['second', 1];
  return `in ${pluralize(Math.round(seconds / size), unit)}`;
}

/** Lists the commands that answer a wait, one on each line. */
export function formatWaitCommands(wait: Wait, flags: ConnectionFlags): string {
  const { commands, remedy } = handlingOf(wait);
  const lines = [...commands, ['abort'] as const].map(([name, ...extra]) => {
    const words = extra.map((word) => (word === 'JSON' && acceptsOnlyText(wait) ? 'TEXT' : word));
    return commandLine(flags, name, [wait.runId, wait.id], [...words, ...deciderPlaceholders(wait)]);
  });
  return indent([...(remedy ? [commandLine(flags, ...remedy)] : []), ...lines].join('\n'));
}

export function formatOpenWait(wait: Wait, flags: ConnectionFlags, paint: Paint): string {
  return `${formatWait(wait, paint)}\n${formatWaitCommands(wait, flags)}`;
}

/** Formats a decision, such as `denied by ops at 2026-01-05T10:00:00.000Z: Too much`. */
export function formatDecision(decision: Decision, { time = true } = {}): string {
  const { approved, args, value, note, by, at, always, coveredBy, aborted, expired, partial } = decision;
  const verb = aborted ? 'aborted' : approved === undefined ? 'answered' : approved ? 'approved' : 'denied';
  const names = decision.approvals?.map((approval) => approval.by).join(', ') || by;
  const who = names ? ` by ${safeLine(names)}` : '';
  const given = args ?? value;
  return [
    verb,
    expired ? ' on expiry' : '',
    coveredBy ? '' : who,
    time ? ` at ${at}` : '',
    given === undefined ? '' : ` with ${safeJson(given)}`,
    always ? ', for the rest of the run' : '',
    partial && args !== undefined ? ', for which a new wait asks the other approvers' : '',
    coveredBy ? `, covered by the decision${who} on ${coveredBy}` : '',
    note ? `: ${safeLine(note)}` : '',
  ].join('');
}

/** Formats an approval that leaves its wait open, such as `approved by ann, and needs 1 more from finance`. */
export function formatPartialApproval({
  approval,
  value,
  needed,
}: Extract<EventBody, { type: 'wait-approved' }>): string {
  const { by, note } = approval;
  const what = value === undefined ? `approved by ${by}` : `answered by ${by} with ${safeJson(value)}`;
  const who = describeNeeded({ approvals: [approval], needed });
  return safeLine(`${what}, and needs ${who}${note ? `: ${note}` : ''}`);
}

export function formatDecisionResult(wait: Wait, result: DecisionResult): string {
  switch (result.status) {
    case 'applied': {
      const { decision, needed } = result;
      const what = `${decisionSubject(wait)} was ${formatDecision(decision)}`;
      if (!decision.partial) return `Applied: ${what}`;
      if (!needed) return `Counted: ${what}`;
      const who = safeLine(describeNeeded({ approvals: [decision], needed }));
      return `Counted: ${what}\nThe wait is still open, and needs ${who}.`;
    }
    case 'queued':
      return `Queued: Temporal has the decision on ${wait.id}, and will keep it until a worker can judge it.`;
    case 'already-decided':
      return `Wait ${wait.id} was already ${formatDecision(result.decision)}`;
    case 'invalid':
      return `Wait ${wait.id} is still open, because the decision was refused: ${safeLine(result.reason)}`;
    case 'closed':
      return `Wait ${wait.id} closed undecided: its call has a result, or its run has ended. The run is ${result.state}.`;
    case 'expired':
      return `Wait ${wait.id} expired at ${wait.expiresAt}, and gets its default decision.`;
    case 'unknown-wait':
      return `There is no wait with the id "${wait.id}".`;
  }
}
