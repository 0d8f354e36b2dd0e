import type { Json } from './json.js';
import type { Duration } from './policies.js';

/** Says who may decide a wait, and how many of them must agree. */
export interface ApproverRule {
  /** How many different people must approve. The default is 1. */
  count?: number;
  /** Each of them must be in one of these groups. Without this, anybody who gives a name may approve. */
  groups?: readonly string[];
  /** Whoever asked for the run may not decide the wait. */
  excludeRequester?: boolean;
  /** Whether an approver may edit the arguments, or give another answer than the one before. The default is true. */
  edits?: boolean;
  /** Once the wait has been open for this long, the members of these groups may decide it too. */
  escalate?: { after: Duration; groups: readonly string[] };
}

/** One rule, or several that must all be met. A person counts for each rule whose groups they are in. */
export type Approvers = ApproverRule | readonly ApproverRule[];

// `Approval` and `Quorum` are not interfaces, so that a copy of a decision or a wait can be given where JSON is expected.

/** One person's approval. */
export type Approval = {
  /** Always set if the wait has a rule for its approvers. */
  by?: string;
  groups?: string[];
  note?: string;
  at: string;
};

/** How far a wait has got with its rule for approvers. */
export type Quorum = {
  /** Who has approved so far, in order. */
  approvals: Approval[];
  /** Who is still needed, with one entry for each rule that is not met yet. */
  needed: { count: number; groups?: string[] }[];
  /** The requesters, if the rule keeps them from deciding. */
  excluded?: string[];
  /** Whether an approver may edit the arguments, or give another answer. */
  edits: boolean;
  /** For a question: the answer that `approvals` have given. Everybody who is still needed must give it too. */
  answer?: Json;
  /** When more groups will be allowed to decide. */
  escalatesAt?: string;
  /** The groups that have been allowed to decide because the wait has escalated. */
  escalatedTo?: string[];
};

/** Says who is still needed, as in "1 more from finance or cfo, and 2 from legal". */
export function describeNeeded({ approvals, needed }: Pick<Quorum, 'approvals' | 'needed'>): string {
  const more = approvals.length ? ' more' : '';
  return needed
    .map(({ count, groups }) => `${count}${more}${groups ? ` from ${groups.join(' or ')}` : ''}`)
    .join(', and ');
}

/** Two names stand for one person if this makes them equal. */
export function normalizeName(name: string): string {
  return name.normalize('NFKC').trim().toLowerCase();
}

export function isSamePerson(a = '', b = ''): boolean {
  return normalizeName(a) === normalizeName(b);
}

export function hasApproved(quorum: Quorum | undefined, name: string | undefined): boolean {
  return quorum?.approvals.some(({ by }) => isSamePerson(by, name)) ?? false;
}

/** Whether a person has yet to approve, and is in a group of a rule that is not met. */
export function isNeededFor(quorum: Quorum, name: string, groups: readonly string[] = []): boolean {
  if (hasApproved(quorum, name)) return false;
  return quorum.needed.some((rule) => rule.groups?.some((group) => groups.includes(group)) ?? true);
}
