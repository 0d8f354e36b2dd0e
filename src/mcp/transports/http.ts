import {
  isJSONRPCNotification,
  isJSONRPCRequest,
  type JSONRPCMessage,
  StreamableHTTPClientTransport,
  type TransportSendOptions,
} from '@modelcontextprotocol/client';
import { McpFailure } from '../failure.js';
import type { HttpEndpoint } from '../target.js';
import { waitAtMost } from '../wait-at-most.js';
import { authenticatedFetch, type Fetch, opensStream, type TokenProvider } from './http-auth.js';
import { failureFromHttpError, jsonRpcErrorIn } from './http-failures.js';
import type { McpTransport, TransportEvents } from './transport.js';

const FAREWELL_MS = 1000;

/** A server reached over Streamable HTTP. */
export class HttpTransport implements McpTransport {
  onmessage: McpTransport['onmessage'];
  onclose: McpTransport['onclose'];
  /** Tells the SDK that under the current revision a request is cancelled by hanging up. */
  readonly hasPerRequestStream = true;
  readonly #transport: StreamableHTTPClientTransport;
  readonly #events: TransportEvents;
  /** The requests that are still unanswered, by id. */
  readonly #exchanges = new Map<unknown, { answered(): void; hangUp(): void }>();
  #listening = false;
  #closing: Promise<void> | undefined;

  constructor(target: HttpEndpoint, events: TransportEvents, tokens: TokenProvider | undefined) {
    const { url, fetch } = authenticatedFetch(target);
    this.#events = events;
    this.#transport = new StreamableHTTPClientTransport(url, {
      authProvider: tokens,
      fetch: (input, init) => (opensStream(init) ? this.#listen(fetch, input, init) : fetch(input, init)),
    });
    this.#transport.onclose = () => this.onclose?.();
    this.#transport.onmessage = (message) => {
      this.onmessage?.(message);
      if (!('method' in message)) this.#exchanges.get(message.id)?.answered();
    };
  }

  start(): Promise<void> {
    return this.#closing ? Promise.reject(new McpFailure('was closed')) : this.#transport.start();
  }

  setProtocolVersion(version: string): void {
    this.#transport.setProtocolVersion(version);
  }

  async send(message: JSONRPCMessage, options: TransportSendOptions = {}): Promise<void> {
    const inSession = this.#transport.sessionId !== undefined;
    try {
      await (isJSONRPCRequest(message)
        ? this.#exchange(message, message.id, options)
        : this.#transport.send(message));
    } catch (error) {
      const answer = inSession ? undefined : jsonRpcErrorIn(error, message);
      if (answer) return this.onmessage?.(answer);
      const fault = failureFromHttpError(error, inSession);
      if (fault.unsent) this.#events.lost();
      throw fault;
    } finally {
      // A server never answers a cancelled request, so its socket would stay open.
      if (isJSONRPCNotification(message) && message.method === 'notifications/cancelled') {
        this.#exchanges.get(message.params?.requestId)?.hangUp();
      }
    }
  }

  close(): Promise<void> {
    this.#closing ??= waitAtMost(FAREWELL_MS, this.#transport.terminateSession())
      .catch(() => undefined)
      .then(() => this.#transport.close());
    return this.#closing;
  }

  /** Rejects when the reply's stream ends with no answer in it, where the SDK would wait for ever. */
  #exchange(
    request: JSONRPCMessage,
    id: unknown,
    { headers, requestSignal }: TransportSendOptions,
  ): Promise<void> {
    const socket = new AbortController();
    return new Promise<void>((answered, reject) => {
      const hangUp = () => {
        answered();
        socket.abort();
      };
      this.#exchanges.set(id, { answered, hangUp });
      requestSignal?.addEventListener('abort', hangUp, { once: true });
      const onRequestStreamEnd = () => reject(new McpFailure('closed the connection before it answered'));
      this.#transport
        .send(request, { headers, requestSignal: socket.signal, onRequestStreamEnd })
        .catch(reject);
    }).finally(() => this.#exchanges.delete(id));
  }

  /** Opens the stream of notifications. Any that were sent while it was broken have been missed. */
  async #listen(fetch: Fetch, input: string | URL, init?: RequestInit): Promise<Response> {
    const reopening = this.#listening;
    try {
      const response = await fetch(input, init);
      this.#listening ||= response.ok;
      if (reopening && response.ok) this.#events.changed();
      if (reopening && response.status >= 400) this.#events.lost();
      return response;
    } catch (error) {
      if (reopening) this.#events.lost();
      throw error;
    }
  }
}
