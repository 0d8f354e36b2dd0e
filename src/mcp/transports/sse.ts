import { type JSONRPCMessage, SSEClientTransport, SseError } from '@modelcontextprotocol/client';
import { unlessAborted } from '../../agent/types/abort.js';
import { McpFailure } from '../failure.js';
import type { HttpEndpoint } from '../target.js';
import { authenticatedFetch, opensStream, type TokenProvider } from './http-auth.js';
import { failureFromHttpError, failureFromStatus } from './http-failures.js';
import type { McpTransport, TransportEvents } from './transport.js';

/** A server reached over the HTTP+SSE transport of revision 2024-11-05, where a session lasts as long as its stream. */
export class SseTransport implements McpTransport {
  onmessage: McpTransport['onmessage'];
  onclose: McpTransport['onclose'];
  readonly #transport: SSEClientTransport;
  readonly #events: TransportEvents;
  readonly #closed = new AbortController();
  /** Why the stream could not be opened. The SDK keeps only the text of that. */
  #unreachable: unknown;

  constructor(target: HttpEndpoint, events: TransportEvents, tokens: TokenProvider | undefined) {
    const { url, fetch } = authenticatedFetch(target);
    this.#events = events;
    this.#transport = new SSEClientTransport(url, {
      authProvider: tokens,
      fetch: async (input, init) => {
        const response = await fetch(input, init).catch((error: unknown) => {
          if (opensStream(init)) this.#unreachable = error;
          throw error;
        });
        const isMessage = new Headers(init?.headers).get('content-type') === 'application/json';
        if (!isMessage || response.status < 400 || (tokens && response.status === 401)) return response;
        throw failureFromStatus(response.status, await response.text(), true);
      },
    });
    this.#transport.onmessage = (message) => this.onmessage?.(message);
    this.#transport.onclose = () => this.onclose?.();
  }

  async start(): Promise<void> {
    this.#closed.signal.throwIfAborted();
    await unlessAborted(this.#closed.signal, this.#transport.start()).catch((error: unknown) => {
      throw failureFromHttpError(this.#unreachable ?? error, false);
    });
    // Left alone, the stream would reopen into a new session that has had no handshake.
    this.#transport.onerror = (error) => {
      if (!(error instanceof SseError)) return;
      this.#events.lost();
      // The event source sets its timer after this handler, and only a later close clears it.
      queueMicrotask(() => void this.close());
    };
  }

  setProtocolVersion(version: string): void {
    this.#transport.setProtocolVersion(version);
  }

  async send(message: JSONRPCMessage): Promise<void> {
    await this.#transport.send(message).catch((error: unknown) => {
      const fault = failureFromHttpError(error, true);
      if (fault.unsent) this.#events.lost();
      throw fault;
    });
  }

  async close(): Promise<void> {
    if (this.#closed.signal.aborted) return;
    this.#closed.abort(new McpFailure('was closed'));
    await this.#transport.close();
  }
}
