import { PerdureError, RunError } from '../agent/types/errors.js';
import { endsRun, type RunEvent } from '../agent/types/events.js';
import { anyValue, isWholeNumber, optionsSchema, parseOrThrow, rule } from '../schema/options.js';
import { readEventPage } from '../store/records/events.js';
import { isFollowMarkDue, markFollowed } from '../store/records/followers.js';
import { findRun, type RunRecord } from '../store/records/runs.js';
import { ENDED } from '../store/watcher.js';
import type { RunLookup } from './run-lookup.js';
import type { EventOptions } from './types.js';

/** How long a log may be idle before Temporal is asked whether the run is alive: at first, and at most. */
const QUIET_MS = [1000, 10_000] as const;

/** Waits for a run's event log to grow, and notices when the run has died and the log never will. */
export class Follower {
  readonly #lookup: RunLookup;
  readonly #id: string;
  #quietMs: number = QUIET_MS[0];

  constructor(lookup: RunLookup, id: string) {
    this.#lookup = lookup;
    this.#id = id;
  }

  /**
   * The offset of the run's latest event, and whether the run has ended. The offset is 0 until the store has the run.
   */
  async position(): Promise<{ lastEvent: number; ended: boolean; record?: RunRecord }> {
    const record = await this.#lookup.store.read((db) => findRun(db, this.#id));
    if (!record) await this.#checkAlive();
    return { lastEvent: record?.lastEvent ?? 0, ended: record?.endedAt !== undefined, record };
  }

  /** Resolves when the log may have grown beyond `offset` or, with `toEnd`, when the run may have ended. */
  async pause(offset: number, signal?: AbortSignal, toEnd = false): Promise<void> {
    const woken = await this.#lookup.store.watcher.until(
      this.#id,
      toEnd ? ENDED - 1 : offset,
      this.#quietMs,
      signal,
    );
    signal?.throwIfAborted();
    const grew = woken || (toEnd && (await this.position()).lastEvent > offset);
    this.#quietMs = woken ? QUIET_MS[0] : Math.min(this.#quietMs * 2, QUIET_MS[1]);
    if (!grew) await this.#checkAlive();
  }

  /** Throws if the run has ended in a way that will never be written to its log. */
  async #checkAlive(): Promise<void> {
    const { summary, record } = await this.#lookup.locate(this.#id);
    if (summary.error && !record?.endedAt) throw new RunError(this.#id, summary.error, summary.usage);
  }
}

const eventOptionsSchema = optionsSchema<EventOptions>({
  after: rule(
    (after) => isWholeNumber(after, 0, Number.MAX_SAFE_INTEGER),
    ({ value }) => `after must be an event's offset, or 0, but is ${String(value)}.`,
    'invalid_input',
  ).optional(),
  follow: anyValue,
  signal: anyValue,
});

export async function* followEvents(
  lookup: RunLookup,
  id: string,
  options: EventOptions = {},
): AsyncGenerator<RunEvent> {
  parseOrThrow(eventOptionsSchema, options, 'events');
  const { after = 0, follow = true, signal } = options;
  const follower = new Follower(lookup, id);
  const { store } = lookup;
  for (let offset = after; ; ) {
    const { lastEvent, ended, record } = await follower.position();
    // A reader that may not write to the store still gets every token, only later.
    if (record && isFollowMarkDue(record))
      await store
        .writeRun(id, async ({ run }) => markFollowed(run), { durable: false })
        .catch(() => undefined);

    // While a reply streams, each wake costs one query. The run's record is read again when something else happens.
    for (let mustReadRun = false; !mustReadRun; ) {
      const from = offset;
      const { events, isFull } = await store.read((db) => readEventPage(db, id, from));
      if (events.length === 0 && offset < lastEvent)
        throw new PerdureError('internal', `The log of run "${id}" lacks its events after ${from}.`);
      for (const event of events) {
        signal?.throwIfAborted();
        offset = event.offset;
        yield event;
      }
      // Events after the end show that the run has been retried since its record was read.
      const isRetried = ended && events.length > 0 && offset > lastEvent;
      if (offset >= lastEvent && (!follow || (ended && !isRetried))) return;
      mustReadRun = !record || isRetried || events.length === 0 || events.some(changesRun);
      if (!isFull && !events.some(endsRun)) await follower.pause(offset, signal);
    }
  }
}

/** Whether the run may have ended, or have begun a step, so that its mark may be due for renewal. */
function changesRun(event: RunEvent): boolean {
  return endsRun(event) || event.type === 'model-started' || event.type === 'tool-started';
}

export async function awaitEnd(lookup: RunLookup, id: string, signal?: AbortSignal): Promise<void> {
  const follower = new Follower(lookup, id);
  for (let at = await follower.position(); !at.ended; at = await follower.position())
    await follower.pause(at.lastEvent, signal, true);
}
