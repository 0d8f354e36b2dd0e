/**
 * Sends server-sent events at the pace of their reader. These rules bound what readers cost in memory:
 *
 * - A frame is made only when the reader has taken the one before, and a keep-alive only when the reader is waiting.
 * - A frame is handed over in pieces, so the connection holds little, and a slow reader still shows progress.
 * - A reader that takes nothing for the stall limit is cut off.
 * - One frame can be as large as an event, so the frames that are being sent share a limit too. When it is passed, the
 *   readers that have taken nothing for longest are cut off.
 */
import type { HttpError } from './http-error.js';
import type { StreamSlot, StreamSource } from './streams.js';

/** Proxies close a connection that has been silent for about a minute. */
const KEEP_ALIVE_MS = 15_000;
const PIECE_BYTES = 64 * 1024;
const COMMENT = ':\n\n';
const NOTHING = new Uint8Array();
const encoder = new TextEncoder();

interface Reader {
  cutOff(reason: string): void;
}

/** Counts the bytes of the frames that are being sent, and keeps them within a limit. */
export class FrameBudget {
  readonly #maxBytes: number;
  /** The size of each reader's frame. The reader that has taken nothing for longest comes first. */
  readonly #frames = new Map<Reader, number>();
  #bytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** Notes that a reader has made progress on a frame. Only others are cut off, so a frame of any size can be sent. */
  hold(reader: Reader, bytes: number): void {
    this.release(reader);
    this.#bytes += bytes;
    for (const other of this.#frames.keys()) {
      if (this.#bytes <= this.#maxBytes) break;
      other.cutOff('its reader was the slowest when the server passed limits.streamBytes');
    }
    this.#frames.set(reader, bytes);
  }

  release(reader: Reader): void {
    this.#bytes -= this.#frames.get(reader) ?? 0;
    this.#frames.delete(reader);
  }
}

interface StreamOptions {
  slot: StreamSlot;
  budget: FrameBudget;
  stallMs: number;
  toHttpError(error: unknown): HttpError;
}

export function eventStream(source: StreamSource, options: StreamOptions): Response {
  const body = new ReadableStream<Uint8Array>(new FrameSender(source, options), { highWaterMark: 0 });
  return new Response(body, {
    headers: {
      'content-type': 'text/event-stream',
      'cache-control': 'no-store, no-transform',
      'x-accel-buffering': 'no',
      ...source.headers,
    },
  });
}

/** The source of a stream that has no queue, so that `pull` is called only when the reader asks for more. */
class FrameSender implements Reader {
  readonly #source: StreamSource;
  readonly #options: StreamOptions;
  #frames: AsyncIterator<string> | undefined;
  readonly #keepAlive: NodeJS.Timeout;
  readonly #stall: NodeJS.Timeout;
  #controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  /** Some servers do not send the headers until the body begins, so it begins with a comment. */
  #frame: Uint8Array = encoder.encode(COMMENT);
  #sentBytes = 0;
  #isReaderWaiting = false;
  #isMakingFrame = false;

  constructor(source: StreamSource, options: StreamOptions) {
    this.#source = source;
    this.#options = options;
    const { slot, stallMs } = options;
    this.#frames = source.frames(slot.signal)[Symbol.asyncIterator]();
    this.#keepAlive = setInterval(() => {
      if (this.#isReaderWaiting) this.#send(encoder.encode(COMMENT));
    }, KEEP_ALIVE_MS);
    this.#stall = setTimeout(() => {
      if (!this.#isReaderWaiting) this.cutOff(`its reader took nothing for ${stallMs / 1000} s`);
    }, stallMs);
    // Once the slot is released, no frame is made. The one that is being sent is finished, and the stream is closed.
    slot.signal.addEventListener('abort', () => {
      this.#frames?.return?.().catch(() => undefined);
      // A generator keeps its last event alive even after it has returned.
      this.#frames = undefined;
      this.#advance();
    });
  }

  start(controller: ReadableStreamDefaultController<Uint8Array>): void {
    this.#controller = controller;
  }

  pull(): void {
    this.#isReaderWaiting = true;
    this.#advance();
  }

  cancel(): void {
    this.#isReaderWaiting = false;
    this.#frame = NOTHING;
    clearInterval(this.#keepAlive);
    clearTimeout(this.#stall);
    this.#options.budget.release(this);
    this.#options.slot.release();
  }

  /** Fails the stream, so that the HTTP server drops the connection, and the reader cannot take it for complete. */
  cutOff(reason: string): void {
    this.cancel();
    const error = new Error(`perdure: a stream was closed, because ${reason}.`);
    // HTTP servers log this error, and its stack would say nothing.
    error.stack = error.message;
    this.#controller?.error(error);
  }

  #advance(): void {
    if (!this.#isReaderWaiting) return;
    const { budget, slot } = this.#options;
    if (this.#sentBytes < this.#frame.length) {
      budget.hold(this, this.#frame.length);
      // The piece is a copy, so that a connection which still holds it does not keep the whole frame alive.
      const piece = this.#frame.slice(this.#sentBytes, this.#sentBytes + PIECE_BYTES);
      this.#sentBytes += piece.length;
      this.#send(piece);
    } else if (slot.signal.aborted || !this.#frames) {
      this.cancel();
      this.#controller?.close();
    } else if (!this.#isMakingFrame) {
      budget.release(this);
      this.#frame = NOTHING;
      void this.#makeFrame(this.#frames);
    }
  }

  #send(piece: Uint8Array): void {
    this.#isReaderWaiting = false;
    this.#stall.refresh();
    this.#controller?.enqueue(piece);
  }

  async #makeFrame(frames: AsyncIterator<string>): Promise<void> {
    const { slot, budget, toHttpError } = this.#options;
    this.#isMakingFrame = true;
    const { done, value = '' } = await frames.next().catch((error) => ({
      done: true,
      value: slot.signal.aborted ? '' : this.#source.failed(toHttpError(error)),
    }));
    this.#isMakingFrame = false;
    if (slot.signal.aborted) return;
    this.#frame = encoder.encode(value);
    this.#sentBytes = 0;
    budget.hold(this, this.#frame.length);
    if (done) slot.release();
    else this.#advance();
  }
}
