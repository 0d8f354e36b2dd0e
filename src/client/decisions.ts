import { randomUUID } from 'node:crypto';
import { anyValue, optionsSchema, rule } from '../agent/define/options.js';
import { parseOrThrow } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { toMillis } from '../agent/types/policies.js';
import { hasEnded } from '../agent/types/waits.js';
import { encodeValue } from '../schema/encode-value.js';
import { putPinned } from '../store/content/pins.js';
import { readEvents } from '../store/records/events.js';
import { readRun, rootOf } from '../store/records/runs.js';
import { findWait } from '../store/records/waits.js';
import { decide, INLINE_BYTES } from '../workflows/definitions.js';
import type { RunLookup } from './run-lookup.js';
import type { DecisionOptions, DecisionResult, Run } from './types.js';

const decisionOptionsSchema = optionsSchema<DecisionOptions>({
  by: anyValue,
  note: anyValue,
  timeout: anyValue,
});
const approvalOptionsSchema = optionsSchema<NonNullable<Parameters<Run['approve']>[1]>>({
  by: anyValue,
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
 * Sends a decision as a signal, and reads back what became of it. A signal has no reply, so it carries an
 * id, which the worker writes beside its verdict in the store.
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
  const patience = toMillis(timeout, 'timeout');
  const signalId = randomUUID();
  const signal = encodeValue({ waitId, ...answer, ...details, signalId }, 'The decision', {
    exact: true,
  }) as object;

  const { summary, record } = await lookup.locate(runId);
  let offset = record?.lastEvent ?? 0;
  let sent = false;

  /** The verdict, if there is one yet. */
  const look = (): Promise<DecisionResult | undefined> =>
    store.read(async (db) => {
      const found = record && (await findWait(db, waitId, record));
      if (!found) return { status: 'unknown-wait' };
      for (
        let events = await readEvents(db, runId, offset, 100);
        events.length;
        events = await readEvents(db, runId, offset, 100)
      ) {
        for (const event of events) {
          offset = event.offset;
          if (event.type !== 'decision-refused' || event.signalId !== signalId) continue;
          if ((await findWait(db, waitId))?.open) return { status: 'invalid', reason: event.reason };
        }
      }
      const latest = (await findWait(db, waitId)) ?? found;
      const { decision } = latest.wait;
      if (decision) return { status: latest.signalId === signalId ? 'applied' : 'already-decided', decision };
      // Its default decision is due, although no worker has recorded that yet.
      if (!sent && latest.open && Date.parse(latest.wait.expiresAt ?? '') < Date.now())
        return { status: 'expired' };
      return latest.open ? undefined : { status: 'closed', state: (await readRun(db, runId)).state };
    });

  const early = await look();
  if (early) return early;
  if (hasEnded(summary.state)) return { status: 'closed', state: summary.state };

  const fits = Buffer.byteLength(JSON.stringify(signal)) <= INLINE_BYTES;
  const payload = fits
    ? signal
    : {
        waitId,
        signalId,
        ref: await store.write((db) => putPinned(db, store.content, `run:${runId}`, signal)),
      };
  sent = true;
  // Every decision in a tree goes by way of its root, so that they are judged in the order of their sending.
  if (!(await temporal.signal(record ? rootOf(record) : runId, decide.name, payload))) {
    const { state } = (await lookup.locate(runId)).summary;
    return (await look()) ?? { status: 'closed', state };
  }
  for (const giveUpAt = Date.now() + patience; ; ) {
    const verdict = await look();
    if (verdict || Date.now() >= giveUpAt) return verdict ?? { status: 'queued' };
    await store.watcher.until(runId, offset, giveUpAt - Date.now());
  }
}
