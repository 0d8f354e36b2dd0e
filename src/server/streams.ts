/** Responses that stay open, and the limits on them. */
import { HttpError } from './http-error.js';
import type { Caller } from './types.js';

/** Proxies close a connection that has been silent for about a minute. */
const KEEP_ALIVE_MS = 15_000;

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

/**
 * Creates a streaming response. Frames are made only as the reader takes them, so a slow reader costs no
 * memory.
 */
export function eventStream(
  slot: StreamSlot,
  source: StreamSource,
  toHttpError: (error: unknown) => HttpError,
): Response {
  const frames = source.frames(slot.signal)[Symbol.asyncIterator]();
  const encoder = new TextEncoder();
  let end = (_last?: string) => {};

  const body = new ReadableStream<Uint8Array>({
    start(controller) {
      const keepAlive = () => {
        if ((controller.desiredSize ?? 0) > 0) controller.enqueue(encoder.encode(':\n\n'));
      };
      const timer = setInterval(keepAlive, KEEP_ALIVE_MS);
      end = (last) => {
        end = () => {};
        clearInterval(timer);
        slot.release();
        frames.return?.().catch(() => undefined);
        if (last === undefined) return;
        if (last) controller.enqueue(encoder.encode(last));
        controller.close();
      };
      // Some servers do not send the headers until the body begins.
      keepAlive();
      slot.signal.addEventListener('abort', () => end(''));
      if (slot.signal.aborted) end('');
    },
    async pull(controller) {
      try {
        const next = await frames.next();
        if (next.done) end('');
        else if (!slot.signal.aborted) controller.enqueue(encoder.encode(next.value));
      } catch (error) {
        if (!slot.signal.aborted) end(source.failed(toHttpError(error)));
      }
    },
    cancel: () => end(),
  });
  return new Response(body, {
    headers: {
      'content-type': 'text/event-stream',
      'cache-control': 'no-store, no-transform',
      'x-accel-buffering': 'no',
      ...source.headers,
    },
  });
}
