import { messageOf, PerdureError } from '../agent/errors.js';
import { isObject } from '../agent/json.js';
import type { Resolution } from '../agent/loop/protocol.js';
import { parseShape } from '../agent/shapes.js';
import { clip } from '../agent/text.js';
import { encodeValue } from '../agent/values.js';
import { recordResult } from '../store/results.js';
import { closeWaitsOf, findWait, type StoredWait, saveClosed } from '../store/waits.js';
import { keys, readWork, writeWork } from '../store/work.js';
import { type Judged, WRONG_WORKER } from '../workflows/activity-types.js';
import type { Host } from './host.js';
import { type Ruling, rule, type Signal, signalShape } from './rulings.js';

/** Judges one `decide` signal. The first valid one for a wait is recorded, and each other is logged. */
export async function judgeSignal(
  host: Host,
  runId: string,
  payload: unknown,
  fallbackId: string,
): Promise<Judged> {
  const { store } = host;
  const field = (name: string) =>
    isObject(payload) && typeof payload[name] === 'string' ? clip(payload[name], 200) : undefined;
  const signalId = field('signalId') ?? fallbackId;
  let outcome: { record: StoredWait; ruling?: Ruling } | { reason: string };
  try {
    const signal = await parseSignal(host, payload);
    const record = await store.read((db) => findWait(db, signal.waitId));
    if (record?.wait.runId !== runId) throw new Error(`This run has no wait with the id "${signal.waitId}".`);
    outcome = { record, ruling: record.open ? await rule(host, record, signal) : undefined };
  } catch (error) {
    if (error instanceof PerdureError && WRONG_WORKER.includes(error.code)) throw error;
    outcome = { reason: clip(messageOf(error), 2000) };
  }

  return store.writeRun(runId, async (writer): Promise<Judged> => {
    const refuse = async (reason: string) => {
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
    if ('reason' in outcome) return refuse(outcome.reason);

    const waitId = outcome.record.wait.id;
    const { open, ...record } = (await findWait(writer.db, waitId)) ?? outcome.record;
    if (!open || !outcome.ruling) {
      const known = { waitId, resolution: record.resolution, closed: record.closed };
      if (record.signalId === signalId) return known;
      return {
        ...known,
        ...(await refuse(
          record.wait.decision ? 'The wait has been decided already.' : 'The wait has closed.',
        )),
      };
    }

    // A call that was given up for lost may have reported since. Its own result stands, and nothing is decided.
    const work = await readWork(writer.db, runId, keys.call(record.call));
    if (work.result && 'settled' in work.result) {
      const resolution = work.result.settled;
      await saveClosed(writer, { ...record, resolution });
      return {
        waitId,
        resolution,
        ...(await refuse('The call has reported its own result meanwhile, and that stands.')),
      };
    }

    const decision = { ...outcome.ruling.decision, at: new Date().toISOString() };
    await writer.emit({ type: 'wait-decided', waitId, decision, signalId });
    if (decision.args !== undefined) {
      await writeWork(writer.db, runId, keys.call(record.call), {
        ...work,
        progress: { ...work.progress, argsFrom: waitId },
      });
    }
    const { result } = outcome.ruling;
    const standing = result && (await recordResult(writer, record.call, { message: result }));
    const resolution: Resolution =
      standing && 'settled' in standing ? standing.settled : { outcome: 'start' };
    const others = standing
      ? await closeWaitsOf(writer, record.call, ({ id }) => id !== waitId, resolution)
      : [];
    const closed = others.length ? others : undefined;
    await saveClosed(writer, { ...record, wait: { ...record.wait, decision }, resolution, signalId, closed });
    return { waitId, resolution, closed };
  });
}

/** The client leaves a large decision in the store, and signals `{ waitId, ref }`. */
async function parseSignal({ store }: Host, payload: unknown): Promise<Signal> {
  const ref = isObject(payload) ? payload.ref : undefined;
  const whole = typeof ref === 'string' ? await store.read((db) => store.content.get(db, ref)) : payload;
  return parseShape(signalShape, encodeValue(whole, 'The signal'), 'The signal', 'invalid_input');
}
