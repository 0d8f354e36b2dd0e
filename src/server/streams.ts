/** Responses that stay open, and the limits on them. */
import { HttpError } from './http-error.js';
import type { Caller } from './types.js';

/**
 * Permission for one open stream. Its signal is aborted when the caller disconnects or the time limit is
 * reached.
 */
export interface StreamSlot {
  readonly signal: AbortSignal;
  release(): void;
}

export class StreamSlots {
  readonly #limits: { streams: number; streamsPerCaller: number };
  readonly #byCaller = new Map<string, number>();
  #open = 0;

  constructor(limits: { streams: number; streamsPerCaller: number }) {
    this.#limits = limits;
  }

  get open(): number {
    return this.#open;
  }

  take({ name, tenant }: Caller, request: Request, ms: number): StreamSlot {
    const key = JSON.stringify([tenant, name]);
    const { streams, streamsPerCaller } = this.#limits;
    const tooMany = (message: string) =>
      new HttpError(429, 'too_many_streams', message, { 'retry-after': '5' });
    if ((this.#byCaller.get(key) ?? 0) >= streamsPerCaller)
      throw tooMany(`A caller may have ${streamsPerCaller} streams open at once.`);
    if (this.#open >= streams) throw tooMany(`This server has its limit of ${streams} streams open.`);

    this.#count(key, 1);
    const released = new AbortController();
    const release = () => {
      if (released.signal.aborted) return;
      clearTimeout(timer);
      request.signal.removeEventListener('abort', release);
      this.#count(key, -1);
      released.abort();
    };
    const timer = setTimeout(release, ms);
    request.signal.addEventListener('abort', release);
    if (request.signal.aborted) release();
    return { signal: released.signal, release };
  }

  #count(key: string, change: number): void {
    const count = (this.#byCaller.get(key) ?? 0) + change;
    if (count) this.#byCaller.set(key, count);
    else this.#byCaller.delete(key);
    this.#open += change;
  }
}

export interface StreamSource {
  /** Yields whole server-sent events, made with `sseFrame`. It must end when `signal` is aborted. */
  frames(signal: AbortSignal): AsyncIterable<string>;
  /** Returns the last frames to send after `frames` has thrown. */
  failed(error: HttpError): string;
  headers?: Record<string, string>;
}

/** Formats one server-sent event. JSON has no line breaks, so `data` cannot end its event or start another. */
export function sseFrame(data: unknown, { id, event }: { id?: number; event?: string } = {}): string {
  return `${event ? `event: ${event}\n` : ''}${id === undefined ? '' : `id: ${id}\n`}data: ${JSON.stringify(data)}\n\n`;
}
