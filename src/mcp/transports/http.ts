import {
  isJSONRPCNotification,
  isJSONRPCRequest,
  type JSONRPCMessage,
  StreamableHTTPClientTransport,
  type TransportSendOptions,
} from '@modelcontextprotocol/client';
import { redactJson } from '../../agent/types/redact-json.js';
import type { HttpEndpoint } from '../endpoint.js';
import { McpFailure } from '../failure.js';
import { waitAtMost } from '../wait-at-most.js';
import { authenticatedFetch, type Fetch, opensStream, type TokenProvider } from './http-auth.js';
import { failureFromHttpError, jsonRpcErrorIn } from './http-failures.js';
import { withMessageLimit } from './message-limit.js';
import type { McpTransport, TransportEvents } from './transport.js';

/** How long `close` waits for the server to end the session. */
const TERMINATE_TIMEOUT_MS = 1000;

/** Reaches a server over Streamable HTTP. */
export class HttpTransport implements McpTransport {
  onmessage: McpTransport['onmessage'];
  onclose: McpTransport['onclose'];
  /** Tells the SDK that, from revision 2026-07-28, a request is cancelled by closing its stream. */
  readonly hasPerRequestStream = true;
  readonly #sdkTransport: StreamableHTTPClientTransport;
  readonly #events: TransportEvents;
  /** The requests that are still unanswered, by id. */
  readonly #pendingRequests = new Map<
    unknown,
    { answered(): void; abort(): void; fail(why: McpFailure): void }
  >();
  #listening = false;
  #endReason: McpFailure | undefined;
  #closing: Promise<void> | undefined;

  constructor(endpoint: HttpEndpoint, events: TransportEvents, tokens: TokenProvider | undefined) {
    const { url, fetch } = authenticatedFetch(endpoint);
    this.#events = events;
    this.#sdkTransport = new StreamableHTTPClientTransport(url, {
      authProvider: tokens,
      fetch: async (input, init) => {
        const response = await (opensStream(init) ? this.#listen(fetch, input, init) : fetch(input, init));
        const staysOpen =
          opensStream(init) || new Headers(init?.headers).get('mcp-method') === 'subscriptions/listen';
        return withMessageLimit(response, staysOpen, (failure) => this.#refuseReply(init?.body, failure));
      },
    });
    this.#sdkTransport.onclose = () => this.onclose?.();
    this.#sdkTransport.onmessage = (message) => {
      this.onmessage?.(redactJson(message, endpoint.user?.secrets ?? []));
      if (!('method' in message)) this.#pendingRequests.get(message.id)?.answered();
    };
  }

  start(): Promise<void> {
    return this.#closing ? Promise.reject(new McpFailure('was closed')) : this.#sdkTransport.start();
  }

  setProtocolVersion(version: string): void {
    this.#sdkTransport.setProtocolVersion(version);
  }

  async send(message: JSONRPCMessage, options: TransportSendOptions = {}): Promise<void> {
    const inSession = this.#sdkTransport.sessionId !== undefined;
    try {
      await (isJSONRPCRequest(message)
        ? this.#sendAndAwaitAnswer(message, message.id, options)
        : this.#sdkTransport.send(message));
    } catch (error) {
      const answer = inSession ? undefined : jsonRpcErrorIn(error, message);
      if (answer) return this.onmessage?.(answer);
      const failure = failureFromHttpError(error, inSession);
      if (failure.unsent) this.#events.lost();
      throw failure;
    } finally {
      // A server never answers a cancelled request, so its socket would stay open.
      if (isJSONRPCNotification(message) && message.method === 'notifications/cancelled') {
        this.#pendingRequests.get(message.params?.requestId)?.abort();
      }
    }
  }

  explain(failure: McpFailure): McpFailure {
    return failure.unsent ? failure : (this.#endReason ?? failure);
  }

  close(): Promise<void> {
    this.#closing ??= waitAtMost(TERMINATE_TIMEOUT_MS, this.#sdkTransport.terminateSession())
      .catch(() => undefined)
      .then(() => this.#sdkTransport.close());
    return this.#closing;
  }

  /**
   * Sends a request and waits for its answer. Rejects if the reply's stream ends with no answer, in which
   * case the SDK would wait for ever.
   */
  #sendAndAwaitAnswer(
    request: JSONRPCMessage,
    id: unknown,
    { headers, requestSignal }: TransportSendOptions,
  ): Promise<void> {
    const socket = new AbortController();
    return new Promise<void>((answered, reject) => {
      const abort = () => {
        answered();
        socket.abort();
      };
      const fail = (why: McpFailure) => {
        reject(why);
        socket.abort();
      };
      this.#pendingRequests.set(id, { answered, abort, fail });
      requestSignal?.addEventListener('abort', abort, { once: true });
      const onRequestStreamEnd = () => reject(new McpFailure('closed the connection before it answered'));
      this.#sdkTransport
        .send(request, { headers, requestSignal: socket.signal, onRequestStreamEnd })
        .catch(reject);
    }).finally(() => this.#pendingRequests.delete(id));
  }

  /** Fails the request whose body is `sent`. If no request is waiting for the reply, the whole connection ends. */
  #refuseReply(sent: unknown, failure: McpFailure): void {
    const isMessage = typeof sent === 'string' && sent.startsWith('{');
    const request = isMessage ? this.#pendingRequests.get(JSON.parse(sent).id) : undefined;
    if (request) {
      request.fail(failure);
      return;
    }
    this.#endReason ??= failure;
    this.#events.lost();
    void this.close();
  }

  /**
   * Opens the stream of notifications. Notifications sent while the stream was broken are lost, so a reopened
   * stream counts as a change of the tools.
   */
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
