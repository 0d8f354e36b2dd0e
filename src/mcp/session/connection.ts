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
import { clip, redact } from '../../agent/types/text.js';
import { McpFailure } from '../failure.js';
import type { Endpoint } from '../options.js';
import { secretsOf } from '../secrets.js';
import { HttpTransport } from '../transports/http.js';
import type { TokenProvider } from '../transports/http-auth.js';
import { SseTransport } from '../transports/sse.js';
import { StdioTransport } from '../transports/stdio.js';
import type { McpTransport } from '../transports/transport.js';
import { waitAtMost } from '../wait-at-most.js';
import { allPages } from './all-pages.js';
import type { ConnectStrategy } from './session.js';

export type Fields = Record<string, unknown>;

export interface McpRequest {
  method: string;
  params: Fields;
  /** For a tool call. The current revision repeats in headers the arguments that this marks. */
  inputSchema?: Fields;
}

/** Whom a request is for. */
export interface McpCaller {
  signal: AbortSignal;
  onprogress?: RequestOptions['onprogress'];
  /** Answers what the server asks meanwhile. */
  answer(request: unknown, signal: AbortSignal): Promise<Fields>;
}

/** What a server says of itself. */
export interface ServerListing {
  tools: unknown[];
  instructions: string | undefined;
  hasResources: boolean;
}

/** An old server's refusal to go on until a person has visited some pages. */
export class UrlElicitationRequired extends McpFailure {
  readonly visits: unknown[];

  constructor(visits: unknown[]) {
    super('needs a person to visit a web page, which takes the elicitation option', { retryable: false });
    this.visits = visits;
  }
}

/** The longest that a timer can wait. It stands in for the SDK's timeout of a minute. */
const NO_TIMEOUT = 2 ** 31 - 1;
const MAX_FAULT_BYTES = 2500;
const LONGEST_SUBSCRIBE_MS = 5000;
/** Servers that give caching no thought say that their list is good for 0 ms. */
const SHORTEST_LIST_LIFE_MS = 30_000;

// The SDK's own schemas refuse a whole page for one odd tool, and a finished call for one odd block.
const anyResult = z.looseObject({});

/** One process or HTTP session, from its handshake to its end. What it throws has been redacted. */
export class Connection {
  /** Whether new requests need a new connection. */
  retired = false;
  /** Whether the handshake has succeeded. */
  opened = false;
  /** Whether a listing has missed its deadline. */
  overdue = false;
  readonly #endpoint: Endpoint;
  readonly #client: Client;
  readonly #link: McpTransport;
  readonly #secrets: string[];
  readonly #tokens: TokenProvider | undefined;
  readonly #onClosed: () => void;
  #freshUntil = 0;
  #subscribed = false;
  #requests = 0;
  #owner: string | undefined;
  #caller: McpCaller | undefined;
  #lastTurn: Promise<unknown> = Promise.resolve();

  constructor(
    endpoint: Endpoint,
    route: ConnectStrategy,
    tokens: TokenProvider | undefined,
    onClosed: () => void,
  ) {
    const { target, sampling, elicitation } = endpoint;
    const changed = () => {
      this.#freshUntil = 0;
    };
    const events = { changed, lost: () => this.#retire() };
    this.#link =
      target.kind === 'stdio'
        ? new StdioTransport(target, events)
        : new (route.sse ? SseTransport : HttpTransport)(target, events, tokens);
    this.#endpoint = endpoint;
    this.#secrets = secretsOf(target);
    this.#tokens = tokens;
    this.#onClosed = onClosed;
    const capabilities = {
      ...(sampling && { sampling: {} }),
      ...(elicitation && { elicitation: { form: {}, url: {} } }),
    };
    this.#client = new Client(
      { name: 'perdure', version: '1' },
      { capabilities, versionNegotiation: route.negotiation },
    );
    // Under the current revision, this is what keeps the SDK's schema away from the page.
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
   * Before revision 2026-07-28, nothing ties a server's request to the call that led to it, and it may come
   * after that call has ended. So a connection that takes such requests belongs for good to its first run.
   */
  admits(runId: string): boolean {
    if (this.#isModern() || !(this.#endpoint.sampling || this.#endpoint.elicitation)) return true;
    this.#owner ??= runId;
    return this.#owner === runId;
  }

  /** Connects if need be, and asks the server what it has. */
  async list(deadline: number): Promise<ServerListing> {
    this.#requests++;
    try {
      const offer = await waitAtMost(deadline - Date.now(), this.#describe());
      if (offer) return offer;
      this.overdue = true;
      throw new McpFailure(`did not list its tools within ${this.#endpoint.listTimeout} ms (listTimeout)`);
    } catch (error) {
      this.retired = true;
      throw this.#toFault(error);
    } finally {
      this.#release();
    }
  }

  /** Sends the request at most once. On a run's own connection they take turns, so that a question has one call. */
  async request(request: McpRequest, caller: McpCaller): Promise<Fields> {
    if (this.#owner === undefined) return this.#send(request, caller);
    const before = this.#lastTurn;
    const turn = unlessAborted(caller.signal, before).then(() => {
      this.#caller = caller;
      return this.#send(request, caller).finally(() => {
        this.#caller = undefined;
      });
    });
    this.#lastTurn = Promise.allSettled([before, turn]).then(() => undefined);
    return turn;
  }

  redact(text: string): string {
    return redact(text, [this.#tokens?.tokens()?.access_token, ...this.#secrets]);
  }

  async close(): Promise<void> {
    this.retired = true;
    await this.#link.close();
    this.#onClosed();
  }

  async #send(
    { method, params, inputSchema }: McpRequest,
    { signal, onprogress }: McpCaller,
  ): Promise<Fields> {
    if (this.retired) throw this.#toFault(new McpFailure('lost the connection', { unsent: true }));
    const options = { signal, onprogress, timeout: NO_TIMEOUT, allowInputRequired: true };
    this.#requests++;
    try {
      if (!(inputSchema && this.#isModern() && this.#link instanceof HttpTransport)) {
        return await this.#client.request({ method, params }, anyResult, options);
      }
      // Only `callTool` writes the headers. Given no output schema, it does not judge the result by one.
      const toolDefinition = { name: params.name, inputSchema } as Tool;
      return await this.#client.callTool(params as CallToolRequestParams, { ...options, toolDefinition });
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof UrlElicitationRequiredError) throw new UrlElicitationRequired(error.elicitations);
      throw this.#toFault(error);
    } finally {
      this.#release();
    }
  }

  async #describe(): Promise<ServerListing> {
    const client = this.#client;
    if (!this.opened) await client.connect(this.#link, { timeout: NO_TIMEOUT });
    this.opened = true;
    const { tools, resources } = client.getServerCapabilities() ?? {};
    // Set before asking, so that a change announced meanwhile is not forgotten.
    this.#freshUntil = Number.POSITIVE_INFINITY;
    if (this.#isModern() && tools?.listChanged && !this.#subscribed) await this.#subscribe();
    const fetchPage = async (params: Fields) => {
      const page = await client.request({ method: 'tools/list', params }, anyResult, { timeout: NO_TIMEOUT });
      if (this.#isModern() && !this.#subscribed) {
        const life = Math.max(Number(page.ttlMs) || 0, SHORTEST_LIST_LIFE_MS);
        this.#freshUntil = Math.min(this.#freshUntil, Date.now() + life);
      }
      return page;
    };
    return {
      tools: tools ? await allPages('tools', fetchPage) : [],
      instructions: client.getInstructions(),
      hasResources: resources !== undefined,
    };
  }

  /** The current revision announces changes only to those who ask. A server that refuses is still of use. */
  async #subscribe(): Promise<void> {
    const timeout = Math.min(LONGEST_SUBSCRIBE_MS, this.#endpoint.listTimeout / 3);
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

  /** Requests under way are left to finish: cutting them off would make their outcome unknown. */
  #retire(): void {
    this.retired = true;
    if (this.#requests === 0) void this.close();
  }

  #release(): void {
    this.#requests--;
    if (this.retired) this.#retire();
  }

  #toFault(thrown: unknown): McpFailure {
    // The SDK wraps what a link throws while the revision is being agreed.
    const error = thrown instanceof Error && thrown.cause instanceof McpFailure ? thrown.cause : thrown;
    if (error instanceof ProtocolError) {
      const message = this.redact(`answered with error ${error.code}: ${error.message}`);
      return new McpFailure(clip(message, MAX_FAULT_BYTES), { code: error.code });
    }
    const plain = error instanceof McpFailure ? error : new McpFailure(`failed: ${messageOf(error)}`);
    const fault = this.#link.explain?.(plain) ?? plain;
    return new McpFailure(clip(this.redact(fault.message), MAX_FAULT_BYTES), fault);
  }
}
