/**
 * Keeps the transcripts of a worker's steps within its heap. A step holds its transcript, and several copies of it in
 * the provider's format, until its reply has ended. A small transcript is not counted. Large ones are loaded one at a
 * time, each only while the others leave room, so the budget is exceeded by one transcript at most.
 */
import { getHeapStatistics } from 'node:v8';
import type { Message } from '../../agent/types/messages.js';
import type { Store } from '../../store/store.js';
import { WeightedQueue } from './weighted-queue.js';

const SMALL_BYTES = 256 * 1024;
/** The share of the heap for the transcripts themselves. Their copies take about three times as much again. */
const HEAP_SHARE = 1 / 12;

export class TranscriptMemory {
  readonly #store: Store;
  readonly #loading = new WeightedQueue(1);
  readonly #bytes = new WeightedQueue(getHeapStatistics().heap_size_limit * HEAP_SHARE);
  readonly #held = new Map<object, () => void>();

  constructor(store: Store) {
    this.#store = store;
  }

  /** Loads the transcript that ends at `head`, when there is room for it. Call `release(owner)` afterwards. */
  async load(owner: object, head: string | null, signal: AbortSignal): Promise<Message[]> {
    const { content } = this.#store;
    const small = await this.#store.read((db) => content.smallTranscript(db, head, SMALL_BYTES));
    if (small) return small;
    const endTurn = await this.#loading.enter(1, signal);
    try {
      // The size is not known before the transcript is loaded, so this waits only until there is any room.
      (await this.#bytes.enter(1, signal))();
      const { messages, size } = await this.#store.read((db) => content.sizedTranscript(db, head));
      this.#held.set(owner, this.#bytes.take(size));
      return messages;
    } finally {
      endTurn();
    }
  }

  release(owner: object): void {
    this.#held.get(owner)?.();
    this.#held.delete(owner);
  }
}
