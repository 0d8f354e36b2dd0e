import { compensationStateOf, reopenToCompensate } from '../activities/compensation/begin-and-end.js';
import { undoStateOf } from '../activities/compensation/read-effect.js';
import type { Compensation } from '../agent/types/compensation.js';
import { PerdureError } from '../agent/types/errors.js';
import { anyValue, booleanOption, optionsSchema, parseOrThrow } from '../schema/options.js';
import { stepResults } from '../store/records/replies.js';
import { type RunRecord, readRun } from '../store/records/runs.js';
import { listWaits } from '../store/records/waits.js';
import type { Db } from '../store/tables.js';
import { Follower } from './follow.js';
import { reopenOnTemporal } from './reopen.js';
import type { RunLookup } from './run-lookup.js';
import type { Run } from './types.js';

type CompensateOptions = NonNullable<Parameters<Run['compensate']>[0]>;
const compensateOptionsSchema = optionsSchema<CompensateOptions>({ wait: booleanOption, signal: anyValue });

/** Starts a run's compensation, or attaches to it, and waits until it has ended or needs a person. */
export async function compensateRun(
  lookup: RunLookup,
  runId: string,
  options: CompensateOptions = {},
): Promise<Compensation> {
  parseOrThrow(compensateOptionsSchema, options, 'compensate');
  await begin(lookup, runId);
  const follower = new Follower(lookup, runId);
  for (;;) {
    const record = await lookup.store.read((db) => readRun(db, runId));
    const state = compensationStateOf(record);
    // A compensation that the agent has begun by itself leaves no trace if it finds nothing to undo.
    if (!record.attributes.compensation) await begin(lookup, runId);
    else if (options.wait === false || (state && state !== 'running'))
      return lookup.store.read((db) => describeCompensation(db, record));
    else await follower.pause(record.lastEvent, options.signal);
  }
}

async function begin(lookup: RunLookup, runId: string): Promise<void> {
  const located = await lookup.locateRecorded(runId);
  const { summary, record } = located;
  const { ancestors, compensation, epoch = 0 } = record.attributes;
  const refuse = (why: string) =>
    new PerdureError('invalid_input', `Run "${runId}" cannot be compensated: ${why}`);
  if (ancestors) throw refuse(`it is a sub-agent's. Compensate run "${ancestors[0]}", which takes it along.`);
  if (!record.endedAt && summary.error)
    throw refuse('Temporal does not know it. Cancel it first, so that it cannot be resumed.');
  if (compensation && (!record.endedAt || compensation.outcome)) return;
  if (!record.endedAt) throw refuse(`it is ${summary.state}. Cancel it first, and wait for its end.`);
  if (summary.state === 'completed')
    throw refuse('it has completed. Only a failed or cancelled run is undone.');

  const compensate = { number: epoch + 1 };
  const isCurrent = await reopenOnTemporal(lookup, located, {
    input: { compensate },
    ownQueue: true,
    reopen: (writer) => reopenToCompensate(writer, compensate),
  });
  // If the run has been retried meanwhile, this says so.
  if (!isCurrent || !(await lookup.store.read((db) => readRun(db, runId))).attributes.compensation)
    await begin(lookup, runId);
}

export async function describeCompensation(db: Db, run: RunRecord): Promise<Compensation> {
  const byCall = new Map<string, Compensation['calls'][number]>();
  for (let step = run.attributes.compensation?.firstStep ?? 1; step <= run.step; step++) {
    const target = (await stepResults.read(db, run.id, step))?.compensates;
    if (target?.purpose !== 'undo') continue;
    const { runId, callId, tool } = target;
    const state = await undoStateOf(db, target);
    byCall.set(callId, {
      runId,
      callId,
      tool,
      outcome: state === 'undone' || state === 'skipped' ? state : 'pending',
    });
  }
  return {
    state: compensationStateOf(run) ?? 'running',
    calls: [...byCall.values()],
    waits: run.endedAt ? [] : await listWaits(db, { under: run }),
  };
}
