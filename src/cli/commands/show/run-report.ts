import type { AssistantPart, FilePart, Message } from '../../../agent/types/messages.js';
import type { Wait } from '../../../agent/types/waits.js';
import type { RunStatus, RunSummary, Step } from '../../../client.js';
import { describeUsage, indent, STATE_STYLES } from '../../display/layout.js';
import { describeFile, describeSources } from '../../display/messages.js';
import { describeKind, describeLabels } from '../../display/runs.js';
import { safeJson, safeLine, safeText } from '../../display/sanitize.js';
import { stepTable } from '../../display/steps.js';
import type { Paint } from '../../display/streams.js';
import type { ConnectionFlags } from '../../flags/common.js';
import { describeDecision, describeOpenWait, describeWait } from '../../waits/describe.js';

interface Report {
  status: RunStatus;
  messages: Message[];
  /** The past ones too. */
  waits: Wait[];
  subAgents: RunSummary[];
  /** What a flow has in place of a transcript. */
  steps?: Step[];
}

/** All that is known of a run. */
export function describeRun(
  { status, messages, waits, subAgents, steps = [] }: Report,
  flags: ConnectionFlags,
  paint: Paint,
): string {
  const {
    id,
    agent,
    state,
    step,
    startedAt,
    endedAt,
    usage,
    error,
    output,
    parent,
    forkOf,
    handedTo,
    metadata,
  } = status;
  const facts = Object.entries({
    Run: safeLine(id),
    Agent: safeLine(handedTo ? `${agent}, handed off to ${handedTo}` : agent),
    Kind: describeKind(status),
    Parent: parent && safeLine(parent),
    'Fork of': forkOf && `${safeLine(forkOf.runId)}, from step ${forkOf.from}`,
    Metadata: metadata && describeLabels(metadata),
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
  const sections = describeSections(
    {
      Transcript: messages.map((message) => describeMessage(message, paint)).join('\n'),
      Steps: steps.length > 0 ? stepTable(steps) : '',
      'Sub-agents': subAgents
        .map(
          (run) =>
            `${safeLine(run.id)}  ${paint(STATE_STYLES[run.state], run.state)} · ${describeUsage(run.usage)}`,
        )
        .join('\n'),
      'Results that came after the run had ended': (status.lateResults ?? [])
        .map((message) => describeMessage(message, paint))
        .join('\n'),
      Waits: waits.map(describe).join('\n'),
      Output: output === undefined ? '' : typeof output === 'string' ? safeText(output) : safeJson(output, 2),
    },
    paint,
  );
  return [facts.join('\n'), ...sections].join('\n\n');
}

/** Those with no body are left out. */
export function describeSections(bodies: Record<string, string | undefined>, paint: Paint): string[] {
  return Object.entries(bodies).flatMap(([title, body]) =>
    body ? [`${paint('bold', title)}\n${indent(body)}`] : [],
  );
}

/** Content is indented, so that it cannot pass for a message of its own. */
export function describeMessage(message: Message, paint: Paint): string {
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
