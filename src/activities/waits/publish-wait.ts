import { millisIn } from '../../agent/types/policies.js';
import type { Decision, Wait, WaitWithout } from '../../agent/types/waits.js';
import { storeTime } from '../../store/clock.js';
import { requestersOf } from '../../store/records/requesters.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { activeAgentAt, digestOf } from '../../store/records/runs.js';
import {
  findWait,
  notifications,
  type StoredWait,
  saveWait,
  standingApprovals,
  updateStates,
  type WaitRecord,
} from '../../store/records/waits.js';
import { WAIT_KINDS } from './kinds/index.js';
import { describeQuorum } from './quorum.js';

const NO_REQUESTER = 'A rule for approvers excludes the requester, but the run was started without one.';

export type NewWait = Pick<
  WaitRecord,
  'call' | 'policy' | 'suspends' | 'quorum' | 'edits' | 'isBlocker' | 'isOptional' | 'tenantBudget'
> & {
  wait: WaitWithout<'runId' | 'agent' | 'openedAt'>;
};

/** Opens a wait. If an earlier attempt has opened it, returns the stored wait, which may have been decided since. */
export async function publishWait(writer: RunWriter, newWait: NewWait): Promise<StoredWait> {
  const { db, run } = writer;
  const existing = await findWait(db, newWait.wait.id);
  if (existing) return reopenIfNeeded(writer, existing);
  const wait = { ...newWait.wait, runId: run.id, agent: activeAgentAt(run, newWait.wait.step), openedAt: '' };
  return open(writer, { ...newWait, wait });
}

/**
 * Reopens a wait that was closed undecided, if the run has been retried since the wait opened or if it is a budget
 * wait. Its notification and its timers then start again. Any other wait is returned as it is.
 */
export async function reopenIfNeeded(writer: RunWriter, record: StoredWait): Promise<StoredWait> {
  const { retriedAt = '' } = writer.run.attributes;
  if (record.open || record.resolution || (!record.budget && record.wait.openedAt > retriedAt)) return record;
  await notifications.replace(writer, { waitId: record.wait.id, notice: 0 }, { attempts: 0, progress: {} });
  return open(writer, {
    ...record,
    timedFrom: undefined,
    budget: record.budget && { ...record.budget, paused: [] },
  });
}

/** Stores a wait as open and logs it, unless a standing approval decides the wait at once. */
async function open(writer: RunWriter, newWait: WaitRecord): Promise<StoredWait> {
  writer.checkAlive();
  const now = await storeTime(writer.db);
  const wait = { ...newWait.wait, openedAt: now.toISOString() };
  const rules = WAIT_KINDS[wait.kind];
  const standingApprovalId =
    takesStandingApproval(newWait) && (await standingApprovals.get(writer, standingApprovalKey(wait)));
  if (standingApprovalId) return autoApprove(writer, { ...newWait, wait }, standingApprovalId);

  if (newWait.quorum) {
    const requesters = await requestersOf(writer);
    wait.quorum = describeQuorum(newWait.quorum, requesters, wait.openedAt);
    if (!requesters.length && newWait.quorum.rules.some(({ excludeRequester }) => excludeRequester))
      await writer.warn(wait.step, [NO_REQUESTER]);
  }
  const { expiresAfter, onExpiry } = newWait.policy ?? {};
  if (expiresAfter && (rules.expiry === 'default decision' || onExpiry === 'abort')) {
    wait.expiresAt = new Date(now.getTime() + millisIn(expiresAfter)).toISOString();
  }
  const record = { ...newWait, wait, open: true };
  await saveWait(writer, record);
  await updateStates(writer);
  await writer.emit({ type: 'wait-opened', wait });
  return record;
}

/** Whether an approval with `always` covers a wait. It never covers one that has a rule for its approvers. */
export function takesStandingApproval({ wait, quorum }: WaitRecord): boolean {
  return WAIT_KINDS[wait.kind].takesStandingApproval && !quorum;
}

/**
 * The key includes the reason, so `always` does not cover an approval that the tool requests with a different reason.
 */
export function standingApprovalKey({ agent, tool, reason }: Wait) {
  return digestOf([agent ?? null, tool ?? null, reason ?? null]);
}

/**
 * Approves a wait because of a standing approval. `coveredBy` is the id of the wait that was approved with `always`.
 */
export async function autoApprove(
  writer: RunWriter,
  record: WaitRecord,
  coveredBy: string,
): Promise<StoredWait> {
  const by = (await findWait(writer.db, coveredBy))?.wait.decision?.by;
  const at = (await storeTime(writer.db)).toISOString();
  const decision: Decision = { approved: true, coveredBy, by, at };
  const wait = { ...record.wait, decision };
  const approvedRecord: StoredWait = { ...record, wait, resolution: { outcome: 'start' }, open: false };
  await saveWait(writer, approvedRecord);
  await writer.emit({ type: 'wait-decided', waitId: wait.id, decision });
  return approvedRecord;
}
