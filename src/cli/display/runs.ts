import type { Metadata } from '../../agent/define/run-settings.js';
import { hasEnded } from '../../agent/types/waits.js';
import type { RunSummary } from '../../client.js';
import { count } from './layout.js';
import { safeJson, safeLine } from './sanitize.js';

/** Gives nothing for an agent's ordinary run. */
export function describeKind({ flow, conversation, state }: RunSummary): string | undefined {
  if (!conversation) return flow && 'flow';
  const { turn, idle } = conversation;
  if (hasEnded(state)) return `conversation of ${count(turn, 'turn')}`;
  return `conversation, ${idle ? `idle after ${count(turn, 'turn')}` : `in turn ${turn}`}`;
}

/** What sets a run apart in a listing. */
export function describeTies(run: RunSummary): string {
  const { parent, forkOf, handedTo } = run;
  return [
    describeKind(run),
    parent && `sub-agent of ${parent}`,
    forkOf && `fork of ${forkOf.runId} from step ${forkOf.from}`,
    handedTo && `handed off to ${handedTo}`,
  ]
    .filter(Boolean)
    .join('; ');
}

export function describeLabels(metadata: Metadata): string {
  return Object.entries(metadata)
    .map(([name, value]) => `${safeLine(name)}=${safeJson(value)}`)
    .join(' ');
}
