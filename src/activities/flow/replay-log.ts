/**
 * The course that a flow has taken. A retry or a fork runs its body from the top, and the body takes the same
 * turns only if it is given the same outcomes, in the same order, with the same usage.
 */

import type { ForkRequest } from '../../agent/define/schemas.js';
import { BUILT_IN, type DeliveredResult, isBuiltIn } from '../../agent/types/built-in-steps.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { ToolCallPart } from '../../agent/types/messages.js';
import { addUsage } from '../../agent/types/usage.js';
import { unpack } from '../../store/content/packing.js';
import { keys, readWork, type Unclaimed, writeWork } from '../../store/records/journal.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import type { RunRecord } from '../../store/records/runs.js';
import { readStep } from '../../store/records/steps.js';

/**
 * Gives a step's outcome the next place, unless it has one from an earlier execution. Within an execution, a write
 * may be repeated because its workflow task was lost, and only the last one counts.
 */
export async function assignPosition(
  { db, run }: RunWriter,
  step: number | undefined,
  execution: string,
): Promise<DeliveredResult> {
  const key = step === undefined ? undefined : keys.given(step);
  const kept = key && (await readWork(db, run.id, key)).progress;
  if (kept?.given && kept.execution !== execution) return kept.given;
  run.attributes.course ??= { place: 0, usage: {} };
  const { course } = run.attributes;
  const reserved = kept?.reserved;
  const given = { place: reserved ?? ++course.place, usage: addUsage(course.usage, run.usage) };
  if (key) await writeWork(db, run.id, key, { attempts: 1, progress: { given, execution, reserved } });
  return given;
}

/** The step is to be tried again. Its outcome takes the place of its failure, and those after that wait for it. */
export async function forgetOutcome({ db, run }: RunWriter, step: number): Promise<void> {
  const { given, reserved = given?.place } = (await readWork(db, run.id, keys.given(step))).progress;
  await writeWork(db, run.id, keys.given(step), { attempts: 0, progress: { reserved } });
}

export async function reservedPosition({ db, run }: RunWriter, step: number): Promise<number | undefined> {
  return (await readWork(db, run.id, keys.given(step))).progress.reserved;
}

/** Recorded results are all there at once, and must yet end a race as they did in the source. */
export async function reserveSourcePosition(
  { db, run }: RunWriter,
  step: number,
  purpose: string,
): Promise<void> {
  const { place: reserved } = (await readWork(db, run.id, keys.sourcePlace(purpose))).progress;
  await writeWork(db, run.id, keys.given(step), { attempts: 0, progress: { reserved } });
}

/** A fork may leave its source's course at any step, so it is held to none of those that it inherits. */
export async function inheritReplayLog(
  writer: RunWriter,
  source: RunRecord,
  { from, tools = 'live' }: ForkRequest,
): Promise<void> {
  const { db, run } = writer;
  const rows = db.selectFrom('work').selectAll().where('run_id', '=', source.id);
  const spare: number[] = [];
  let last: DeliveredResult = { place: 0, usage: {} };
  for (const row of await rows.where('key', 'like', `${keys.purpose('')}%`).execute()) {
    const step = await unpack<number>(db, row.result as Uint8Array);
    const { given } = (await readWork(db, source.id, keys.given(step))).progress;
    if (step < from) {
      await db
        .insertInto('work')
        .values({ ...row, run_id: run.id })
        .execute();
      spare.push(step);
      if (given && given.place > last.place) last = given;
    } else if (given && tools !== 'live') {
      const key = keys.sourcePlace(row.key.slice(keys.purpose('').length));
      await writeWork(db, run.id, key, { attempts: 0, progress: { place: given.place } });
    }
  }
  run.attributes.course = { place: source.attributes.course?.place ?? 0, usage: last.usage };
  await saveUnclaimed(writer, { due: [], aftermath: [], spare });
}

/** Steps that change nothing outside the run. */
export function hasNoSideEffect(name: string): boolean {
  return name === BUILT_IN.ask || name === BUILT_IN.model || name === BUILT_IN.sleep;
}

/** Holds a retry to those of the finished steps, up to `lastOnCourse`, that the failed execution came to. */
export async function requireReplay(
  writer: RunWriter,
  finished: readonly number[],
  lastOnCourse: number,
): Promise<void> {
  const left = await readUnclaimed(writer);
  const next: Unclaimed = { due: [], aftermath: [], spare: [] };
  for (const step of finished) {
    const isLate = step > lastOnCourse || left.aftermath.includes(step);
    next[left.spare.includes(step) ? 'spare' : isLate ? 'aftermath' : 'due'].push(step);
  }
  await saveUnclaimed(writer, next);
}

/** Notes that the flow has come to a step that it had taken before. */
export async function markReplayed(writer: RunWriter, step: number): Promise<void> {
  const { due, aftermath, spare } = await readUnclaimed(writer);
  if (![due, aftermath, spare].some((steps) => steps.includes(step))) return;
  const others = (steps: number[]) => steps.filter((other) => other !== step);
  await saveUnclaimed(writer, { due: others(due), aftermath: others(aftermath), spare: others(spare) });
}

/** A person is asked about each step of the aftermath once. */
export async function markReviewed(writer: RunWriter, step: number): Promise<void> {
  const { due, aftermath, spare } = await readUnclaimed(writer);
  await saveUnclaimed(writer, {
    due,
    aftermath: aftermath.filter((other) => other !== step),
    spare: [...spare, step],
  });
}

/**
 * After a retry, a new step could be a finished one with other arguments, or the other branch of a choice that has
 * been acted on. So none is taken while a step is due, and one that has a twin in the aftermath needs approval.
 *
 * @param last The rest of the flow has come to rest. Until it has, this may give nothing.
 */
export async function checkNewStep(
  writer: RunWriter,
  name: string,
  last = false,
): Promise<{ twin?: ToolCallPart & { step: number } } | undefined> {
  if (!writer.run.attributes.retries || hasNoSideEffect(name)) return {};
  const { db, content, run } = writer;
  const callAt = async (step: number) => (await readStep(db, content, run.id, step)).calls[0]?.call;
  const { due, aftermath } = await readUnclaimed(writer);
  const [missed] = due;
  if (missed !== undefined) {
    if (!last) return undefined;
    const had = (await callAt(missed))?.name;
    const instead = had === name ? 'gives it other arguments' : `takes "${name}" without having come to it`;
    throw new PerdureError(
      'flow_failed',
      `Step ${missed}, "${had}", finished before the retry, and the flow now ${instead}. Nothing new was run. ` +
        "Wait with flow.sleep, and put times, random values and the workflow's own activities in a checkpoint. " +
        'If the change is meant, fork the run.',
    );
  }
  // Only a step that runs a tool or an agent can wait for approval.
  for (const step of !isBuiltIn(name) || name.startsWith(BUILT_IN.agent('')) ? aftermath : []) {
    const call = await callAt(step);
    if (call?.name === name) return last ? { twin: { ...call, step } } : undefined;
  }
  return {};
}

async function readUnclaimed({ db, run }: RunWriter): Promise<Unclaimed> {
  return { due: [], aftermath: [], spare: [], ...(await readWork(db, run.id, keys.unclaimed)).progress };
}

function saveUnclaimed({ db, run }: RunWriter, progress: Unclaimed): Promise<void> {
  return writeWork(db, run.id, keys.unclaimed, { attempts: 0, progress });
}
