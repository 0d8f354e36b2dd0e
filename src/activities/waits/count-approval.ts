/**
 * Applies a wait's rule for approvers to a decision, inside the transaction that records the decision.
 *
 * - A denial or an abort by one eligible person decides the wait.
 * - An approval is added to those before it, and decides the wait once nobody else is needed.
 * - An edit of a call's arguments decides the wait too, with the editor's approval alone. A wait's id stands for the
 *   arguments that people were shown, so the new arguments must not be approved under it. The call then opens a new
 *   wait for the approvals that they still need, as `tool/call-approvals.ts` describes.
 * - A different answer to a question replaces the earlier answers. The wait stays, since each answer has its value.
 */
import { describeNeeded, isSamePerson } from '../../agent/types/approvers.js';
import { canonicalJson } from '../../agent/types/json.js';
import type { Decision } from '../../agent/types/waits.js';
import { storeTime } from '../../store/clock.js';
import { requestersOf } from '../../store/records/requesters.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { type QuorumRecord, saveWait, type WaitRecord } from '../../store/records/waits.js';
import type { ValidDecision } from './kinds/rules.js';
import { describeQuorum, escalationsOf, stillNeeded, toApproval, whyNotEligible } from './quorum.js';

/** The wait as it now stands, with the decision that closes it or the reason for a refusal. It may have neither. */
export interface Counted {
  record: WaitRecord;
  decision?: ValidDecision['decision'];
  refused?: string;
}

/** Counts a valid decision toward an open wait's quorum. A decision on a wait that has no rule needs nobody else. */
export async function countApproval(
  writer: RunWriter,
  found: WaitRecord,
  { decision, rulesAfterEdit }: ValidDecision,
  signalId: string,
): Promise<Counted> {
  if (decision.expired || !(found.quorum || rulesAfterEdit?.length)) return { record: found, decision };
  const now = await storeTime(writer.db);
  // The escalation's timer may not have been processed yet, as when every worker has been down.
  const record = await escalate(writer, found, now.getTime() - Date.parse(found.wait.openedAt));
  const { quorum, wait } = record;
  const requesters = await requestersOf(writer);
  const { by, groups, note, args, value } = decision;
  const approval = { by, groups, note, at: now.toISOString(), escalatedAfter: quorum?.escalatedAfter };
  const keepsRule = wait.reason !== undefined || !rulesAfterEdit?.length;
  const rules = [...(rulesAfterEdit ?? []), ...((args !== undefined && keepsRule && quorum?.rules) || [])];
  const isPartial = stillNeeded({ rules, approvals: [approval] }, requesters).length > 0;
  const afterEdit = { ...decision, partial: isPartial || undefined };
  if (!quorum) return { record, decision: afterEdit };

  const eventId = `approval/${wait.id}/${signalId}`;
  if (await writer.hasEmitted(eventId)) return { record };
  const refused = whyNotEligible(quorum.rules, approval, requesters) ?? whyNotAllowed(quorum, decision);
  if (refused) return { record, refused };
  if (decision.aborted || decision.approved === false) return { record, decision };

  const earlier = isEdit(quorum, decision) ? [] : quorum.approvals;
  if (earlier.some((other) => isSamePerson(other.by, by)))
    return { record, refused: `"${by}" has approved already. Somebody else must approve too.` };
  const counted = { ...quorum, approvals: [...earlier, approval], answer: value };
  const shown = describeQuorum(counted, requesters, wait.openedAt);
  const changed = { ...record, quorum: counted, wait: { ...wait, quorum: shown } };
  if (args !== undefined) {
    // The wait goes on showing the approvals of its own arguments.
    const edited = { ...record, quorum: counted };
    return { record: edited, decision: { ...afterEdit, approvals: shown.approvals } };
  }
  if (!shown.needed.length) return { record: changed, decision: { ...decision, approvals: shown.approvals } };

  const neededBefore = stillNeeded({ ...quorum, approvals: earlier }, requesters);
  if (canonicalJson(shown.needed) === canonicalJson(neededBefore))
    return {
      record,
      refused: `The groups of "${by}" have approved. The wait needs ${describeNeeded(shown)}.`,
    };
  await saveWait(writer, { ...changed, open: true });
  await writer.emitOnce(eventId, {
    type: 'wait-approved',
    waitId: wait.id,
    approval: toApproval(approval),
    value,
    needed: shown.needed,
    signalId,
  });
  return { record: changed };
}

function isEdit({ answer }: QuorumRecord, { args, value }: Partial<Decision>): boolean {
  if (value === undefined || answer === undefined) return args !== undefined;
  return canonicalJson(value) !== canonicalJson(answer);
}

function whyNotAllowed(quorum: QuorumRecord, decision: Partial<Decision>): string | undefined {
  if (decision.always) return 'This wait has a rule for its approvers, so an approval cannot be for always.';
  if (!isEdit(quorum, decision) || quorum.rules.every(({ edits }) => edits !== false)) return undefined;
  return decision.args === undefined
    ? 'This wait allows no edits. Give the same answer as the others, or deny it.'
    : 'This wait allows no edits. Approve or deny the call as it is.';
}

/** Applies the escalations that are due once an open wait is `ageMs` old, unless they have been applied. */
export async function escalate(writer: RunWriter, record: WaitRecord, ageMs: number): Promise<WaitRecord> {
  const { quorum, wait } = record;
  const escalatedAfter = quorum && escalationsOf(quorum.rules).findLast((after) => after <= ageMs);
  if (!escalatedAfter || escalatedAfter <= (quorum.escalatedAfter ?? 0)) return record;
  const escalated = { ...quorum, escalatedAfter };
  const shown = describeQuorum(escalated, await requestersOf(writer), wait.openedAt);
  const changed = { ...record, quorum: escalated, wait: { ...wait, quorum: shown } };
  await saveWait(writer, { ...changed, open: true });
  await writer.emit({ type: 'wait-escalated', waitId: wait.id, groups: shown.escalatedTo ?? [] });
  return changed;
}
