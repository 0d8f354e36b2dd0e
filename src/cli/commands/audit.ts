import type { Command } from 'commander';
import type { Wait } from '../../agent/types/waits.js';
import type { AuditEntry } from '../../client.js';
import { withDirectClient } from '../connection.js';
import { formatTime } from '../display/format.js';
import { safeJson } from '../display/sanitize.js';
import { print, printJson, printNotice } from '../display/streams.js';
import { formatTable } from '../display/table.js';
import { addConnectionFlags, type CommonFlags, JSON_FLAG } from '../flags/common.js';
import {
  decisionSubject,
  formatDecision,
  formatPartialApproval,
  formatWaitTitle,
} from '../waits/describe.js';
import { handlingOf } from '../waits/kinds.js';

export function register(program: Command): void {
  const command = program
    .command('audit')
    .description('list who was asked what, and who decided')
    .argument('<run>', "the run's id")
    .option(...JSON_FLAG)
    .action(audit);
  addConnectionFlags(command);
}

async function audit(id: string, flags: CommonFlags): Promise<void> {
  const trail = await withDirectClient(flags, (client) => client.run(id).audit());
  if (flags.json) await printJson(trail);
  else if (trail.length === 0) printNotice('Nobody has been asked anything.');
  else await print(formatAuditTable(trail));
}

function formatAuditTable(trail: AuditEntry[]): string {
  return formatTable(trail, {
    TIME: ({ at }) => formatTime(at),
    RUN: ({ wait }) => wait?.runId ?? '-',
    WAIT: (entry) => (entry.type === 'wait-opened' ? entry.wait.id : (entry.waitId ?? '-')),
    WHAT: describeEntry,
  });
}

function describeEntry(entry: AuditEntry): string {
  const subject = entry.wait ? decisionSubject(entry.wait) : 'The wait';
  switch (entry.type) {
    case 'wait-opened': {
      const { expiresAt } = entry.wait;
      return `${formatWaitTitle(entry.wait)}: ${describeRequest(entry.wait)}${expiresAt ? ` (expires at ${formatTime(expiresAt)})` : ''}`;
    }
    case 'wait-reminded':
      return `Reminder ${entry.reminder}`;
    case 'wait-approved':
      return `${subject} was ${formatPartialApproval(entry)}`;
    case 'wait-escalated':
      return `${subject} was escalated to ${entry.groups.join(', ')}`;
    case 'wait-decided': {
      // A call that an earlier decision covers may have no `wait-opened` entry, so its arguments are shown here.
      const request = entry.decision.coveredBy && entry.wait ? ` ${describeRequest(entry.wait)}` : '';
      return `${subject}${request} was ${formatDecision(entry.decision, { time: false })}`;
    }
    case 'wait-closed':
      return `${subject} was left undecided. ${entry.reason}`;
    case 'decision-refused':
      return `A decision${entry.by ? ` by ${entry.by}` : ''} was refused: ${entry.reason}`;
  }
}

function describeRequest(wait: Wait): string {
  const { summary, args, question, reason, service, user } = wait;
  const consent = service && `${user} must let the agent use ${service}.`;
  return [
    summary,
    consent,
    args !== undefined && handlingOf(wait).showsArgs && safeJson(args),
    question,
    reason,
  ]
    .filter(Boolean)
    .join(' ');
}
