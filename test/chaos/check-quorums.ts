import { isDeepStrictEqual as same } from 'node:util';
import type { Approval } from 'perdure';
import { type Evidence, labelOf } from './evidence.js';
import { type Ending, only } from './ledger.js';
import { ESCALATION_MS, isMember, isSamePerson, nameOf, ON_THE_BOARD } from './people.js';
import { hasQuorum } from './workload.js';

export function* quorumsMet(evidence: Evidence) {
  yield* startsHaveTheirQuorum(evidence);
  yield* approvalsAreAudited(evidence);
}

/** Whether a person may decide the wait of a call at this time. */
function mayDecide(
  { entries }: Evidence,
  label: string | undefined,
  person: Omit<Approval, 'at'>,
  at: number,
) {
  if (person.by !== ON_THE_BOARD.by) return isMember(person);
  return only(entries, 'decision-sent').some(
    ({ wait }) =>
      labelOf(wait) === label && wait.tool === 'wire' && at >= Date.parse(wait.openedAt) + ESCALATION_MS,
  );
}

/** Before a call starts or takes effect, two eligible people have sent their approval of the arguments that it has. */
function* startsHaveTheirQuorum(evidence: Evidence) {
  const { entries } = evidence;
  for (const [place, entry] of entries.entries()) {
    if ((entry.type !== 'tool-started' && entry.type !== 'tool-effect') || !hasQuorum(entry.tool)) continue;
    const { label, args, at } = entry;
    const approvers = only(entries.slice(0, place), 'decision-sent')
      .filter(({ wait, answer }) => answer.approved && same(answer.args ?? wait.args, args))
      .filter(({ answer }) => mayDecide(evidence, label, answer, at))
      .map(({ answer }) => nameOf(answer.by));
    const people = [...new Set(approvers)];
    if (people.length < 2)
      yield `${label} has ${entry.type} with ${JSON.stringify(args)}, approved by ${people[0] ?? 'nobody'} alone.`;
  }
}

/** The audit trail has each counted approval once, and none that was not sent or may not count. */
function* approvalsAreAudited(evidence: Evidence) {
  const { entries, ending } = evidence;
  for (const { id, decision, ...wait } of ending.waits.filter(
    ({ tool, kind }) => hasQuorum(tool) && kind === 'approval',
  )) {
    const label = labelOf({ id, ...wait });
    const openings = approvalsByOpening(ending, id);
    for (const approvals of openings) {
      const names = approvals.map(({ by }) => nameOf(by));
      if (new Set(names).size < names.length)
        yield `The trail of ${label} counts one person twice: ${names}.`;
    }
    for (const approval of openings.flat()) {
      const wasSent = only(entries, 'decision-sent').some(
        (sent) =>
          sent.answer.approved &&
          sent.answer.by.trim() === approval.by?.trim() &&
          (sent.wait.id === id || same(sent.answer.args, wait.args)),
      );
      if (!wasSent) yield `The trail of ${label} has an approval that ${approval.by} never sent.`;
      if (!mayDecide(evidence, label, approval, Date.parse(approval.at)))
        yield `The trail of ${label} counts ${approval.by}, who was not eligible.`;
    }

    // An edit decides its wait with the editor's approval alone.
    if (decision?.approved && !decision.args) {
      const [counted, audited] = [decision.approvals, openings.at(-1)].map((list = []) =>
        list.map(({ by }) => by),
      );
      if (counted?.length !== 2 || !same(counted, audited))
        yield `The decision on ${label} counts [${counted}], and the trail has [${audited}].`;
    }
    for (const { wait: told, answer, result } of only(entries, 'decision-reported')) {
      if (told.id !== id || result.status !== 'applied' || !result.needed) continue;
      if (!openings.flat().some(({ by, at }) => isSamePerson(by, answer.by) && at === result.decision.at))
        yield `${answer.by} was told that the approval of ${label} had counted, and the trail lacks it.`;
    }
  }
}

/** Lists the approvals in the audit trail for each time that a wait has opened, with those that it opened with. */
function approvalsByOpening({ audit }: Ending, id: string): Approval[][] {
  const openings: Approval[][] = [];
  for (const entry of audit) {
    if (entry.type === 'wait-opened') {
      if (entry.wait.id === id) openings.push([...(entry.wait.quorum?.approvals ?? [])]);
    } else if (entry.waitId === id) {
      if (entry.type === 'wait-approved') openings.at(-1)?.push(entry.approval);
      if (entry.type === 'wait-decided' && entry.decision.approved && !entry.decision.args)
        openings.at(-1)?.push(entry.decision);
    }
  }
  return openings;
}

export function isCounted(ending: Ending, waitId: string, person: string): boolean {
  return approvalsByOpening(ending, waitId)
    .flat()
    .some(({ by }) => isSamePerson(by, person));
}
