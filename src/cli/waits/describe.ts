import type { JsonObject } from '../../agent/types/json.js';
import type { Decision, Wait } from '../../agent/types/waits.js';
import type { DecisionResult } from '../../client.js';
import { commandLine } from '../display/command-line.js';
import { count, indent, toSecond } from '../display/layout.js';
import { safeJson, safeLine, safeText } from '../display/sanitize.js';
import type { Paint } from '../display/streams.js';
import type { ConnectionFlags } from '../flags/common.js';
import { takesText } from './answers.js';

const NEEDS: Record<Wait['kind'], string> = {
  approval: 'needs approval',
  outcome: 'was cut off, and may or may not have taken effect',
  result: 'is waiting for its result',
  question: 'has a question',
  budget: 'has reached a limit',
};

/** Each command that answers a kind of wait, with what follows the ids. */
const COMMANDS: Record<Wait['kind'], [name: string, ...extra: string[]][]> = {
  approval: [['approve'], ['deny']],
  outcome: [
    ['answer', '--retry'],
    ['answer', '--result', 'JSON'],
    ['answer', '--fail'],
  ],
  result: [['answer', 'JSON'], ['deny']],
  question: [['answer', 'JSON'], ['deny']],
  budget: [['approve'], ['answer', 'JSON'], ['deny']],
};

/** Who waits: a tool or, for a limit and for a flow's question, the agent or flow itself. */
function waiterOf({ tool, agent }: Wait): string {
  return safeLine(tool ?? agent ?? 'The run');
}

export function describeNeed(wait: Wait): string {
  return `${waiterOf(wait)} ${NEEDS[wait.kind] ?? 'waits'}`;
}

/** What a decision on the wait is about, as the subject of a sentence. */
export function subjectOf(wait: Wait): string {
  if (wait.kind === 'budget') return `More budget for ${waiterOf(wait)}`;
  return wait.kind === 'question' ? `The question of ${waiterOf(wait)}` : waiterOf(wait);
}

/** What a person decides on. The arguments are never shortened. */
export function describeWait(wait: Wait, paint: Paint, { open = true } = {}): string {
  const { kind, tool, agent, args, reason, question, schema, idempotencyKey, expiresAt } = wait;
  const whose = tool && agent ? `agent ${safeLine(agent)}, ` : '';
  const place = paint('dim', `(${whose}run ${safeLine(wait.runId)}, step ${wait.step}, wait ${wait.id})`);
  const details = [
    args !== undefined && kind !== 'budget' && safeJson(args, 2),
    reason && `${kind === 'budget' ? '' : 'Reason: '}${safeLine(reason)}`,
    question && `Question: ${indent(safeText(question)).trim()}`,
    open && schema && describeAnswer(wait, schema),
    idempotencyKey && `Idempotency key: ${safeLine(idempotencyKey)}`,
    open &&
      expiresAt &&
      `Expires at ${toSecond(expiresAt)} (${timeLeft(expiresAt)}), and then gets its default decision.`,
  ].filter(Boolean);
  const title = open
    ? `${paint('yellow', '?')} ${paint('bold', describeNeed(wait))}`
    : paint('bold', subjectOf(wait));
  return `${title} ${place}\n${indent(details.join('\n'))}`;
}

function describeAnswer({ kind, args }: Wait, { $schema: _, ...schema }: JsonObject): string | undefined {
  if (kind === 'budget')
    return `Approving grants as much again. An answer sets limits in place of ${safeJson(args)}.`;
  const anyText = schema.type === 'string' && Object.keys(schema).length === 1;
  return kind === 'outcome' || anyText ? undefined : `The answer must fit: ${safeJson(schema)}`;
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
  return `in ${count(Math.round(seconds / size), unit)}`;
}

/** The commands that answer a wait, one a line. */
export function waitCommands(wait: Wait, flags: ConnectionFlags): string {
  const commands = [...(COMMANDS[wait.kind] ?? []), ['abort'] as const].map(([name, ...extra]) => {
    const words = extra.map((word) => (word === 'JSON' && takesText(wait) ? 'TEXT' : word));
    return commandLine(flags, name, [wait.runId, wait.id], words);
  });
  return indent(commands.join('\n'));
}

export function describeOpenWait(wait: Wait, flags: ConnectionFlags, paint: Paint): string {
  return `${describeWait(wait, paint)}\n${waitCommands(wait, flags)}`;
}

/** Such as `denied by ops at 2026-01-05T10:00:00.000Z: Too much`. */
export function describeDecision(decision: Decision, { time = true } = {}): string {
  const { approved, args, value, note, by, at, always, coveredBy, aborted, expired } = decision;
  const verb = aborted ? 'aborted' : approved === undefined ? 'answered' : approved ? 'approved' : 'denied';
  const who = by ? ` by ${safeLine(by)}` : '';
  const given = args ?? value;
  return [
    verb,
    expired ? ' on expiry' : '',
    coveredBy ? '' : who,
    time ? ` at ${at}` : '',
    given === undefined ? '' : ` with ${safeJson(given)}`,
    always ? ', for the rest of the run' : '',
    coveredBy ? `, covered by the decision${who} on ${coveredBy}` : '',
    note ? `: ${safeLine(note)}` : '',
  ].join('');
}

export function describeVerdict(wait: Wait, result: DecisionResult): string {
  switch (result.status) {
    case 'applied':
      return `Applied: ${subjectOf(wait)} was ${describeDecision(result.decision)}`;
    case 'queued':
      return `Queued: Temporal has the decision on ${wait.id}, and will keep it until a worker can judge it.`;
    case 'already-decided':
      return `Wait ${wait.id} was already ${describeDecision(result.decision)}`;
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
