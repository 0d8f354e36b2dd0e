import type { WaitRef } from '../../agent/loop/protocol.js';
import { PerdureError } from '../../agent/types/errors.js';
import { millisIn } from '../../agent/types/policies.js';
import { clip } from '../../agent/types/text.js';
import type { Wait } from '../../agent/types/waits.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { findWait, type StoredWait, saveWait } from '../../store/records/waits.js';
import type { OpenWaitResult } from '../../workflows/activity-types.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { type FoundCall, findCall, waitIdOf } from '../tool/find-call.js';
import { WAIT_KINDS } from './kinds/index.js';
import { hasWaitHooks } from './notify.js';
import { publishWait, reopened } from './publish-wait.js';

/** What one wait's arguments, and those of all the waits of a step, may take in history. */
const INLINE_ARGS_BYTES = 16 * 1024;
const INLINE_STEP_BYTES = 512 * 1024;

/** Publishes a wait, or finds it published, and perhaps decided, by an earlier attempt. */
export async function openWait(
  worker: WorkerRuntime,
  token: AttemptToken,
  input: WaitRef & { now?: number },
): Promise<OpenWaitResult> {
  const { runId } = token;
  const { step, index, restarts, now = Date.now() } = input;
  const [opened, runs] = await worker.store.writeAs(token, async (writer) => {
    const { db, content, run } = writer;
    const found =
      WAIT_KINDS[input.kind].open && (await findCall(db, content, runId, { step, index, restarts }));
    const record = await publish(writer, input, found);
    const wait = inline(record.wait, found?.siblings ?? 1);
    const runs = [writer, ...writer.ancestors].map((each) => each.run);
    if (!record.open) return [{ wait, resolution: record.resolution }, runs] as const;

    const { timedFrom = now, policy: { expiresAfter, remindEvery } = {}, budget } = record;
    const expires = record.wait.expiresAt && expiresAfter;
    if ((expires || remindEvery) && record.timedFrom === undefined) {
      await saveWait(await writer.tree.open(wait.runId), { ...record, timedFrom });
    }
    // Of the runs that have paused at one limit, the first speaks for all.
    const speaks = !budget || budget.paused[0] === run.id;
    const timing = {
      from: timedFrom,
      expiresAfter: expires ? millisIn(expires) : undefined,
      remindEvery: speaks && remindEvery ? millisIn(remindEvery) : undefined,
    };
    const notify = (speaks && hasWaitHooks(worker, runs)) || undefined;
    return [{ wait, notify, ...((expires || remindEvery) && { timing }) }, runs] as const;
  });
  await Promise.all(runs.map((run) => worker.flushEvents(run)));
  return opened;
}

async function publish(writer: RunWriter, input: WaitRef, found: FoundCall | undefined): Promise<StoredWait> {
  const { db, run } = writer;
  const { step, index, restarts, kind, waitId } = input;
  const ref = { step, index, restarts };
  const id = waitId ?? (found ? waitIdOf(run, input, found.call) : '');
  const existing = await findWait(db, id);
  // The limit is checked again in any case, and that is what opens a wait for it.
  if (existing?.budget && !existing.open) return { resolution: { outcome: 'start' }, ...existing };
  if (existing) return reopened(await writer.tree.open(existing.wait.runId), existing);
  const toOpen = found && (await WAIT_KINDS[kind].open?.(writer, ref, found, id));
  if (!toOpen)
    throw new PerdureError('internal', `The store lacks wait ${id}. Was it restored from an older backup?`);
  const { wait, resolution } = toOpen;
  if (resolution)
    return { wait: { ...wait, runId: run.id, openedAt: '' }, call: ref, open: false, resolution };
  return publishWait(writer, { wait, call: ref, policy: found.waits });
}

/** A wait as history may hold it. The store has it whole. */
export function inline(
  { args, decision: _, schema, ...wait }: Wait,
  siblings: number,
): OpenWaitResult['wait'] {
  const room = Math.min(INLINE_ARGS_BYTES, INLINE_STEP_BYTES / siblings);
  const fits = (value: unknown) => Buffer.byteLength(JSON.stringify(value ?? null)) <= room;
  return {
    ...wait,
    ...(fits(args) ? { args } : { argsPreview: clip(JSON.stringify(args), 512) }),
    ...(schema && fits(schema) && { schema }),
    ...(wait.reason && { reason: clip(wait.reason, room) }),
    ...(wait.question && { question: clip(wait.question, room) }),
  } as OpenWaitResult['wait'];
}
