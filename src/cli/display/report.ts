import type { AssistantPart, FilePart, Message } from '../../agent/messages.js';
import type { Wait } from '../../agent/waits.js';
import type { RunStatus } from '../../client.js';
import type { ConnectionFlags } from '../flags.js';
import { describeUsage, indent, STATE_STYLES } from './layout.js';
import { describeFile, describeSources } from './parts.js';
import { safeJson, safeLine, safeText } from './sanitize.js';
import type { Paint } from './streams.js';
import { describeDecision, describeOpenWait, describeWait } from './waits.js';

/** All that is known of a run. `waits` holds the past ones too. */
export function describeRun(
  { status, messages, waits }: { status: RunStatus; messages: Message[]; waits: Wait[] },
  flags: ConnectionFlags,
  paint: Paint,
): string {
  const { id, agent, state, step, startedAt, endedAt, usage, error, output } = status;
  const facts = Object.entries({
    Run: safeLine(id),
    Agent: safeLine(agent),
    State: `${paint(STATE_STYLES[state], state)} at step ${step}`,
    Started: startedAt,
    Ended: endedAt,
    Usage: describeUsage(usage),
    Error: error && `${safeLine(error.message)} (${error.code})`,
  }).flatMap(([name, value]) => (value ? [`${paint('dim', name.padEnd(8))} ${value}`] : []));

  const describe = (wait: Wait) => {
    if (status.waits.some((open) => open.id === wait.id)) return describeOpenWait(wait, flags, paint);
    const fate = wait.decision ? describeDecision(wait.decision) : 'closed undecided';
    return `${describeWait(wait, paint, { open: false })}\n${indent(fate)}`;
  };
  const sections = Object.entries({
    Transcript: messages.map((message) => describeMessage(message, paint)).join('\n'),
    'Results that came after the run had ended': (status.lateResults ?? [])
      .map((message) => describeMessage(message, paint))
      .join('\n'),
    Waits: waits.map(describe).join('\n'),
    Output: output === undefined ? '' : typeof output === 'string' ? safeText(output) : safeJson(output, 2),
  }).flatMap(([title, body]) => (body ? [`${paint('bold', title)}\n${indent(body)}`] : []));
  return [facts.join('\n'), ...sections].join('\n\n');
}

/** Content is indented, so that it cannot pass for a message of its own. */
function describeMessage(message: Message, paint: Paint): string {
  const block = (title: string, lines: string[]) =>
    [paint('cyan', title), ...lines.filter(Boolean).map(indent)].join('\n');
  if (message.role === 'system') return block('system', [safeText(message.text)]);
  if (message.role !== 'tool')
    return block(message.role, [
      ...message.parts.map((part) => describePart(part, paint)),
      ...describeSources(message.parts).map((line) => paint('dim', line)),
    ]);
  const { tool, outcome, content, replacedArgs, files = [] } = message;
  return block(`tool ${safeLine(tool)}${outcome === 'success' ? '' : ` (${outcome})`}`, [
    replacedArgs === undefined ? '' : paint('dim', `ran with ${safeJson(replacedArgs)}`),
    typeof content === 'string' ? safeText(content) : safeJson(content),
    ...files.map((file) => describePart(file, paint)),
  ]);
}

function describePart(part: AssistantPart | FilePart, paint: Paint): string {
  switch (part.type) {
    case 'text':
      return safeText(part.text);
    case 'reasoning':
      return part.text && paint('dim', `(reasoning) ${safeText(part.text)}`);
    case 'tool-call':
      return `→ ${safeLine(part.name)} ${safeJson(part.malformedArgs ?? part.args)}`;
    case 'file':
      return paint('dim', describeFile(part));
    default:
      return '';
  }
}
