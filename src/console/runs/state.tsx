import type { RunSummary } from '../../client/types.js';
import { Badge } from '../controls.js';

export const STATE_TONES = {
  running: 'busy',
  waiting: 'waiting',
  completed: 'good',
  failed: 'bad',
  cancelled: 'plain',
} as const;

export function RunStateBadge({ run: { state, conversation } }: { run: RunSummary }) {
  return state === 'waiting' && conversation?.idle ? (
    <Badge tone="plain">idle</Badge>
  ) : (
    <Badge tone={STATE_TONES[state]}>{state}</Badge>
  );
}
