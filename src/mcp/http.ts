import {
  InsufficientScopeError,
  isJSONRPCNotification,
  isJSONRPCRequest,
  type JSONRPCMessage,
  SdkHttpError,
  StreamableHTTPClientTransport,
} from '@modelcontextprotocol/client';
import { messageOf } from '../agent/errors.js';
import { within } from './deadline.js';
import { Fault, type Link, type LinkEvents } from './link.js';
import type { HttpTarget } from './options.js';
import { basicCredentials } from './secrets.js';

const FAREWELL_MS = 1000;
const RETRYABLE_STATUSES = [408, 409, 429];
const NEVER_CONNECTED = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'UND_ERR_CONNECT_TIMEOUT'];

/** A server reached over Streamable HTTP. */
export class HttpLink implements Link {
  onmessage: Link['onmessage'];
  onclose: Link['onclose'];
  readonly #transport: StreamableHTTPClientTransport;
  readonly #events: LinkEvents;
  /** The requests that are still unanswered, by id. */
  readonly #exchanges = new Map<unknown, { answered(): void; hangUp(): void }>();
  #listening = false;
  #closing: Promise<void> | undefined;

  constructor(target: HttpTarget, events: LinkEvents) {
    const headers = new Headers(target.headers);
    const credentials = basicCredentials(target.url);
    if (credentials && !headers.has('authorization')) headers.set('authorization', `Basic ${credentials}`);
    // fetch refuses a URL that holds credentials.
    const url = Object.assign(new URL(target.url), { username: '', password: '' });
    this.#events = events;
    this.#transport = new StreamableHTTPClientTransport(url, {
      requestInit: { headers },
      fetch: (input, init) =>
        init?.method === 'GET' ? this.#listen(input, init) : patientFetch(input, init),
    });
    this.#transport.onclose = () => this.onclose?.();
    this.#transport.onmessage = (message) => {
      this.onmessage?.(message);
      if (!('method' in message)) this.#exchanges.get(message.id)?.answered();
    };
  }

  start(): Promise<void> {
    return this.#closing ? Promise.reject(new Fault('was closed')) : this.#transport.start();
  }

  setProtocolVersion(version: string): void {
    this.#transport.setProtocolVersion(version);
  }

  async send(message: JSONRPCMessage): Promise<void> {
    const inSession = this.#transport.sessionId !== undefined;
    try {
      await (isJSONRPCRequest(message) ? this.#exchange(message, message.id) : this.#transport.send(message));
    } catch (error) {
      const fault = toFault(error, inSession);
      if (fault.unsent) this.#events.lost();
      throw fault;
    } finally {
      // A server never answers a cancelled request, so its socket would stay open.
      if (isJSONRPCNotification(message) && message.method === 'notifications/cancelled') {
        this.#exchanges.get(message.params?.requestId)?.hangUp();
      }
    }
  }

  explain(fault: Fault): Fault {
    return fault;
  }

  close(): Promise<void> {
    this.#closing ??= within(FAREWELL_MS, this.#transport.terminateSession())
      .catch(() => undefined)
      .then(() => this.#transport.close());
    return this.#closing;
  }

  /** Rejects when the reply's stream ends with no answer in it, where the SDK would wait for ever. */
  #exchange(request: JSONRPCMessage, id: unknown): Promise<void> {
    const socket = new AbortController();
    return new Promise<void>((answered, reject) => {
      const hangUp = () => {
        answered();
        socket.abort();
      };
      this.#exchanges.set(id, { answered, hangUp });
      const onRequestStreamEnd = () => reject(new Fault('closed the connection before it answered'));
      this.#transport.send(request, { requestSignal: socket.signal, onRequestStreamEnd }).catch(reject);
    }).finally(() => this.#exchanges.delete(id));
  }

  /** Opens the stream of notifications. Any that were sent while it was broken have been missed. */
  async #listen(input: string | URL, init: RequestInit): Promise<Response> {
    const reopening = this.#listening;
    try {
      const response = await patientFetch(input, init);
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

interface Dispatcher {
  dispatch(options: object, handler: unknown): boolean;
}

/** fetch gives up after five silent minutes, but only a tool's policy may end its call. */
function patientFetch(input: string | URL, init: RequestInit | undefined): Promise<Response> {
  const dispatcher: Dispatcher = {
    dispatch(options, handler) {
      // Going through the process's own dispatcher keeps its proxy and TLS settings.
      const shared: Dispatcher = Reflect.get(globalThis, Symbol.for('undici.globalDispatcher.1'));
      return shared.dispatch({ ...options, headersTimeout: 0, bodyTimeout: 0 }, handler);
    },
  };
  return fetch(input, { ...init, dispatcher: dispatcher as RequestInit['dispatcher'] });
}

function toFault(error: unknown, inSession: boolean): Fault {
  if (error instanceof Fault) return error;
  if (error instanceof InsufficientScopeError) return statusFault(403, '', inSession);
  if (error instanceof SdkHttpError)
    return statusFault(error.status, String(error.data.text ?? ''), inSession);
  const cause = (error as { cause?: NodeJS.ErrnoException } | undefined)?.cause;
  if (NEVER_CONNECTED.includes(cause?.code ?? '')) {
    return new Fault(`could not be reached (${cause?.code})`, { unsent: true });
  }
  // The parser quotes the start of the body, cut where redaction would not recognize a secret.
  if (error instanceof SyntaxError) return new Fault('answered with something that is not JSON');
  return new Fault(`gave no usable answer: ${messageOf(cause ?? error)}`);
}

function statusFault(status: number, body: string, inSession: boolean): Fault {
  // The protocol says 404 for a session that has ended. Many servers say 400.
  if (inSession && (status === 404 || (status === 400 && /session|not initialized/i.test(body)))) {
    return new Fault(`no longer knows the session (HTTP ${status})`, { unsent: true });
  }
  // A refusal's body is left out, as it tends to quote part of the key.
  if (status === 401 || status === 403) {
    return new Fault(`refused access (HTTP ${status}). Check the credentials in headers`, {
      retryable: false,
    });
  }
  const retryable = status >= 500 || RETRYABLE_STATUSES.includes(status);
  return new Fault(`answered HTTP ${status}${body.trim() && `: ${body.trim()}`}`, { retryable });
}
