/**
 * The arithmetic of rules for approvers. Nothing is read or written here.
 *
 * - An approval counts for a rule if its giver is in one of the rule's groups, and is not an excluded requester.
 * - If any rule excludes the requester or forbids edits, that holds for the whole wait.
 * - Names are compared without regard to case or surrounding spaces, so that one person cannot count as two.
 */
import { type Approval, type ApproverRule, isSamePerson, type Quorum } from '../../agent/types/approvers.js';
import { millisIn } from '../../agent/types/policies.js';
import type { QuorumRecord, RecordedApproval } from '../../store/records/waits.js';

type Person = Pick<RecordedApproval, 'by' | 'groups' | 'escalatedAfter' | 'isStanding'>;

/** The groups that a rule adds once the wait has escalated after this many milliseconds. */
function addedGroups({ escalate }: ApproverRule, escalatedAfter = 0): readonly string[] {
  return escalate && millisIn(escalate.after) <= escalatedAfter ? escalate.groups : [];
}

function groupsOf(rule: ApproverRule, escalatedAfter?: number): string[] | undefined {
  return rule.groups && [...new Set([...rule.groups, ...addedGroups(rule, escalatedAfter)])];
}

function countsFor(rule: ApproverRule, { groups = [], escalatedAfter, isStanding }: Person): boolean {
  if (isStanding) return false;
  return groupsOf(rule, escalatedAfter)?.some((group) => groups.includes(group)) ?? true;
}

function excludedBy(rules: readonly ApproverRule[], requesters: readonly string[]): readonly string[] {
  return rules.some(({ excludeRequester }) => excludeRequester) ? requesters : [];
}

/** Says why a person may not decide a wait that has these rules. Returns undefined if they may. */
export function whyNotEligible(
  rules: readonly ApproverRule[],
  person: Person,
  requesters: readonly string[],
): string | undefined {
  const { by, escalatedAfter } = person;
  if (!by?.trim())
    return 'This wait has a rule for its approvers, so a decision must name who made it, in "by".';
  if (excludedBy(rules, requesters).some((requester) => isSamePerson(requester, by)))
    return `"${by}" asked for this run, and so may not decide this wait.`;
  if (rules.some((rule) => countsFor(rule, person))) return undefined;
  const groups = new Set(rules.flatMap((rule) => groupsOf(rule, escalatedAfter) ?? []));
  return `Only a member of ${[...groups].join(' or ')} may decide this wait, and "${by}" is not one.`;
}

/** Keeps the approvals that count under these rules. */
export function eligibleAmong(
  approvals: readonly RecordedApproval[],
  rules: readonly ApproverRule[],
  requesters: readonly string[],
): RecordedApproval[] {
  return approvals.filter((approval) => !whyNotEligible(rules, approval, requesters));
}

/** Lists what each rule still needs. The list is empty when all the rules are met. */
export function stillNeeded(
  { rules, approvals, escalatedAfter }: QuorumRecord,
  requesters: readonly string[],
): Quorum['needed'] {
  const eligible = eligibleAmong(approvals, rules, requesters);
  return rules.flatMap((rule) => {
    const count = (rule.count ?? 1) - eligible.filter((approval) => countsFor(rule, approval)).length;
    const groups = groupsOf(rule, escalatedAfter);
    return count > 0 ? { count, ...(groups && { groups }) } : [];
  });
}

/** The times after which the rules escalate, in milliseconds, the earliest first. */
export function escalationsOf(rules: readonly ApproverRule[]): number[] {
  const times = rules.flatMap(({ escalate }) => (escalate ? Math.ceil(millisIn(escalate.after)) : []));
  return [...new Set(times)].sort((a, b) => a - b);
}

export function toApproval({ escalatedAfter: _, isStanding: __, ...approval }: RecordedApproval): Approval {
  return approval;
}

/** Makes what a wait shows of its quorum. */
export function describeQuorum(
  record: QuorumRecord,
  requesters: readonly string[],
  openedAt: string,
): Quorum {
  const { rules, approvals, answer, escalatedAfter = 0 } = record;
  const excluded = [...excludedBy(rules, requesters)];
  const next = escalationsOf(rules).find((after) => after > escalatedAfter);
  const escalatedTo = [...new Set(rules.flatMap((rule) => addedGroups(rule, escalatedAfter)))];
  return {
    approvals: eligibleAmong(approvals, rules, requesters).map(toApproval),
    needed: stillNeeded(record, requesters),
    edits: rules.every(({ edits }) => edits !== false),
    ...(excluded.length > 0 && { excluded }),
    ...(answer !== undefined && { answer }),
    ...(next && { escalatesAt: new Date(Date.parse(openedAt) + next).toISOString() }),
    ...(escalatedTo.length > 0 && { escalatedTo }),
  };
}
