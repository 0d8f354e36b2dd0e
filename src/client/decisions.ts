import { randomUUID } from 'node:crypto';
import { PerdureError } from '../agent/types/errors.js';
import { toMillis } from '../agent/types/policies.js';
import { hasEnded } from '../agent/types/waits.js';
import { encodeValue } from '../schema/encode-value.js';
import { anyValue, optionsSchema, parseOrThrow, rule } from '../schema/options.js';
import { storeTime } from '../store/clock.js';
import { putPinned } from '../store/content/pins.js';
import { readEvents } from '../store/records/events.js';
import { readRun, rootOf } from '../store/records/runs.js';
import { findWait } from '../store/records/waits.js';
import { decide, INLINE_BYTES } from '../workflows/definitions.js';
import type { RunLookup } from './run-lookup.js';
import type { DecisionOptions, DecisionResult, Run } from './types.js';

const decisionOptionsSchema = optionsSchema<DecisionOptions>({
  by: anyValue,
  groups: anyValue,
  note: anyValue,
  timeout: anyValue,
});
const approvalOptionsSchema = optionsSchema<NonNullable<Parameters<Run['approve']>[1]>>({
  by: anyValue,
  groups: anyValue,
  note: anyValue,
  timeout: anyValue,
  // In a signal, null means "not set", which would approve the arguments that were to be replaced.
  args: rule(
    (args) => args !== null,
    'args must be the new arguments. To keep those of the model, leave it out.',
    'invalid_input',
  ).optional(),
  always: anyValue,
});

/**
 * Sends a decision as a signal, and reads its result from the store. A signal has no reply, so each decision carries an
 * id, which the worker stores along with the result.
 */
export async function sendDecision(
  lookup: RunLookup,
  runId: string,
  waitId: string,
  answer: { approved: boolean } | { value: unknown } | { abort: true },
  options: DecisionOptions = {},
): Promise<DecisionResult> {
  const { store, temporal } = lookup;
  const approves = 'approved' in answer && answer.approved;
  parseOrThrow(approves ? approvalOptionsSchema : decisionOptionsSchema, options, 'A decision');
  if (typeof waitId !== 'string')
    throw new PerdureError('invalid_input', "A decision needs the wait's id, as text.");
  const { timeout = '5s', ...details } = options;
  const timeoutMs = toMillis(timeout, 'timeout');
  const signalId = randomUUID();
  const signal = encodeValue({ waitId, ...answer, ...details, signalId }, 'The decision', {
    exact: true,
  }) as object;

  const { summary, record } = await lookup.locate(runId);
  let offset = record?.lastEvent ?? 0;
  let sent = false;

  /** Reads the decision's result, or undefined if there is none yet. */
  const readResult = (): Promise<DecisionResult | undefined> =>
    store.read(async (db) => {
      const found = record && (await findWait(db, waitId, record));
      if (!found) return { status: 'unknown-wait' };
      for await (const event of readEvents(db, runId, offset)) {
        offset = event.offset;
        if (event.type === 'wait-approved' && event.signalId === signalId) {
          const { approval, value, needed } = event;
          const answered = value === undefined ? { approved: true } : { value };
          return { status: 'applied', decision: { ...answered, ...approval, partial: true }, needed };
        }
        if (event.type !== 'decision-refused' || event.signalId !== signalId) continue;
        if ((await findWait(db, waitId))?.open) return { status: 'invalid', reason: event.reason };
      }
      const latest = (await findWait(db, waitId)) ?? found;
      const { decision } = latest.wait;
      if (decision) return { status: latest.signalId === signalId ? 'applied' : 'already-decided', decision };
      // The wait has expired, although no worker has recorded its default decision yet.
      const { expiresAt } = latest.wait;
      if (!sent && latest.open && expiresAt && new Date(expiresAt) < (await storeTime(db)))
        return { status: 'expired' };
      return latest.open ? undefined : { status: 'closed', state: (await readRun(db, runId)).state };
    });

  const early = await readResult();
  if (early) return early;
  if (hasEnded(summary.state)) return { status: 'closed', state: summary.state };

  const isInline = Buffer.byteLength(JSON.stringify(signal)) <= INLINE_BYTES;
  const payload = isInline
    ? signal
    : {
        waitId,
        signalId,
        ref: await store.write((db) => putPinned(db, store.content, `run:${runId}`, signal)),
      };
  sent = true;
  // All decisions for a tree of runs go to the root run, so that they are applied in the order in which they were sent.
  if (!(await temporal.signal(record ? rootOf(record) : runId, decide.name, payload))) {
    const { state } = (await lookup.locate(runId)).summary;
    return (await readResult()) ?? { status: 'closed', state };
  }
  for (const giveUpAt = Date.now() + timeoutMs; ; ) {
    const result = await readResult();
    if (result || Date.now() >= giveUpAt) return result ?? { status: 'queued' };
    await store.watcher.until(runId, offset, giveUpAt - Date.now());
  }
}
