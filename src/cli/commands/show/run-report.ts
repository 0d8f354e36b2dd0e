import type { Message } from '../../../agent/types/messages.js';
import type { Wait } from '../../../agent/types/waits.js';
import type { RunStatus, RunSummary, Step } from '../../../client.js';
import { describeUsage } from '../../display/format.js';
import { describeSections, indent } from '../../display/layout.js';
import { describeMessage } from '../../display/messages.js';
import { describeCompensation, describeMetadata, describeRunKind, STATE_STYLES } from '../../display/runs.js';
import { safeJson, safeLine, safeText } from '../../display/sanitize.js';
import { formatStepTable } from '../../display/steps.js';
import type { Paint } from '../../display/streams.js';
import type { ConnectionFlags } from '../../flags/common.js';
import { formatDecision, formatOpenWait, formatWait } from '../../waits/describe.js';

interface RunReport {
  status: RunStatus;
  messages: Message[];
  /** Open and closed waits. */
  waits: Wait[];
  subAgents: RunSummary[];
  /** The steps of a flow, which has no transcript. */
  steps?: Step[];
}

/** Formats the report that `perdure show` prints. */
export function describeRun(
  { status, messages, waits, subAgents, steps = [] }: RunReport,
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
    compensation,
  } = status;
  const fields = Object.entries({
    Run: safeLine(id),
    Agent: safeLine(handedTo ? `${agent}, handed off to ${handedTo}` : agent),
    Kind: describeRunKind(status),
    Parent: parent && safeLine(parent),
    'Fork of': forkOf && `${safeLine(forkOf.runId)}, from step ${forkOf.from}`,
    Metadata: metadata && describeMetadata(metadata),
    State: `${paint(STATE_STYLES[state], state)} at step ${step}`,
    Undoing: compensation && describeCompensation(compensation),
    Started: startedAt,
    Ended: endedAt,
    Usage: describeUsage(usage),
    Error: error && `${safeLine(error.message)} (${error.code}${error.final ? ', final' : ''})`,
  }).flatMap(([name, value]) => (value ? [`${paint('dim', name.padEnd(8))} ${value}`] : []));

  const describe = (wait: Wait) => {
    if (status.waits.some((open) => open.id === wait.id)) return formatOpenWait(wait, flags, paint);
    const outcome = wait.decision ? formatDecision(wait.decision) : 'closed undecided';
    return `${formatWait(wait, paint, { open: false })}\n${indent(outcome)}`;
  };
  const sections = describeSections(
    {
      Transcript: messages.map((message) => describeMessage(message, paint)).join('\n'),
      Steps: steps.length > 0 ? formatStepTable(steps) : '',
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
  return [fields.join('\n'), ...sections].join('\n\n');
}
