/** Puts a wait into words for Slack, e-mail and the link's page. All of it is plain text, which each channel must escape. */
import { describeNeeded } from '../agent/types/approvers.js';
import type { Json } from '../agent/types/json.js';
import type { Decision, Wait } from '../agent/types/waits.js';
import { visibleJson, visibleLine, visibleText } from './visible-text.js';

export interface Notice {
  /** Holds nothing that a model wrote. */
  title: string;
  /** What a person must have seen before they agree. A model may have written any of it. */
  details: Detail[];
  /** Sentences that say where the wait stands. */
  status: string[];
}

export interface Detail {
  label: string;
  text: string;
  isJson: boolean;
}

export function isOpen({ decision, closed }: Wait): boolean {
  return !decision && !closed;
}

export function describeWait(wait: Wait): Notice {
  const text = (label: string, value?: string) =>
    value ? { label, text: visibleText(value), isJson: false } : [];
  const json = (label: string, value?: Json) =>
    value === undefined ? [] : { label, text: visibleJson(value), isJson: true };
  const details = [
    text('Summary', wait.summary),
    text('Question', wait.question),
    // The reason of a consent wait is left out, because its link is all that its user should follow.
    text('Reason', wait.kind === 'consent' ? undefined : wait.reason),
    json(wait.kind === 'budget' ? 'Limit' : 'Arguments', wait.args),
    text('Idempotency key', wait.idempotencyKey),
    json('Answer so far', isOpen(wait) ? wait.quorum?.answer : undefined),
    json('Edited arguments', wait.decision?.args),
    json('Answer', wait.decision?.value),
    text('Note', wait.decision?.note),
  ].flat();
  const status = isOpen(wait) ? describeOpen(wait) : [describeEnd(wait)];
  const origin = `The run is ${wait.runId}${wait.agent ? `, of agent ${wait.agent}` : ''}.`;
  return { title: visibleLine(titleOf(wait)), details, status: [...status, origin].map(visibleLine) };
}

function titleOf(wait: Wait): string {
  const { agent = 'An agent', tool, tenant, service } = wait;
  switch (wait.kind) {
    case 'approval':
      return `${agent} asks for approval to call ${tool}`;
    case 'question':
      return `${agent} has a question`;
    case 'outcome':
      return `${agent} needs to know what became of a call to ${tool}`;
    case 'result':
      return `${agent} waits for the result of a call to ${tool}`;
    case 'budget':
      return tenant ? `Tenant ${tenant} has used up its budget` : `${agent} has reached a limit`;
    case 'consent':
      return `${agent} asks for your consent to use ${service}`;
    default:
      return `${agent} is waiting for a person`;
  }
}

function describeOpen({ kind, quorum, tenant, expiresAt }: Wait): string[] {
  return [
    kind === 'outcome' && 'The call may have taken effect. Look up its idempotency key before you answer.',
    kind === 'budget' &&
      tenant &&
      'The run goes on by itself when a new period begins, or when the budget is raised with "perdure budget set".',
    quorum?.excluded && `Requested by ${quorum.excluded.join(', ')}, who may not decide.`,
    quorum?.approvals.length && `Approved so far by ${namesOf(quorum.approvals)}.`,
    quorum?.escalatedTo && `Escalated to ${quorum.escalatedTo.join(', ')}.`,
    quorum && `Approvals needed: ${describeNeeded(quorum)}.`,
    expiresAt && `The wait expires at ${expiresAt}.`,
  ].filter((sentence) => typeof sentence === 'string');
}

export function describeEnd({ decision }: Pick<Wait, 'decision'>): string {
  if (!decision) return 'Closed with no decision.';
  if (decision.expired) return `Expired, and ${verbOf(decision).toLowerCase()} by default.`;
  const names = namesOf(decision.approvals?.length ? decision.approvals : [decision]);
  const sentence = `${verbOf(decision)}${names && ` by ${names}`}.`;
  return decision.partial ? `${sentence} The new arguments need approvals of their own.` : sentence;
}

function verbOf({ aborted, approved, args, partial }: Decision): string {
  if (aborted) return 'Aborted';
  if (approved === undefined) return 'Answered';
  if (!approved) return 'Denied';
  if (args === undefined) return 'Approved';
  return partial ? 'Edited' : 'Edited and approved';
}

function namesOf(people: { by?: string }[]): string {
  return people.flatMap(({ by }) => by ?? []).join(', ');
}

/** The link of a consent wait, unless it is something other than a web address. */
export function consentUrlOf({ url = '' }: Wait): string | undefined {
  return /^https?:\/\//i.test(url) && URL.canParse(url) ? new URL(url).href : undefined;
}
