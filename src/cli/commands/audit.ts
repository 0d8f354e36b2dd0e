import type { Wait } from '../../agent/types/waits.js';
import type { AuditEntry } from '../../client.js';
import { toSecond } from '../display/layout.js';
import { safeJson } from '../display/sanitize.js';
import { tableOf } from '../display/table.js';
import { describeDecision, describeNeed, subjectOf } from '../waits/describe.js';

export function auditTable(trail: AuditEntry[]): string {
  return tableOf(trail, {
    TIME: ({ at }) => toSecond(at),
    RUN: ({ wait }) => wait?.runId ?? '-',
    WAIT: (entry) => (entry.type === 'wait-opened' ? entry.wait.id : (entry.waitId ?? '-')),
    WHAT: describeEntry,
  });
}

function describeEntry(entry: AuditEntry): string {
  const subject = entry.wait ? subjectOf(entry.wait) : 'The wait';
  switch (entry.type) {
    case 'wait-opened': {
      const { expiresAt } = entry.wait;
      return `${describeNeed(entry.wait)}: ${matterOf(entry.wait)}${expiresAt ? ` (expires at ${toSecond(expiresAt)})` : ''}`;
    }
    case 'wait-reminded':
      return `Reminder ${entry.reminder}`;
    case 'wait-decided': {
      // A covered call may have no opening to show its arguments.
      const matter = entry.decision.coveredBy && entry.wait ? ` ${matterOf(entry.wait)}` : '';
      return `${subject}${matter} was ${describeDecision(entry.decision, { time: false })}`;
    }
    case 'wait-closed':
      return `${subject} was left undecided. ${entry.reason}`;
    case 'decision-refused':
      return `A decision${entry.by ? ` by ${entry.by}` : ''} was refused: ${entry.reason}`;
  }
}

function matterOf({ kind, args, question, reason }: Wait): string {
  return [args !== undefined && kind !== 'budget' && safeJson(args), question, reason]
    .filter(Boolean)
    .join(' ');
}
