import type { ModelDelta } from '../../agent/types/model.js';

const BATCH_MS = 20;

/** Turns a model's many small deltas into few writes, one at a time and in order. */
export class DeltaBatcher {
  readonly #write: (batch: ModelDelta[], from: number) => Promise<void>;
  #pending: ModelDelta[] = [];
  #writing: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;
  #flushedAt: number | undefined;
  /** The reply's text so far, written or not. */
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

  /** Stops writing, and hands over what has not been written. */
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
    // A batch that ends inside a character waits for the rest of it.
    if (!/[\ud800-\udbff]$/.test(this.#pending.at(-1)?.text ?? '')) {
      const batch = this.#pending.splice(0);
      // A failed write must not cost the reply: its deltas go out with the next one.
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

function streamOf(delta: ModelDelta): string | number {
  return delta.type === 'tool-call' ? delta.index : delta.type;
}
