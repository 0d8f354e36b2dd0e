import type { CapabilityOptions } from '../../agent/define/capability.js';
import { messageOf } from '../../agent/types/errors.js';
import { readEventPage, relayOffset } from '../../store/records/events.js';
import type { RunRecord } from '../../store/records/runs.js';
import type { Store } from '../../store/store.js';
import { unlessAborted, withDeadline } from '../user-code/deadline.js';

const HANDLER_TIMEOUT_MS = 10_000;

/**
 * Delivers runs' events to their agents' `onEvent` hooks. The offset of the last delivered event is in the store. If
 * a worker dies, the next worker that works on the run delivers the remaining events.
 */
export class EventRelay {
  readonly #store: Store;
  /** The delivery in progress for each run. `again` asks it for one more pass, because there may be new events. */
  readonly #deliveries = new Map<string, { done: Promise<void>; again: boolean }>();

  constructor(store: Store) {
    this.#store = store;
  }

  /** Resolves when the hooks have been given every event that the run has logged so far. It never rejects. */
  catchUp(run: RunRecord, capabilities: readonly CapabilityOptions[]): Promise<void> {
    const listeners = capabilities.filter(({ onEvent }) => onEvent);
    if (listeners.length === 0) return Promise.resolve();
    const inProgress = this.#deliveries.get(run.id);
    if (inProgress) return Object.assign(inProgress, { again: true }).done;

    const delivery = { again: true, done: Promise.resolve() };
    this.#deliveries.set(run.id, delivery);
    delivery.done = (async () => {
      while (delivery.again) {
        delivery.again = false;
        // If the store is unavailable, the run's next write starts another delivery.
        await this.#relay(run, listeners).catch(() => undefined);
      }
      this.#deliveries.delete(run.id);
    })();
    return delivery.done;
  }

  async idle(): Promise<void> {
    await Promise.all([...this.#deliveries.values()].map(({ done }) => done));
  }

  async #relay({ id: runId, agent }: RunRecord, listeners: CapabilityOptions[]): Promise<void> {
    const store = this.#store;
    for (;;) {
      const { events } = await store.read(async (db) =>
        readEventPage(db, runId, await relayOffset.read(db, runId)),
      );
      const last = events.at(-1);
      if (!last) return;
      const problems: string[] = [];
      for (const event of events) {
        for (const { name, onEvent } of listeners) {
          await callWithTimeout(() => onEvent?.(event, { runId, agent })).catch((error) => {
            // A hook that fails on a warning causes no further warning, since that could go on for ever.
            if (event.type !== 'warning')
              problems.push(`The onEvent hook of capability "${name}" failed: ${messageOf(error)}`);
          });
        }
      }
      await store.writeRun(
        runId,
        async (writer) => {
          const offset = Math.max(last.offset, await relayOffset.get(writer));
          await relayOffset.write(writer, undefined, offset);
          await writer.warn(writer.run.step, problems.slice(0, 1));
        },
        { durable: false },
      );
    }
  }
}

function callWithTimeout(handle: () => unknown): Promise<unknown> {
  const timedOut = () => new Error('It took more than 10 s.');
  return withDeadline(new AbortController().signal, HANDLER_TIMEOUT_MS, timedOut, (signal) =>
    unlessAborted(signal, (async () => handle())()),
  );
}
