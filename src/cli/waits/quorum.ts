/** How the CLI shows a wait's rule for approvers, and what that rule keeps a person from doing. */

import { describeNeeded, hasApproved, isSamePerson, type Quorum } from '../../agent/types/approvers.js';
import type { Wait } from '../../agent/types/waits.js';
import { formatTime } from '../display/format.js';
import { safeJson, safeLine } from '../display/sanitize.js';
import type { DeciderFlags } from '../flags/people.js';

/** Returns the lines that say who has approved and, for an open wait, who is still needed. */
export function formatQuorum(quorum: Quorum, open: boolean): string[] {
  const { approvals, answer, excluded, edits, escalatesAt, escalatedTo } = quorum;
  const given = approvals.map(
    ({ by, groups, note }) =>
      `Approved by ${by}${groups?.length ? ` (${groups.join(', ')})` : ''}${note ? `: ${note}` : ''}`,
  );
  const remaining = [
    answer !== undefined && `The others must give the same answer: ${safeJson(answer)}`,
    `Approvers needed: ${describeNeeded(quorum)}`,
    excluded && `May not decide, as a requester: ${excluded.join(', ')}`,
    !edits && 'No edits are allowed.',
    escalatedTo && `Escalated to ${escalatedTo.join(', ')}`,
    escalatesAt && `Escalates at ${formatTime(escalatesAt)}`,
  ];
  return [...given, ...(open ? remaining : [])].flatMap((line) => (line ? safeLine(line) : []));
}

/** The flags that a command needs in order to decide the wait, with placeholders for their values. */
export function deciderPlaceholders({ quorum }: Wait): string[] {
  if (!quorum) return [];
  return ['--by', 'NAME', ...(quorum.needed.some(({ groups }) => groups) ? ['--group', 'GROUP'] : [])];
}

/** Says why the wait takes no decision at all from this person. Whether their groups count is left to the worker. */
export function whyCannotDecide({ quorum }: Wait, { by }: DeciderFlags): string | undefined {
  if (!quorum) return undefined;
  if (by === undefined)
    return 'This wait has a rule for its approvers. Give your name with --by, and your groups with --group.';
  return quorum.excluded?.some((requester) => isSamePerson(requester, by))
    ? `"${safeLine(by)}" asked for this run, and so may not decide this wait.`
    : undefined;
}

/** Says why this person is not prompted for the wait. One who has approved can still deny it, with a command. */
export function whyNotPrompted(wait: Wait, flags: DeciderFlags): string | undefined {
  const refusal = whyCannotDecide(wait, flags);
  return refusal ?? (hasApproved(wait.quorum, flags.by) ? 'You have approved this already.' : undefined);
}
