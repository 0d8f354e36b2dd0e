import type { Resolution } from '../../agent/loop/protocol.js';
import { messageOf, PerdureError } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import { clip } from '../../agent/types/text.js';
import { encodeValue } from '../../schema/encode-value.js';
import { parseOrThrow } from '../../schema/options.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { calls } from '../../store/records/calls.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { readRun } from '../../store/records/runs.js';
import {
  closeOvertaken,
  closeWaitsOf,
  findWait,
  openWaitsOf,
  type StoredWait,
  saveClosed,
  standingApprovals,
  type WaitRecord,
} from '../../store/records/waits.js';
import { type DecisionOutcome, WRONG_WORKER } from '../../workflows/activity-types.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { recordResult } from '../tool/results.js';
import { WAIT_KINDS } from './kinds/index.js';
import type { DecisionSignal, ValidDecision } from './kinds/rules.js';
import { signalSchema } from './kinds/rules.js';
import { autoApprove, standingApprovalKey } from './publish-wait.js';
import { defaultDecision, validateDecision } from './validate-decision.js';

/** Judges one `decide` signal. The first valid one for a wait is recorded, and each other is logged. */
export async function applyDecision(
  worker: WorkerRuntime,
  token: AttemptToken,
  payload: unknown,
  fallbackId: string,
): Promise<DecisionOutcome> {
  const { runId } = token;
  const { store } = worker;
  const field = (name: string) =>
    isObject(payload) && typeof payload[name] === 'string' ? clip(payload[name], 200) : undefined;
  const signalId = field('signalId') ?? fallbackId;
  const refuse = async (writer: RunWriter, reason: string) => {
    const event = {
      type: 'decision-refused',
      waitId: field('waitId'),
      reason,
      by: field('by'),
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
    // Its own workflow is the judge, so that it learns of the decision whatever becomes of this one.
    if (record.open && record.wait.runId !== runId) return { forward: { to: record.wait.runId, signalId } };
    valid = record.open ? await validateDecision(worker, record, signal) : undefined;
  } catch (error) {
    if (error instanceof PerdureError && WRONG_WORKER.includes(error.code)) throw error;
    return store.writeAs(token, (writer) => refuse(writer, clip(messageOf(error), 2000)));
  }
  return store.writeAs(token, async (writer) => {
    const { refused, ...judged } = await apply(writer, record, valid, signalId);
    return refused ? { ...judged, ...(await refuse(writer, refused)) } : judged;
  });
}

/** Gives a wait its default decision, unless it has been decided. */
export async function expireWait(
  worker: WorkerRuntime,
  token: AttemptToken,
  waitId: string,
): Promise<DecisionOutcome> {
  const { runId } = token;
  const record = await findAnswerable(worker, runId, waitId);
  const valid = record.open ? await defaultDecision(worker, record) : undefined;
  const { refused: _, ...judged } = await worker.store.writeAs(token, (writer) =>
    apply(writer, record, valid, `expiry/${waitId}`),
  );
  return judged;
}

/** A wait of this run, of one below it, or for a limit above at which it has paused. */
function findAnswerable({ store }: WorkerRuntime, runId: string, waitId: string): Promise<StoredWait> {
  return store.read(async (db) => {
    const record = await findWait(db, waitId);
    const own = record?.wait.runId === runId || record?.budget?.paused.includes(runId);
    if (record && (own || (await findWait(db, waitId, await readRun(db, runId))))) return record;
    throw new PerdureError('invalid_input', `This run has no wait with the id "${waitId}".`);
  });
}

async function apply(
  judge: RunWriter,
  found: StoredWait,
  valid: ValidDecision | undefined,
  signalId: string,
): Promise<DecisionOutcome> {
  const writer = await judge.tree.open(found.wait.runId);
  const waitId = found.wait.id;
  const { open, ...record } = (await findWait(writer.db, waitId)) ?? found;
  const others = record.budget?.paused.filter((id) => id !== judge.run.id);
  const tell = others?.length ? others : undefined;
  if (!open || !valid) {
    // What became of a wait below is not this workflow's to act on.
    const mine = writer === judge || record.budget?.paused.includes(judge.run.id);
    const known = mine ? { waitId, resolution: record.resolution, closed: record.closed } : {};
    if (record.signalId === signalId) return { ...known, tell };
    return {
      ...known,
      refused: record.wait.decision ? 'The wait has been decided already.' : 'The wait has closed.',
    };
  }

  // A call that was given up for lost may have reported since. Its own result stands, and nothing is decided.
  const { result } = await calls.get(writer, record.call);
  if (result && 'settled' in result) {
    const resolution = result.settled;
    await closeOvertaken(writer, { ...record, resolution });
    return {
      waitId,
      resolution,
      refused: 'The call has reported its own result meanwhile, and that stands.',
    };
  }
  return { waitId, ...(await carryOut(writer, record, valid, signalId)), tell };
}

async function carryOut(writer: RunWriter, record: WaitRecord, valid: ValidDecision, signalId: string) {
  const { run } = writer;
  const { wait, call } = record;
  const decision = { ...valid.decision, at: new Date().toISOString() };
  await writer.emit({ type: 'wait-decided', waitId: wait.id, decision, signalId });
  if (valid.raisedLimits) {
    run.attributes.raisedLimits = { ...run.attributes.raisedLimits, ...valid.raisedLimits };
    run.attributes.timesRaised = (run.attributes.timesRaised ?? 0) + 1;
  }
  if (decision.args !== undefined) {
    const work = await calls.get(writer, call);
    await calls.write(writer, call, {
      ...work,
      progress: { ...work.progress, argsFrom: wait.id },
    });
  }

  const standing = valid.result && (await recordResult(writer, call, { message: valid.result }));
  let resolution: Resolution = standing && 'settled' in standing ? standing.settled : { outcome: 'start' };
  if (valid.failure) resolution = { outcome: 'abort', failure: valid.failure };
  const others = standing ? await closeWaitsOf(writer, call, ({ id }) => id !== wait.id, resolution) : [];
  const decided = { ...record, wait: { ...wait, decision }, resolution, signalId };
  if (decision.always) {
    await saveClosed(writer, decided);
    others.push(...(await addStandingApproval(writer, decided)));
  }
  const closed = others.length ? others : undefined;
  await saveClosed(writer, { ...decided, closed });
  return { resolution, closed };
}

/** Lets an approval cover the tool's later calls, and those that are waiting now. Returns the ids of these. */
async function addStandingApproval(writer: RunWriter, { wait }: WaitRecord): Promise<string[]> {
  const key = standingApprovalKey(wait);
  await standingApprovals.write(writer, key, wait.id);
  const alike = (await openWaitsOf(writer)).filter(
    (other) => WAIT_KINDS[other.wait.kind].takesStandingApproval && standingApprovalKey(other.wait) === key,
  );
  for (const other of alike) await autoApprove(writer, other, wait.id);
  return alike.map((other) => other.wait.id);
}

/** The client leaves a large decision in the store, and signals `{ waitId, ref }`. */
async function parseSignal({ store }: WorkerRuntime, payload: unknown): Promise<DecisionSignal> {
  const ref = isObject(payload) ? payload.ref : undefined;
  const whole = typeof ref === 'string' ? await store.read((db) => store.content.get(db, ref)) : payload;
  return parseOrThrow(signalSchema, encodeValue(whole, 'The signal'), 'The signal', 'invalid_input');
}
