import type { CapabilityOptions } from '../../agent/define/capability.js';
import { messageOf } from '../../agent/types/errors.js';
import { readEvents, relayOffset } from '../../store/records/events.js';
import type { RunRecord } from '../../store/records/runs.js';
import type { Store } from '../../store/store.js';
import { unlessAborted, withDeadline } from '../user-code/deadline.js';

const HANDLER_TIMEOUT_MS = 10_000;
const PAGE = 100;

/**
 * Hands runs' events to their agents' `onEvent` hooks. How far it has got is in the store, so what a dead
 * worker had not handed over is handed over by the next one to work on that run.
 */
export class EventRelay {
  readonly #store: Store;
  readonly #busy = new Map<string, { done: Promise<void>; again: boolean }>();

  constructor(store: Store) {
    this.#store = store;
  }

  /** Resolves when the hooks have had all that the run has logged so far. It never rejects. */
  catchUp(run: RunRecord, capabilities: readonly CapabilityOptions[]): Promise<void> {
    const listeners = capabilities.filter(({ onEvent }) => onEvent);
    if (listeners.length === 0) return Promise.resolve();
    const busy = this.#busy.get(run.id);
    if (busy) return Object.assign(busy, { again: true }).done;

    const turn = { again: true, done: Promise.resolve() };
    this.#busy.set(run.id, turn);
    turn.done = (async () => {
      while (turn.again) {
        turn.again = false;
        // When the store is away, the run's next write brings another turn.
        await this.#relay(run, listeners).catch(() => undefined);
      }
      this.#busy.delete(run.id);
    })();
    return turn.done;
  }

  async idle(): Promise<void> {
    await Promise.all([...this.#busy.values()].map(({ done }) => done));
  }

  async #relay({ id: runId, agent }: RunRecord, listeners: CapabilityOptions[]): Promise<void> {
    const store = this.#store;
    for (;;) {
      const events = await store.read(async (db) =>
        readEvents(db, runId, await relayOffset.read(db, runId), PAGE),
      );
      const last = events.at(-1);
      if (!last) return;
      const problems: string[] = [];
      for (const event of events) {
        for (const { name, onEvent } of listeners) {
          await inTime(() => onEvent?.(event, { runId, agent })).catch((error) => {
            // A hook that fails on its own warning must not beget another.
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

function inTime(handle: () => unknown): Promise<unknown> {
  const timedOut = () => new Error('It took more than 10 s.');
  return withDeadline(new AbortController().signal, HANDLER_TIMEOUT_MS, timedOut, (signal) =>
    unlessAborted(signal, (async () => handle())()),
  );
}
