import { condition, log, workflowInfo } from '@temporalio/workflow';
import { isObject } from '../agent/types/json.js';
import type { ReceivedSignal } from './activity-types.js';
import { isPatched } from './compat.js';
import type { Dispatcher } from './dispatch.js';

/** A batch must fit in one payload, because it becomes a regular activity's input if this worker cannot store it. */
const BATCH_CHARACTERS = 400_000;
const BATCH_SIGNALS = 200;
const RECENT_IDS = 200;

/** Moves `send` signals to the run's inbox in the store, so that continue-as-new need not carry them. */
export class Inbox {
  readonly #dispatcher: Dispatcher;
  readonly #signals: ReceivedSignal[] = [];
  #received = 0;
  /** How many signals this execution has stored. */
  stored = 0;
  /** The ids that senders gave the latest of those. */
  recentIds: string[] = [];

  constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher;
  }

  /** Whether every signal received so far is in the store. */
  get drained(): boolean {
    return this.#signals.length === 0;
  }

  receive(signal: unknown): void {
    if (!isPatched('messages')) return;
    this.#signals.push({ signal, fallbackId: `m_${workflowInfo().runId.slice(-12)}_${++this.#received}` });
  }

  /** Stores the signals in batches as they arrive, until `closed` returns true. */
  async storeSignals(closed: () => boolean): Promise<void> {
    for (;;) {
      await condition(() => closed() || !this.drained);
      if (closed()) return;
      let size = 0;
      const signals = this.#signals.slice(0, BATCH_SIGNALS).filter((received, index) => {
        size += JSON.stringify(received).length;
        return index === 0 || size <= BATCH_CHARACTERS;
      });
      const result = await this.#dispatcher.bookkeeping('perdure.receive', { signals }, 'Receive messages');
      if (result?.ended) logRefused(signals);
      this.#signals.splice(0, signals.length);
      this.stored += signals.length;
      this.recentIds = [...this.recentIds, ...signals.flatMap(({ signal }) => idOf(signal) ?? [])].slice(
        -RECENT_IDS,
      );
    }
  }

  /** Logs the messages that arrived while the run's end was being recorded. Call this after the run has ended. */
  logUnstored(): void {
    logRefused(this.#signals);
  }
}

/** A run's event log closes with its end, so a message that arrives after that goes to the worker's log. */
function logRefused(signals: readonly ReceivedSignal[]): void {
  for (const { signal, fallbackId } of signals) {
    const messageId = idOf(signal) ?? fallbackId;
    log.warn('A message was refused, because the run had ended', { messageId });
  }
}

function idOf(signal: unknown): string | undefined {
  return isObject(signal) && typeof signal.id === 'string' ? signal.id.slice(0, 200) : undefined;
}
