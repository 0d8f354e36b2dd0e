import { McpFailure } from '../failure.js';

/** The largest message that a server may send, on any transport. */
export const MAX_MESSAGE_BYTES = 128 * 2 ** 20;

const END_OF_EVENT = /\n\r?\n|\r\r/;

export function messageTooLarge(): McpFailure {
  return new McpFailure(`sent a message of more than ${MAX_MESSAGE_BYTES / 2 ** 20} MiB`, {
    retryable: false,
  });
}

/**
 * Returns the response with a body that fails, and closes its connection, once it is over the limit. The SDK would
 * treat that as a broken connection and open another, so `onTooLarge` is called first.
 *
 * @param staysOpen Whether a stream was asked for that lasts as long as the session. The limit then applies to each
 *   of its events.
 */
export function withMessageLimit(
  response: Response,
  staysOpen: boolean,
  onTooLarge: (failure: McpFailure) => void,
): Response {
  if (!response.body) return response;
  const isPerEvent = staysOpen && response.ok;
  let size = 0;
  let tail = '';
  const limit = new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, controller) {
      size += chunk.length;
      if (size > MAX_MESSAGE_BYTES) {
        const failure = messageTooLarge();
        onTooLarge(failure);
        throw failure;
      }
      if (isPerEvent) {
        const text = tail + Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length).toString('latin1');
        if (END_OF_EVENT.test(text)) size = 0;
        tail = text.slice(-2);
      }
      controller.enqueue(chunk);
    },
  });
  const { url, redirected } = response;
  return Object.defineProperties(new Response(response.body.pipeThrough(limit), response), {
    url: { value: url },
    redirected: { value: redirected },
  });
}
