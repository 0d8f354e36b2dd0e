import {
  type CallToolRequestParams,
  Client,
  ProtocolError,
  ProtocolErrorCode,
  type RequestOptions,
  type Tool,
  UrlElicitationRequiredError,
} from '@modelcontextprotocol/client';
import { z } from 'zod';
import { unlessAborted } from '../../agent/types/abort.js';
import { messageOf } from '../../agent/types/errors.js';
import type { Fields } from '../../agent/types/json-fields.js';
import { clip, redact } from '../../agent/types/text.js';
import { McpFailure } from '../failure.js';
import type { ConnectionConfig } from '../options.js';
import { endpointSecrets } from '../secrets.js';
import { HttpTransport } from '../transports/http.js';
import type { TokenProvider } from '../transports/http-auth.js';
import { SseTransport } from '../transports/sse.js';
import { StdioTransport } from '../transports/stdio.js';
import type { McpTransport } from '../transports/transport.js';
import { waitAtMost } from '../wait-at-most.js';
import { allPages } from './all-pages.js';
import type { ConnectStrategy } from './connect-strategies.js';

export interface McpRequest {
  method: string;
  params: Fields;
  /**
   * The tool's schema, for a tool call. From revision 2026-07-28, the arguments that the schema marks are
   * repeated in HTTP headers.
   */
  inputSchema?: Fields;
}

/** The run on whose behalf a request is sent. */
export interface McpCaller {
  signal: AbortSignal;
  onprogress?: RequestOptions['onprogress'];
  /** Answers a request that the server sends while this request is in flight. */
  answer(request: unknown, signal: AbortSignal): Promise<Fields>;
}

/** The tools, instructions and capabilities that a server has listed. */
export interface ServerListing {
  tools: unknown[];
  instructions: string | undefined;
  hasResources: boolean;
}

/** A server from before revision 2026-07-28 will not continue until a person has visited some web pages. */
export class UrlElicitationRequired extends McpFailure {
  readonly visits: unknown[];

  constructor(visits: unknown[]) {
    super('needs a person to visit a web page, which takes the elicitation option', { retryable: false });
    this.visits = visits;
  }
}

/** The longest that a timer can wait. It replaces the SDK's default timeout of one minute. */
const NO_TIMEOUT = 2 ** 31 - 1;
const MAX_FAILURE_BYTES = 2500;
const LONGEST_SUBSCRIBE_MS = 5000;
/**
 * A list of tools is cached for at least this long, because servers that ignore caching give it a lifetime of
 * 0 ms.
 */
const SHORTEST_LIST_LIFE_MS = 30_000;

// The SDK's own schemas would reject a whole page for one malformed tool, and a finished call for one
// malformed block.
const anyResult = z.looseObject({});

/**
 * One server process or HTTP session, from its handshake to its end. Its failures have their secrets
 * redacted.
 *
 * A connection that breaks is retired: it takes no new requests, and closes when the last request in flight
 * has ended. "Modern" means protocol revision 2026-07-28 or later.
 */
export class McpConnection {
  /** Whether new requests need a new connection. */
  retired = false;
  /** Whether the handshake has succeeded. */
  opened = false;
  /** Whether a listing has missed its deadline. */
  listTimedOut = false;
  readonly #connectionConfig: ConnectionConfig;
  readonly #client: Client;
  readonly #transport: McpTransport;
  readonly #secrets: string[];
  readonly #tokenProvider: TokenProvider | undefined;
  readonly #onClosed: () => void;
  #freshUntil = 0;
  #subscribed = false;
  #requestsInFlight = 0;
  #ownerRunId: string | undefined;
  #caller: McpCaller | undefined;
  #lastRequest: Promise<unknown> = Promise.resolve();

  constructor(
    connectionConfig: ConnectionConfig,
    strategy: ConnectStrategy,
    tokens: TokenProvider | undefined,
    onClosed: () => void,
  ) {
    const { endpoint, sampling, elicitation } = connectionConfig;
    const changed = () => {
      this.#freshUntil = 0;
    };
    const events = { changed, lost: () => this.#retire() };
    this.#transport =
      endpoint.kind === 'stdio'
        ? new StdioTransport(endpoint, events)
        : new (strategy.sse ? SseTransport : HttpTransport)(endpoint, events, tokens);
    this.#connectionConfig = connectionConfig;
    this.#secrets = endpointSecrets(endpoint);
    this.#tokenProvider = tokens;
    this.#onClosed = onClosed;
    const capabilities = {
      ...(sampling && { sampling: {} }),
      ...(elicitation && { elicitation: { form: {}, url: {} } }),
    };
    this.#client = new Client(
      { name: 'perdure', version: '1' },
      { capabilities, versionNegotiation: strategy.negotiation },
    );
    // On a modern connection, this call stops the SDK from validating a page of tools with its own schema.
    this.#client.acceptResultType('tools/list', 'complete');
    this.#client.setNotificationHandler('notifications/tools/list_changed', changed);
    this.#client.fallbackRequestHandler = async (request, { mcpReq }) => {
      if (this.#caller) return this.#caller.answer(request, mcpReq.signal);
      throw new ProtocolError(ProtocolErrorCode.MethodNotFound, 'This client is not taking requests.');
    };
  }

  /** Whether the tools have to be listed, for the first time or again. */
  get stale(): boolean {
    return Date.now() >= this.#freshUntil;
  }

  /**
   * Whether a run may use this connection.
   *
   * Before revision 2026-07-28, nothing ties a server's request to the call that caused it, and the request
   * may arrive after that call has ended. A connection that accepts such requests therefore belongs
   * permanently to the first run that uses it.
   */
  admits(runId: string): boolean {
    if (this.#isModern() || !(this.#connectionConfig.sampling || this.#connectionConfig.elicitation))
      return true;
    this.#ownerRunId ??= runId;
    return this.#ownerRunId === runId;
  }

  /** Connects if necessary, and lists the server's tools. */
  async list(deadline: number): Promise<ServerListing> {
    this.#requestsInFlight++;
    try {
      const listing = await waitAtMost(deadline - Date.now(), this.#connectAndList());
      if (listing) return listing;
      this.listTimedOut = true;
      throw new McpFailure(
        `did not list its tools within ${this.#connectionConfig.listTimeout} ms (listTimeout)`,
      );
    } catch (error) {
      this.retired = true;
      throw this.#toFailure(error);
    } finally {
      this.#release();
    }
  }

  /**
   * Sends the request at most once. On a connection that one run owns, requests are sent one at a time, so
   * that a request from the server belongs to exactly one call.
   */
  async request(request: McpRequest, caller: McpCaller): Promise<Fields> {
    if (this.#ownerRunId === undefined) return this.#send(request, caller);
    const before = this.#lastRequest;
    const sending = unlessAborted(caller.signal, before).then(() => {
      this.#caller = caller;
      return this.#send(request, caller).finally(() => {
        this.#caller = undefined;
      });
    });
    this.#lastRequest = Promise.allSettled([before, sending]).then(() => undefined);
    return sending;
  }

  redact(text: string): string {
    return redact(text, [this.#tokenProvider?.tokens()?.access_token, ...this.#secrets]);
  }

  async close(): Promise<void> {
    this.retired = true;
    await this.#transport.close();
    this.#onClosed();
  }

  async #send(
    { method, params, inputSchema }: McpRequest,
    { signal, onprogress }: McpCaller,
  ): Promise<Fields> {
    if (this.retired) throw this.#toFailure(new McpFailure('lost the connection', { unsent: true }));
    const options = { signal, onprogress, timeout: NO_TIMEOUT, allowInputRequired: true };
    this.#requestsInFlight++;
    try {
      if (!(inputSchema && this.#isModern() && this.#transport instanceof HttpTransport)) {
        return await this.#client.request({ method, params }, anyResult, options);
      }
      // Only `callTool` writes the headers. It is given no output schema, so it does not validate the result.
      const toolDefinition = { name: params.name, inputSchema } as Tool;
      return await this.#client.callTool(params as CallToolRequestParams, { ...options, toolDefinition });
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof UrlElicitationRequiredError) throw new UrlElicitationRequired(error.elicitations);
      throw this.#toFailure(error);
    } finally {
      this.#release();
    }
  }

  async #connectAndList(): Promise<ServerListing> {
    const client = this.#client;
    if (!this.opened) await client.connect(this.#transport, { timeout: NO_TIMEOUT });
    this.opened = true;
    const { tools, resources } = client.getServerCapabilities() ?? {};
    // This is set before the request, so that a change announced during the request is not overwritten.
    this.#freshUntil = Number.POSITIVE_INFINITY;
    if (this.#isModern() && tools?.listChanged && !this.#subscribed) await this.#subscribe();
    const fetchPage = async (params: Fields) => {
      const page = await client.request({ method: 'tools/list', params }, anyResult, { timeout: NO_TIMEOUT });
      if (this.#isModern() && !this.#subscribed) {
        const lifetimeMs = Math.max(Number(page.ttlMs) || 0, SHORTEST_LIST_LIFE_MS);
        this.#freshUntil = Math.min(this.#freshUntil, Date.now() + lifetimeMs);
      }
      return page;
    };
    return {
      tools: tools ? await allPages('tools', fetchPage) : [],
      instructions: client.getInstructions(),
      hasResources: resources !== undefined,
    };
  }

  /**
   * A modern server announces changes only to subscribers. A server that rejects the subscription is still
   * used.
   */
  async #subscribe(): Promise<void> {
    const timeout = Math.min(LONGEST_SUBSCRIBE_MS, this.#connectionConfig.listTimeout / 3);
    const subscription = await this.#client.listen({ toolsListChanged: true }, { timeout }).catch(() => {});
    this.#subscribed = subscription?.honoredFilter.toolsListChanged === true;
    void subscription?.closed.then(() => {
      if (this.#subscribed) this.#freshUntil = 0;
      this.#subscribed = false;
    });
  }

  #isModern(): boolean {
    return this.#client.getProtocolEra() === 'modern';
  }

  /** Requests in flight are left to finish, because cutting them off would make their outcome unknown. */
  #retire(): void {
    this.retired = true;
    if (this.#requestsInFlight === 0) void this.close();
  }

  #release(): void {
    this.#requestsInFlight--;
    if (this.retired) this.#retire();
  }

  #toFailure(thrown: unknown): McpFailure {
    // The SDK wraps an error that a transport throws during version negotiation.
    const error = thrown instanceof Error && thrown.cause instanceof McpFailure ? thrown.cause : thrown;
    if (error instanceof ProtocolError) {
      const message = this.redact(`answered with error ${error.code}: ${error.message}`);
      return new McpFailure(clip(message, MAX_FAILURE_BYTES), { code: error.code });
    }
    const plain = error instanceof McpFailure ? error : new McpFailure(`failed: ${messageOf(error)}`);
    const failure = this.#transport.explain?.(plain) ?? plain;
    return new McpFailure(clip(this.redact(failure.message), MAX_FAILURE_BYTES), failure);
  }
}
