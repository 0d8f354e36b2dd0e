/**
 * Applies `decide` signals and expiries to waits.
 *
 * - The first valid decision on a wait counts. Every other signal is logged once as `decision-refused`. A wait that has
 *   a rule for its approvers may take several approvals first, as `count-approval.ts` describes.
 * - Validation may run users' code, so it happens outside the transaction. The transaction then reads the wait again,
 *   because the wait may have closed meanwhile.
 * - The wait stores the id of the signal that decided it. An activity that is repeated with the same signal gets the
 *   same resolution back, and is not refused.
 * - A signal for an open wait of another run in the tree is forwarded to that run's workflow.
 * - If the call has recorded its own result meanwhile, that result counts, and the wait closes undecided.
 */

import type { Resolution } from '../../agent/loop/protocol.js';
import { messageOf, PerdureError } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import { clip } from '../../agent/types/text.js';
import { encodeValue } from '../../schema/encode-value.js';
import { parseOrThrow } from '../../schema/options.js';
import { storeTime } from '../../store/clock.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { calls } from '../../store/records/calls.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { readRun } from '../../store/records/runs.js';
import {
  closeUndecided,
  closeWaitsOf,
  findWait,
  openWaitsOf,
  type StoredWait,
  saveClosed,
  standingApprovals,
  type WaitRecord,
} from '../../store/records/waits.js';
import { type DecisionOutcome, WORKER_FAULT_CODES } from '../../workflows/activity-types.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { recordResult } from '../tool/results.js';
import { countApproval, escalate } from './count-approval.js';
import type { DecisionSignal, ValidDecision } from './kinds/rules.js';
import { signalSchema } from './kinds/rules.js';
import { toListedQuorum } from './open-wait.js';
import { autoApprove, standingApprovalKey, takesStandingApproval } from './publish-wait.js';
import { defaultDecision, validateDecision } from './validate-decision.js';

/** Validates one `decide` signal, and records the decision or the reason why it was rejected. */
export async function applyDecision(
  worker: WorkerRuntime,
  token: AttemptToken,
  payload: unknown,
  fallbackId: string,
): Promise<DecisionOutcome> {
  const { runId } = token;
  const { store } = worker;
  const stringField = (name: string) =>
    isObject(payload) && typeof payload[name] === 'string' ? clip(payload[name], 200) : undefined;
  const signalId = stringField('signalId') ?? fallbackId;
  const logRejection = async (writer: RunWriter, reason: string) => {
    const event = {
      type: 'decision-refused',
      waitId: stringField('waitId'),
      reason,
      by: stringField('by'),
      signalId,
    } as const;
    await writer.emitOnce(signalId, event);
    return { refused: clip(reason, 300) };
  };

  let record: StoredWait;
  let valid: ValidDecision | undefined;
  try {
    const signal = await parseSignal(worker, payload);
    record = await findAnswerable(worker, runId, signal.waitId);
    // The workflow that owns the wait applies the decision, so that it learns of the decision even if this workflow
    // ends.
    if (record.open && record.wait.runId !== runId) return { forward: { to: record.wait.runId, signalId } };
    valid = record.open ? await validateDecision(worker, record, signal) : undefined;
  } catch (error) {
    if (error instanceof PerdureError && WORKER_FAULT_CODES.includes(error.code)) throw error;
    return store.writeAs(token, (writer) => logRejection(writer, clip(messageOf(error), 2000)));
  }
  return store.writeAs(token, async (writer) => {
    const { refused, ...outcome } = await decideIfOpen(writer, record, valid, signalId);
    return refused ? { ...outcome, ...(await logRejection(writer, refused)) } : outcome;
  });
}

/** Gives an expired wait its default decision, unless the wait has been decided. */
export async function expireWait(
  worker: WorkerRuntime,
  token: AttemptToken,
  waitId: string,
): Promise<DecisionOutcome> {
  const { runId } = token;
  const record = await findAnswerable(worker, runId, waitId);
  const valid = record.open ? await defaultDecision(worker, record) : undefined;
  const { refused: _, ...outcome } = await worker.store.writeAs(token, (writer) =>
    decideIfOpen(writer, record, valid, `expiry/${waitId}`),
  );
  return outcome;
}

/** Lets more groups decide a wait that has been open for `after` milliseconds, unless the wait has closed. */
export function escalateWait(
  { store }: WorkerRuntime,
  token: AttemptToken,
  { waitId, after }: { waitId: string; after: number },
): Promise<DecisionOutcome> {
  return store.writeAs(token, async (writer) => {
    const record = await findWait(writer.db, waitId);
    return record?.open ? quorumUpdate(await escalate(writer, record, after)) : {};
  });
}

/**
 * Finds a wait that can be answered through this run: its own, a descendant's, or an ancestor's budget wait at which
 * this run is paused. Throws for any other id.
 */
function findAnswerable({ store }: WorkerRuntime, runId: string, waitId: string): Promise<StoredWait> {
  return store.read(async (db) => {
    const record = await findWait(db, waitId);
    const isOwnOrPaused = record?.wait.runId === runId || record?.budget?.paused.includes(runId);
    if (record && (isOwnOrPaused || (await findWait(db, waitId, await readRun(db, runId))))) return record;
    throw new PerdureError('invalid_input', `This run has no wait with the id "${waitId}".`);
  });
}

/**
 * Records a valid decision if the wait is still open and its call has no result. Otherwise it reports how the wait
 * ended.
 *
 * @param receiver The run whose workflow has scheduled this activity. The wait may belong to another run.
 * @param valid Undefined if the wait had closed before the decision could be validated.
 */
async function decideIfOpen(
  receiver: RunWriter,
  found: StoredWait,
  valid: ValidDecision | undefined,
  signalId: string,
): Promise<DecisionOutcome> {
  const writer = await receiver.tree.open(found.wait.runId);
  const waitId = found.wait.id;
  const { open, ...record } = (await findWait(writer.db, waitId)) ?? found;
  const otherPausedRuns = record.budget?.paused.filter((id) => id !== receiver.run.id);
  const tell = otherPausedRuns?.length ? otherPausedRuns : undefined;
  if (!open || !valid) {
    // A workflow is given the resolution only of a wait that it is waiting for, and not that of a descendant's wait.
    const isAwaited = writer === receiver || record.budget?.paused.includes(receiver.run.id);
    const known = isAwaited ? { waitId, resolution: record.resolution, closed: record.closed } : {};
    if (record.signalId === signalId) return { ...known, tell };
    return {
      ...known,
      refused: record.wait.decision ? 'The wait has been decided already.' : 'The wait has closed.',
    };
  }

  // An attempt that was thought to be lost may have recorded its result since the wait opened.
  const { result } = await calls.get(writer, record.call);
  if (result && 'settled' in result) {
    const resolution = result.settled;
    await closeUndecided(writer, { ...record, resolution });
    return {
      waitId,
      resolution,
      refused: 'The call has reported its own result meanwhile, and that stands.',
    };
  }
  const { record: counted, decision, refused } = await countApproval(writer, record, valid, signalId);
  if (!decision) return { ...quorumUpdate(counted), refused };
  return { waitId, ...(await recordDecision(writer, counted, { ...valid, decision }, signalId)), tell };
}

function quorumUpdate({ wait: { id, quorum } }: WaitRecord): DecisionOutcome {
  return { waitId: id, quorum: quorum && toListedQuorum(quorum) };
}

/**
 * Stores a decision with all of its effects: raised limits, replaced arguments, the call's result and a standing
 * approval. Returns the resolution, and the ids of the other waits that the decision has closed.
 */
async function recordDecision(writer: RunWriter, record: WaitRecord, valid: ValidDecision, signalId: string) {
  const { run } = writer;
  const { wait, call } = record;
  const decision = { ...valid.decision, at: (await storeTime(writer.db)).toISOString() };
  await writer.emit({ type: 'wait-decided', waitId: wait.id, decision, signalId });
  if (valid.raisedLimits) {
    run.attributes.raisedLimits = { ...run.attributes.raisedLimits, ...valid.raisedLimits };
    run.attributes.timesRaised = (run.attributes.timesRaised ?? 0) + 1;
  }
  if (valid.budgetPeriodFrom) run.attributes.budgetPeriodFrom = valid.budgetPeriodFrom;
  if (decision.args !== undefined) {
    const entry = await calls.get(writer, call);
    await calls.write(writer, call, {
      ...entry,
      progress: { ...entry.progress, argsFrom: wait.id, edits: (entry.progress.edits ?? 0) + 1 },
    });
  }

  const callRecord = valid.result && (await recordResult(writer, call, { message: valid.result }));
  let resolution: Resolution =
    callRecord && 'settled' in callRecord ? callRecord.settled : { outcome: 'start' };
  if (valid.failure) resolution = { outcome: 'abort', failure: valid.failure };
  const otherWaits = callRecord
    ? await closeWaitsOf(writer, call, ({ id }) => id !== wait.id, resolution)
    : [];
  const decided = { ...record, wait: { ...wait, decision }, resolution, signalId };
  // The wait is closed first, so that the standing approval does not find it among the open waits.
  if (decision.always) {
    await saveClosed(writer, decided);
    otherWaits.push(...(await addStandingApproval(writer, decided)));
  }
  const closed = otherWaits.length ? otherWaits : undefined;
  await saveClosed(writer, { ...decided, closed });
  return { resolution, closed };
}

/** Makes an approval cover the tool's later calls, and approves the matching waits that are open. Returns their ids. */
async function addStandingApproval(writer: RunWriter, { wait }: WaitRecord): Promise<string[]> {
  const key = standingApprovalKey(wait);
  await standingApprovals.write(writer, key, wait.id);
  const matching = (await openWaitsOf(writer)).filter(
    (other) => takesStandingApproval(other) && standingApprovalKey(other.wait) === key,
  );
  for (const other of matching) await autoApprove(writer, other, wait.id);
  return matching.map((other) => other.wait.id);
}

/** Parses a `decide` signal. For a large decision, the client stores the content and signals `{ waitId, ref }`. */
async function parseSignal({ store }: WorkerRuntime, payload: unknown): Promise<DecisionSignal> {
  const ref = isObject(payload) ? payload.ref : undefined;
  const fullPayload =
    typeof ref === 'string' ? await store.read((db) => store.content.get(db, ref)) : payload;
  return parseOrThrow(signalSchema, encodeValue(fullPayload, 'The signal'), 'The signal', 'invalid_input');
}
