import type { Quorum } from '../../agent/types/approvers.js';
import { Definition, Time } from '../controls.js';
import { ExactText } from '../text/value.js';
import { neededSummary } from './wording.js';

/** Shows who has approved a wait and, while it is open, who is still needed. */
export function QuorumFacts({ quorum, open }: { quorum: Quorum; open: boolean }) {
  const { approvals, needed, answer, excluded, escalatesAt, escalatedTo } = quorum;
  const fact = (name: string, text: string | undefined) => (
    <Definition name={name}>{text ? <ExactText text={text} /> : undefined}</Definition>
  );
  return (
    <dl class="facts">
      {fact('Approved by', approvals.map(({ by, note }) => (note ? `${by} (${note})` : by)).join(', '))}
      {fact('Their answer', JSON.stringify(answer))}
      {open && fact('Still needed', neededSummary(needed))}
      {fact('Requested by', excluded?.join(', '))}
      {fact('Escalated to', escalatedTo?.join(', '))}
      {open && <Definition name="Escalates">{escalatesAt && <Time iso={escalatesAt} />}</Definition>}
    </dl>
  );
}
