import { text as joinText } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { ModelError, messageOf } from '../../../agent/types/errors.js';
import { type Fields, fieldsOf, stringOf } from '../../../agent/types/json-fields.js';
import type { ModelRequestOptions } from '../../../agent/types/model.js';
import { withoutTimeouts } from '../../../proxy/scope.js';
import type { ModelConnection } from '../../connection.js';
import {
  httpError,
  parseLeniently,
  parseReplyBody,
  unclosedStreamError,
  withUsage,
} from '../4-recover/errors.js';
import type { Adapter, WireReply } from '../adapter.js';
import { readErrorBody, replyCounter } from './reply-limits.js';
import { EventReader } from './sse.js';

/**
 * How long to wait for the body to end after the closing event. Only a body that has ended lets the
 * connection be reused.
 */
const LINGER_MS = 100;
/**
 * A read from a web stream costs several times as much as parsing the token that it brings. So a stream that trickles, and
 * that nobody watches, is read after short pauses. The last pause delays the reply's end, so a pause is at most this share
 * of the reply's time so far.
 */
const SLOW_READS = { share: 0.04, shortestMs: 20, longestMs: 150, belowBytes: 8192 };

/** Sends one body and returns the whole reply. `streamed` says whether the reply's deltas were reported. */
export async function exchange(
  adapter: Adapter,
  connection: ModelConnection,
  body: Fields,
  { signal, idleTimeoutMs, onDelta, mayReadSlowly }: ModelRequestOptions,
): Promise<{ reply: WireReply; streamed: boolean }> {
  signal.throwIfAborted();
  const socket = new AbortController();
  const closeSocket = () => socket.abort();
  signal.addEventListener('abort', closeSocket);

  let failure: ModelError | undefined;
  const onIdleTimeout = () => {
    failure = new ModelError(`was silent for ${idleTimeoutMs} ms.`, { retryable: true });
    closeSocket();
  };
  let timer = body.stream ? setTimeout(onIdleTimeout, Math.min(idleTimeoutMs, 2 ** 31 - 1)) : undefined;
  const connectionError = (error: unknown) => {
    failure ??= new ModelError(
      `failed on its connection to ${new URL(connection.baseUrl).host}: ${rootCause(error)}`,
      { retryable: true, transportFault: 'connection' },
    );
    return failure;
  };

  /**
   * Yields what `split` makes of each piece of the body's text, and then of its end. This runs for every token, and each
   * further layer of generators would cost several promises there.
   */
  async function* readBody(response: Response, split: (text?: string) => string[]): AsyncGenerator<string> {
    const decoder = new TextDecoder();
    const countBytes = replyCounter('bytes');
    const reader = response.body?.getReader();
    const startedAt = performance.now();
    try {
      for (let isDone = !reader; !isDone; ) {
        const bytes: Uint8Array | undefined = (await reader?.read())?.value;
        isDone = !bytes;
        timer?.refresh();
        countBytes(bytes?.length ?? 0);
        for (const piece of split(bytes && decoder.decode(bytes, { stream: true }))) yield piece;
        if (bytes && bytes.length < SLOW_READS.belowBytes && mayReadSlowly?.()) {
          const shareMs = (performance.now() - startedAt) * SLOW_READS.share;
          const pauseMs = Math.min(shareMs, SLOW_READS.longestMs, idleTimeoutMs / 4);
          if (pauseMs >= SLOW_READS.shortestMs) await sleep(pauseMs);
        }
      }
    } catch (error) {
      throw error instanceof ModelError ? error : connectionError(error);
    } finally {
      reader?.releaseLock();
    }
  }

  // Errors are built in this `fetch`, beneath the SDK, because the SDK drops the details that it does not
  // expect.
  const fetchOnce: typeof fetch = async (url, init) => {
    // A redirect would carry the custom headers to another host.
    const options = { ...init, ...withoutTimeouts(), signal: socket.signal, redirect: 'manual' as const };
    const response = await fetch(url, options).catch((error) => Promise.reject(connectionError(error)));
    timer?.refresh();
    if (response.ok) return response;
    failure = await readErrorBody(response).then(
      (text) => httpError(response.status, response.headers, text),
      (tooLarge: ModelError) => tooLarge,
    );
    throw failure;
  };

  // A reply that fails may already have reported its usage, so the last text with usage in it is remembered.
  let lastWithUsage = '';
  const rememberUsage = (text: string) => {
    if (/"usage":\s*\{/.test(text)) lastWithUsage = text;
    return text;
  };
  function eventsOf(response: Response): AsyncGenerator<string> {
    const events = new EventReader();
    const countEvents = replyCounter('events');
    return readBody(response, (text) => {
      const found = text === undefined ? events.end() : events.add(text);
      countEvents(found.length);
      return found.map(rememberUsage);
    });
  }

  try {
    const response = await adapter.send(body, connection, fetchOnce).catch((error) => {
      throw failure ?? new ModelError(`could not be asked: ${messageOf(error)}`, { retryable: false });
    });
    const type = response.headers.get('content-type') ?? '';
    const streamed = type.includes('event-stream') || (body.stream === true && !/json|html/.test(type));
    if (!streamed)
      return {
        reply: adapter.read(
          parseReplyBody(rememberUsage(await joinText(readBody(response, (text = '') => [text])))),
        ),
        streamed,
      };

    const reply = await adapter.assemble(
      eventsOf(response),
      (delta) => {
        signal.throwIfAborted();
        onDelta(delta);
      },
      stringOf(body.model),
    );
    if (!reply) throw unclosedStreamError();
    clearTimeout(timer);
    timer = setTimeout(closeSocket, LINGER_MS);
    await response.body?.pipeTo(new WritableStream(), { signal: socket.signal }).catch(() => {});
    return { reply: adapter.read(reply), streamed };
  } catch (error) {
    throw error instanceof ModelError
      ? withUsage(error, adapter.usageIn(fieldsOf(parseLeniently(lastWithUsage))))
      : error;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', closeSocket);
    closeSocket();
  }
}

function rootCause(error: unknown): string {
  const { cause, code, message } = fieldsOf(error);
  return cause instanceof Error ? rootCause(cause) : messageOf(message || code || error);
}
