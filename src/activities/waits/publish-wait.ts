import { millisIn } from '../../agent/types/policies.js';
import type { Decision, Wait, WaitWithout } from '../../agent/types/waits.js';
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

export type NewWait = Pick<WaitRecord, 'call' | 'policy' | 'suspends'> & {
  wait: WaitWithout<'runId' | 'agent' | 'openedAt'>;
};

/** Opens a wait, or finds it opened, and perhaps decided, by an earlier attempt. */
export async function publishWait(writer: RunWriter, given: NewWait): Promise<StoredWait> {
  const { db, run } = writer;
  const existing = await findWait(db, given.wait.id);
  if (existing) return reopened(writer, existing);
  const wait = { ...given.wait, runId: run.id, agent: activeAgentAt(run, given.wait.step), openedAt: '' };
  return open(writer, { ...given, wait });
}

/** A wait that was closed undecided opens again when a retry comes back to it, or a run to the same limit. */
export async function reopened(writer: RunWriter, record: StoredWait): Promise<StoredWait> {
  const { retriedAt = '' } = writer.run.attributes;
  if (record.open || record.resolution || (!record.budget && record.wait.openedAt > retriedAt)) return record;
  await notifications.replace(
    writer,
    { waitId: record.wait.id, reminder: 0 },
    {
      attempts: 0,
      progress: {},
    },
  );
  return open(writer, {
    ...record,
    timedFrom: undefined,
    budget: record.budget && { ...record.budget, paused: [] },
  });
}

async function open(writer: RunWriter, given: WaitRecord): Promise<StoredWait> {
  writer.checkAlive();
  const now = Date.now();
  const wait = { ...given.wait, openedAt: new Date(now).toISOString() };
  const rules = WAIT_KINDS[wait.kind];
  const covering =
    rules.takesStandingApproval && (await standingApprovals.get(writer, standingApprovalKey(wait)));
  if (covering) return autoApprove(writer, { ...given, wait }, covering);

  const { expiresAfter, onExpiry } = given.policy ?? {};
  if (expiresAfter && (rules.expiry === 'default decision' || onExpiry === 'abort')) {
    wait.expiresAt = new Date(now + millisIn(expiresAfter)).toISOString();
  }
  const record = { ...given, wait, open: true };
  await saveWait(writer, record);
  await updateStates(writer);
  await writer.emit({ type: 'wait-opened', wait });
  return record;
}

/** Approving a tool for the rest of a run does not waive what the tool itself asks for another reason. */
export function standingApprovalKey({ agent, tool, reason }: Wait) {
  return digestOf([agent ?? null, tool ?? null, reason ?? null]);
}

/** Approves a call on the strength of an earlier decision, and leaves a record that says so. */
export async function autoApprove(
  writer: RunWriter,
  record: WaitRecord,
  coveredBy: string,
): Promise<StoredWait> {
  const by = (await findWait(writer.db, coveredBy))?.wait.decision?.by;
  const decision: Decision = { approved: true, coveredBy, by, at: new Date().toISOString() };
  const wait = { ...record.wait, decision };
  const covered: StoredWait = { ...record, wait, resolution: { outcome: 'start' }, open: false };
  await saveWait(writer, covered);
  await writer.emit({ type: 'wait-decided', waitId: wait.id, decision });
  return covered;
}
