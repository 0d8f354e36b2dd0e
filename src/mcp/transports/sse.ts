import { type JSONRPCMessage, SSEClientTransport, SseError } from '@modelcontextprotocol/client';
import { unlessAborted } from '../../agent/types/abort.js';
import { redactJson } from '../../agent/types/redact-json.js';
import type { HttpEndpoint } from '../endpoint.js';
import { McpFailure } from '../failure.js';
import { authenticatedFetch, opensStream, type TokenProvider } from './http-auth.js';
import { failureFromHttpError, failureFromStatus } from './http-failures.js';
import { withMessageLimit } from './message-limit.js';
import type { McpTransport, TransportEvents } from './transport.js';

/**
 * Reaches a server over the HTTP+SSE transport of revision 2024-11-05. A session lasts as long as its stream.
 */
export class SseTransport implements McpTransport {
  onmessage: McpTransport['onmessage'];
  onclose: McpTransport['onclose'];
  readonly #sdkTransport: SSEClientTransport;
  readonly #events: TransportEvents;
  readonly #closed = new AbortController();
  /** The error with which the stream failed to open. The SDK passes on only its message. */
  #connectError: unknown;
  #endReason: McpFailure | undefined;

  constructor(endpoint: HttpEndpoint, events: TransportEvents, tokens: TokenProvider | undefined) {
    const { url, fetch } = authenticatedFetch(endpoint);
    this.#events = events;
    this.#sdkTransport = new SSEClientTransport(url, {
      authProvider: tokens,
      fetch: async (input, init) => {
        const unlimited = await fetch(input, init).catch((error: unknown) => {
          if (opensStream(init)) this.#connectError = error;
          throw error;
        });
        // Every reply comes on one stream, so one that is too large ends the session.
        const response = withMessageLimit(unlimited, opensStream(init), (failure) => {
          this.#endReason ??= failure;
          this.#events.lost();
          void this.close();
        });
        const isMessage = new Headers(init?.headers).get('content-type') === 'application/json';
        if (!isMessage || response.status < 400 || (tokens && response.status === 401)) return response;
        throw failureFromStatus(response.status, await response.text(), true);
      },
    });
    this.#sdkTransport.onmessage = (message) =>
      this.onmessage?.(redactJson(message, endpoint.user?.secrets ?? []));
    this.#sdkTransport.onclose = () => this.onclose?.();
  }

  async start(): Promise<void> {
    this.#closed.signal.throwIfAborted();
    await unlessAborted(this.#closed.signal, this.#sdkTransport.start()).catch((error: unknown) => {
      throw failureFromHttpError(this.#connectError ?? error, false);
    });
    // The stream is closed at its first error, or it would reconnect into a new session that has had no
    // handshake.
    this.#sdkTransport.onerror = (error) => {
      if (!(error instanceof SseError)) return;
      this.#events.lost();
      // The event source sets its reconnect timer after this handler returns, so the close has to come later.
      queueMicrotask(() => void this.close());
    };
  }

  setProtocolVersion(version: string): void {
    this.#sdkTransport.setProtocolVersion(version);
  }

  async send(message: JSONRPCMessage): Promise<void> {
    await this.#sdkTransport.send(message).catch((error: unknown) => {
      const failure = failureFromHttpError(error, true);
      if (failure.unsent) this.#events.lost();
      throw failure;
    });
  }

  explain(failure: McpFailure): McpFailure {
    return failure.unsent ? failure : (this.#endReason ?? failure);
  }

  async close(): Promise<void> {
    if (this.#closed.signal.aborted) return;
    this.#closed.abort(new McpFailure('was closed'));
    await this.#sdkTransport.close();
  }
}
