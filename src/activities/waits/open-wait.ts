import type { WaitRef } from '../../agent/loop/protocol.js';
import type { Quorum } from '../../agent/types/approvers.js';
import { storeRestoredError } from '../../agent/types/errors.js';
import { millisIn } from '../../agent/types/policies.js';
import { clip } from '../../agent/types/text.js';
import type { Wait } from '../../agent/types/waits.js';
import type { AttemptToken } from '../../store/records/attempt-token.js';
import type { RunWriter } from '../../store/records/run-writer.js';
import { findWait, type StoredWait, saveWaitWithoutNotifying } from '../../store/records/waits.js';
import type { OpenWaitResult } from '../../workflows/activity-types.js';
import type { WorkerRuntime } from '../runtime/worker-runtime.js';
import { type FoundCall, findCall, waitIdOf } from '../tool/find-call.js';
import { WAIT_KINDS } from './kinds/index.js';
import { hasWaitHooks, listeningRunsOf } from './notify.js';
import { publishWait, reopenIfNeeded } from './publish-wait.js';
import { escalationsOf } from './quorum.js';

/** The most that one large field of a wait, such as its arguments, may take in history. */
const MAX_FIELD_BYTES = 16 * 1024;
/** The most that such a field may take in history for all the waits of one step together. */
const MAX_STEP_BYTES = 512 * 1024;

/**
 * Opens a wait, or finds that an earlier attempt has opened it. Returns the wait's resolution if it has been decided,
 * and otherwise the timers and notifications that the workflow must start.
 */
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
    const record = await findOrPublish(writer, input, found);
    const wait = toListedWait(record.wait, found?.siblings ?? 1);
    const runs = [writer, ...writer.ancestors].map((each) => each.run);
    if (!record.open) return [{ wait, resolution: record.resolution }, runs] as const;

    // The timers' start is stored the first time, so that a repeated activity does not restart them.
    const { timedFrom = now, policy: { expiresAfter, remindEvery } = {}, budget } = record;
    const expires = record.wait.expiresAt && expiresAfter;
    const escalations = escalationsOf(record.quorum?.rules ?? []);
    const isTimed = expires || remindEvery || escalations.length > 0;
    if (isTimed && record.timedFrom === undefined) {
      await saveWaitWithoutNotifying(await writer.tree.open(wait.runId), { ...record, timedFrom });
    }
    // When several runs are paused at one budget wait, only the first sends its notifications and reminders.
    const sendsNotifications = !budget || budget.paused[0] === run.id;
    const timing = {
      from: timedFrom,
      expiresAfter: expires ? millisIn(expires) : undefined,
      remindEvery: sendsNotifications && remindEvery ? millisIn(remindEvery) : undefined,
      escalations: escalations.length ? escalations : undefined,
    };
    const listening = run.attributes.compensation ? await listeningRunsOf(db, run, step) : runs;
    const notify = (sendsNotifications && hasWaitHooks(worker, listening)) || undefined;
    return [{ wait, notify, ...(isTimed && { timing }) }, runs] as const;
  });
  await Promise.all(runs.map((run) => worker.flushEvents(run)));
  return opened;
}

async function findOrPublish(
  writer: RunWriter,
  input: WaitRef,
  found: FoundCall | undefined,
): Promise<StoredWait> {
  const { db, run } = writer;
  const { step, index, restarts, kind, waitId } = input;
  const ref = { step, index, restarts };
  const id = waitId ?? (found ? waitIdOf(run, input, found.call) : '');
  const existing = await findWait(db, id);
  // A budget wait that closed undecided lets the work try again. The limit is then checked again, and that check
  // reopens the wait if necessary.
  if (existing?.budget && !existing.open) return { resolution: { outcome: 'start' }, ...existing };
  // After a retry, the work looks again at what blocked it, whatever became of the wait.
  const isStale =
    existing && (!existing.resolution || existing.wait.openedAt < (run.attributes.retriedAt ?? ''));
  if (existing?.isBlocker && !existing.open && isStale)
    return { ...existing, resolution: { outcome: 'start' } };
  if (existing) return reopenIfNeeded(await writer.tree.open(existing.wait.runId), existing);
  const toOpen = found && (await WAIT_KINDS[kind].open?.(writer, ref, found, id));
  if (!toOpen) throw storeRestoredError(`wait ${id}`);
  const { wait, resolution, quorum } = toOpen;
  if (resolution)
    return { wait: { ...wait, runId: run.id, openedAt: '' }, call: ref, open: false, resolution };
  return publishWait(writer, { wait, call: ref, policy: found.waits, quorum });
}

/**
 * Shortens a wait so that it fits in history. The store keeps the whole wait.
 *
 * @param siblings How many calls the step has. They share the step's allowance of bytes.
 */
export function toListedWait(
  { args, decision: _, schema, ...wait }: Wait,
  siblings: number,
): OpenWaitResult['wait'] {
  const maxBytes = Math.min(MAX_FIELD_BYTES, MAX_STEP_BYTES / siblings);
  const fits = (value: unknown) => Buffer.byteLength(JSON.stringify(value ?? null)) <= maxBytes;
  return {
    ...wait,
    ...(fits(args) ? { args } : { argsPreview: clip(JSON.stringify(args), 512) }),
    ...(schema && fits(schema) && { schema }),
    ...(wait.reason && { reason: clip(wait.reason, maxBytes) }),
    ...(wait.question && { question: clip(wait.question, maxBytes) }),
    ...(wait.summary && { summary: clip(wait.summary, maxBytes) }),
    ...(wait.quorum && { quorum: toListedQuorum(wait.quorum) }),
  } as OpenWaitResult['wait'];
}

/** Leaves out of a quorum what can be large: the answer, and the approvers' notes and groups. */
export function toListedQuorum({ answer: _, approvals, excluded, ...quorum }: Quorum): Quorum {
  const listed = approvals.map(({ by = '', at }) => ({ by: clip(by, 200), at }));
  return { ...quorum, approvals: listed, ...(excluded && { excluded: excluded.slice(0, 5) }) };
}
