/**
 * Writes the tokens of all the replies that a worker is receiving. There is one write at a time, and it carries every
 * reply that is due. A reply that somebody follows is due at each write. Any other reply is due after a second, and
 * then at growing intervals, which keeps the usage that is charged for a lost request close to the truth.
 */
import type { ModelDelta } from '../../agent/types/model.js';
import type { ReplyChange, Store } from '../../store/store.js';

/** The pause between writes for one followed reply. Each further one lengthens it, up to `longest`. */
const FOLLOWED_PAUSE_MS = { shortest: 20, perReply: 9, longest: 100 };
const UNFOLLOWED_PAUSE_MS = { first: 1000, longest: 8000 };
/** Replies that nobody follows fall due only at multiples of this, so that they share writes. */
const UNFOLLOWED_GRID_MS = 250;
const PAUSE_AFTER_FAILURE_MS = 500;

/** Makes the change that logs a batch. `from` is how many characters of deltas came before the batch. */
type LogBatch = (batch: ModelDelta[], from: number) => ReplyChange;

export class DeltaWriter {
  readonly #store: Store;
  readonly #streams = new Set<DeltaStream>();
  #timer: NodeJS.Timeout | undefined;
  #timerAt = Number.POSITIVE_INFINITY;
  #isWriting = false;
  /** The earliest time for the next write. */
  #restUntil = 0;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Begins a reply. The caller must stop the stream. */
  open(logBatch: LogBatch): DeltaStream {
    const stream: DeltaStream = new DeltaStream(logBatch, {
      onChange: () => this.#wakeAt(stream.dueAt),
      onStop: () => this.#streams.delete(stream),
    });
    this.#streams.add(stream);
    return stream;
  }

  #wakeAt(dueAt: number): void {
    const at = Math.max(dueAt, this.#restUntil);
    if (this.#isWriting || at >= this.#timerAt) return;
    clearTimeout(this.#timer);
    this.#timerAt = at;
    this.#timer = setTimeout(() => void this.#write(), Math.ceil(at - performance.now())).unref();
  }

  async #write(): Promise<void> {
    // A timer may fire a little before its time by the finer clock.
    const now = Math.max(performance.now(), this.#timerAt);
    this.#timerAt = Number.POSITIVE_INFINITY;
    this.#isWriting = true;
    const streams = [...this.#streams];
    const { shortest, perReply, longest } = FOLLOWED_PAUSE_MS;
    const followed = streams.filter(({ isFollowed }) => isFollowed).length;
    // The time that the write takes counts toward the pause, or a slow store would delay each token twice.
    this.#restUntil = now + Math.min(shortest + perReply * Math.max(0, followed - 1), longest);

    const batches = streams.flatMap((stream) => (stream.dueAt <= now && stream.takeBatch(now)) || []);
    if (batches.length) {
      // A failed write must not fail the requests. Their deltas go into the next batch.
      const unwritten = await this.#store.writeReplies(batches).catch(() => {
        this.#restUntil = performance.now() + PAUSE_AFTER_FAILURE_MS;
        return batches;
      });
      for (const batch of batches) batch.settle(!unwritten.includes(batch));
    }
    this.#isWriting = false;
    this.#wakeAt(Math.min(...[...this.#streams].map(({ dueAt }) => dueAt)));
  }
}

interface Batch extends ReplyChange {
  settle(isWritten: boolean): void;
}

/** The deltas of one reply that are not written yet. Neighbours of one kind are joined. */
export class DeltaStream {
  readonly #logBatch: LogBatch;
  readonly #owner: { onChange(): void; onStop(): void };
  readonly #openedAt = performance.now();
  #pending: ModelDelta[] = [];
  /** Set while the last delta ends in the first half of a surrogate pair. A batch waits for the second half. */
  #endsInHalfPair = false;
  #writing: Promise<void> | undefined;
  #stopped = false;
  #isFollowed = false;
  #unfollowedPauseMs = UNFOLLOWED_PAUSE_MS.first;
  #lastBatchAt = this.#openedAt;
  /** The reply's text so far, including what has not been written yet. */
  text = '';
  /** How many characters of deltas are known to be written. */
  written = 0;

  constructor(logBatch: LogBatch, owner: { onChange(): void; onStop(): void }) {
    this.#logBatch = logBatch;
    this.#owner = owner;
  }

  get isFollowed(): boolean {
    return this.#isFollowed;
  }

  /** When the stream's deltas should be written, by `performance.now()`. */
  get dueAt(): number {
    if (this.#stopped || this.#pending.length === 0 || this.#endsInHalfPair) return Number.POSITIVE_INFINITY;
    // A reply that is over in an instant is written only with its end.
    if (this.#isFollowed) return this.#openedAt + FOLLOWED_PAUSE_MS.shortest;
    return Math.ceil((this.#lastBatchAt + this.#unfollowedPauseMs) / UNFOLLOWED_GRID_MS) * UNFOLLOWED_GRID_MS;
  }

  /** Has the rest of the reply written as it comes. */
  follow(): void {
    this.#isFollowed = true;
    this.#owner.onChange();
  }

  add(delta: ModelDelta): void {
    if (this.#stopped || !delta.text) return;
    if (delta.type === 'text') this.text += delta.text;
    const last = this.#pending.at(-1);
    if (last && kindOf(last) === kindOf(delta)) last.text += delta.text;
    else this.#pending.push({ ...delta });
    this.#endsInHalfPair = /[\ud800-\udbff]/.test(delta.text.slice(-1));
    this.#owner.onChange();
  }

  /** Stops writing, waits for a write in progress, and returns the deltas that have not been written. */
  async stop(): Promise<ModelDelta[]> {
    this.#stopped = true;
    this.#owner.onStop();
    await this.#writing;
    return this.#pending;
  }

  takeBatch(now: number): Batch {
    const deltas = this.#pending.splice(0);
    let finish = () => {};
    this.#writing = new Promise((resolve) => {
      finish = resolve;
    });
    const settle = (isWritten: boolean) => {
      if (isWritten) {
        for (const { text } of deltas) this.written += text.length;
        this.#lastBatchAt = now;
        this.#unfollowedPauseMs = Math.min(2 * this.#unfollowedPauseMs, UNFOLLOWED_PAUSE_MS.longest);
      } else {
        this.#pending = [...deltas, ...this.#pending];
      }
      finish();
    };
    return { ...this.#logBatch(deltas, this.written), settle };
  }
}

/** Neighbouring deltas are joined if this key is the same for both. */
function kindOf(delta: ModelDelta): string | number {
  return delta.type === 'tool-call' ? delta.index : delta.type;
}
