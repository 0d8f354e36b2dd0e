import type { Metadata } from '../../agent/define/run-settings.js';
import type { CompensationState } from '../../agent/types/compensation.js';
import type { Origin } from '../../agent/types/memory.js';
import type { RunState } from '../../agent/types/waits.js';
import { hasEnded } from '../../agent/types/waits.js';
import type { RunSummary } from '../../client.js';
import { pluralize } from './format.js';
import { safeJson, safeLine } from './sanitize.js';
import type { Style } from './streams.js';

/** Describes a flow or a conversation. Returns nothing for an ordinary run of an agent. */
export function describeRunKind({ flow, conversation, state }: RunSummary): string | undefined {
  if (!conversation) return flow && 'flow';
  const { turn, idle } = conversation;
  if (hasEnded(state)) return `conversation of ${pluralize(turn, 'turn')}`;
  return `conversation, ${idle ? `idle after ${pluralize(turn, 'turn')}` : `in turn ${turn}`}`;
}

const COMPENSATION_MEANINGS: Record<CompensationState, string> = {
  running: 'the calls are being undone',
  waiting: 'a person must answer a wait',
  completed: 'every call that can be undone has been',
  incomplete: 'some calls have not been undone',
  stopped: 'it was ended before it had undone every call',
};

export function describeCompensation(state: CompensationState): string {
  return `${state}: ${COMPENSATION_MEANINGS[state]}`;
}

export function describeMetadata(metadata: Metadata): string {
  return Object.entries(metadata)
    .map(([name, value]) => `${safeLine(name)}=${safeJson(value)}`)
    .join(' ');
}

export const STATE_STYLES: Record<RunState, Style> = {
  running: 'cyan',
  waiting: 'yellow',
  completed: 'green',
  failed: 'red',
  cancelled: 'dim',
};

/** Says who wrote a memory value, or who saved or loaded an artifact. */
export function describeOrigin(by: Origin | undefined): string {
  if (!by) return 'a client';
  return `run ${by.runId}, step ${by.step}${by.tool === undefined ? '' : `, ${by.tool} (${by.callId})`}`;
}
