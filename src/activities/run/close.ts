import { stateAfter, storeRestoredError, toFailure } from '../../agent/types/errors.js';
import { toUsage } from '../../agent/types/usage.js';
import { encodeValue } from '../../schema/encode-value.js';
import { putPinned } from '../../store/content/pins.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import { calls } from '../../store/records/calls.js';
import { findMessage, turnResults } from '../../store/records/inbox.js';
import { stepResults } from '../../store/records/replies.js';
import { forgottenMessages } from '../../store/records/restore.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import type { RunEnding, RunRecord } from '../../store/records/runs.js';
import { activeAgentAt, findRun, isCompensating, readEnding } from '../../store/records/runs.js';
import type { Db } from '../../store/tables.js';
import type { CloseRunResult, EndOfRun } from '../../workflows/activity-types.js';
import { INLINE_BYTES } from '../../workflows/definitions.js';
import { beginBeforeEnd } from '../compensation/begin-and-end.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { checkInTime } from '../user-code/errors.js';
import { closeStep, endRun } from './end.js';
import { runEndHooks } from './hooks.js';

/**
 * Ends a run, unless its agent has it compensate first. The result then has `compensate`, and the caller must run the
 * compensation and call this again with `compensated`.
 */
export async function closeOrCompensate(
  worker: WorkerRuntime,
  token: AttemptToken,
  end: EndOfRun,
): Promise<CloseRunResult> {
  // After a restore, the store may not know of all the calls, so undoing them is left to a person.
  if (!('failure' in end) || end.failure.code === 'store_restored') return closeRun(worker, token, end);
  const { failure } = end;
  const run = await worker.store.read((db) => findRun(db, token.runId));
  if (
    !run ||
    run.endedAt ||
    !(isCompensating(run) || compensateOnOf(worker, run).includes(stateAfter(failure)))
  )
    return closeRun(worker, token, end);
  return worker.store.writeAs(token, async (writer) => {
    if (writer.ended) return closeResultOf(writer);
    if (!isCompensating(writer.run)) {
      await closeStep(writer);
      await beginBeforeEnd(writer, failure);
    }
    return { step: writer.run.step, usage: toUsage(writer.run.usage), compensate: true };
  });
}

/** The ends at which a run compensates by itself. After hand-offs, each agent that has had the run has a say. */
function compensateOnOf(worker: WorkerRuntime, run: RunRecord): readonly string[] {
  const { compensateOn: stored = [], handOffs } = run.attributes;
  const deployed = worker.find(activeAgentAt(run, run.step))?.compensateOn;
  if (!handOffs) return deployed ?? stored;
  return [...stored, ...(deployed ?? []), ...(worker.find(run.agent)?.compensateOn ?? [])];
}

/** Finds the run's output or failure, runs the `onRunEnd` hooks, and then records the end of the run. */
export async function closeRun(
  worker: WorkerRuntime,
  token: AttemptToken,
  end: EndOfRun,
): Promise<CloseRunResult> {
  const { runId } = token;
  const { store } = worker;
  const run = await store.read((db) => findRun(db, runId));
  if (!run) return { step: 0, usage: toUsage({}), failure: toFailure(storeRestoredError('this run')) };
  const ending =
    'value' in end
      ? await flowEnding(worker, run, end.value)
      : await store.read((db) => endingOf(db, run, end));
  // A run that was reopened to be compensated has been through its hooks already.
  const warnings = run.attributes.compensation?.reopenedAt
    ? []
    : await worker.telemetry.within(run, () => runEndHooks(worker, token, run, ending));
  const closed = await store.writeAs(token, async (writer) => {
    await writer.warn(run.step, warnings);
    for (const id of ('recentMessages' in end && end.recentMessages) || []) {
      if ((await findMessage(writer.db, runId, id))?.unread !== 0)
        await forgottenMessages.write(writer, id, true);
    }
    const stoppedBy = 'compensated' in end && end.stoppedBy;
    await endRun(
      writer,
      stoppedBy ? { failure: stoppedBy } : ending,
      'unused' in end ? end.unused : undefined,
    );
    return closeResultOf(writer);
  });
  await worker.flushEvents(run);
  return closed;
}

/** Reads the output that the workflow refers to from the store. A conversation's output is that of its last turn. */
export async function endingOf(
  db: Db,
  run: RunRecord,
  end: Exclude<EndOfRun, { value: unknown }>,
): Promise<RunEnding> {
  if ('compensated' in end)
    return (
      (await readEnding(db, run.id)) ?? { failure: toFailure(storeRestoredError('the failure of this run')) }
    );
  if ('failure' in end) return { failure: end.failure };
  if ('finished' in end) {
    const result = await turnResults.read(db, run.id, run.attributes.turn?.number ?? 0);
    return { output: result && !result.failure ? result.output : null };
  }
  const { step, index } = end.output;
  const result =
    index === undefined
      ? await stepResults.read(db, run.id, step)
      : (await calls.read(db, run.id, { step, index })).result;
  if (result && 'output' in result && result.output !== undefined) return { output: result.output };
  return { failure: toFailure(storeRestoredError('the output')) };
}

/** Validates the value that a flow has returned. An invalid value fails the run. */
async function flowEnding(worker: WorkerRuntime, run: RunRecord, value: unknown): Promise<RunEnding> {
  const check = worker.agent(run.agent).flow?.checkOutput;
  try {
    const checked = await checkInTime(
      'The output schema',
      async () => (await check?.(value)) ?? ({ ok: true, value } as const),
    );
    if (checked.ok) return { output: encodeValue(checked.value, 'The output') };
    return {
      failure: { code: 'flow_failed', message: `The flow's output is not valid: ${checked.problem}` },
    };
  } catch (error) {
    return { failure: toFailure(error) };
  }
}

/** Builds the workflow's result. An output that is too large for history is pinned in the store and sent as a hash. */
export async function closeResultOf({ db, run, content }: RunWriter): Promise<CloseRunResult> {
  const ending = await readEnding(db, run.id);
  const closed = { step: run.step, usage: toUsage(run.usage) };
  if (!ending || ending.failure) return { ...closed, failure: ending?.failure };
  const { output } = ending;
  if (Buffer.byteLength(JSON.stringify(output)) <= INLINE_BYTES) return { output, ...closed };
  return { outputRef: await putPinned(db, content, `run:${run.id}`, { output }), ...closed };
}
