import type { ModelDelta } from '../../agent/types/model.js';

const BATCH_MS = 20;

/** Joins a model's many small deltas into batches, and writes the batches in order, one at a time. */
export class DeltaBatcher {
  readonly #write: (batch: ModelDelta[], from: number) => Promise<void>;
  #pending: ModelDelta[] = [];
  #writing: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;
  #flushedAt: number | undefined;
  /** The reply's text so far, including what has not been written yet. */
  text = '';
  /** How many characters of deltas are known to be written. */
  written = 0;

  constructor(write: (batch: ModelDelta[], from: number) => Promise<void>) {
    this.#write = write;
  }

  add(delta: ModelDelta): void {
    if (this.#stopped || !delta.text) return;
    if (delta.type === 'text') this.text += delta.text;
    const last = this.#pending.at(-1);
    if (last && streamOf(last) === streamOf(delta)) last.text += delta.text;
    else this.#pending.push({ ...delta });
    this.#schedule();
  }

  /** Stops writing, waits for a write in progress, and returns the deltas that have not been written. */
  async stop(): Promise<ModelDelta[]> {
    this.#stopped = true;
    clearTimeout(this.#timer);
    await this.#writing;
    return this.#pending;
  }

  #schedule(): void {
    if (this.#timer || this.#stopped || this.#pending.length === 0) return;
    // The time that the last write took counts toward the pause, or a slow store would delay each token twice.
    const pause = BATCH_MS - (this.#flushedAt === undefined ? 0 : performance.now() - this.#flushedAt);
    this.#timer = setTimeout(
      () => {
        this.#flushedAt = performance.now();
        this.#writing = this.#flush();
      },
      Math.max(1, pause),
    );
  }

  async #flush(): Promise<void> {
    // A batch that ends in the first half of a surrogate pair waits for the second half.
    if (!/[\ud800-\udbff]$/.test(this.#pending.at(-1)?.text ?? '')) {
      const batch = this.#pending.splice(0);
      // A failed write must not fail the request. Its deltas are put back, and go into the next batch.
      await this.#write(batch, this.written).then(
        () => {
          for (const { text } of batch) this.written += text.length;
        },
        () => this.#pending.unshift(...batch),
      );
    }
    this.#timer = undefined;
    this.#schedule();
  }
}

/** Neighbouring deltas are joined if this key is the same for both. */
function streamOf(delta: ModelDelta): string | number {
  return delta.type === 'tool-call' ? delta.index : delta.type;
}
