import { ModelError } from '../../../agent/types/errors.js';

/** Ends one exchange when its caller aborts, when the provider is silent, or when it is over. */
export class Watch {
  readonly #controller = new AbortController();
  readonly #caller: AbortSignal | undefined;
  readonly #forward = () => this.#controller.abort(this.#caller?.reason);
  #timer: NodeJS.Timeout | undefined;
  readonly signal: AbortSignal = this.#controller.signal;

  constructor(caller: AbortSignal | undefined) {
    caller?.throwIfAborted();
    caller?.addEventListener('abort', this.#forward);
    this.#caller = caller;
  }

  giveUpAfter(silentMs: number): void {
    const giveUp = () =>
      this.#controller.abort(new ModelError(`was silent for ${silentMs} ms.`, { retryable: true }));
    clearTimeout(this.#timer);
    this.#timer = setTimeout(giveUp, Math.min(silentMs, 2 ** 31 - 1));
  }

  heard(): void {
    if (!this.signal.aborted) this.#timer?.refresh();
  }

  /** Settles when the watch ends at the latest, since a package may ignore its signal. */
  race<T>(work: PromiseLike<T>): Promise<T> {
    const { signal } = this;
    return new Promise((resolve, reject) => {
      const stop = () => reject(signal.reason);
      if (signal.aborted) stop();
      signal.addEventListener('abort', stop);
      Promise.resolve(work)
        .then(resolve, reject)
        .finally(() => signal.removeEventListener('abort', stop));
    });
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#caller?.removeEventListener('abort', this.#forward);
    this.#controller.abort();
  }
}
