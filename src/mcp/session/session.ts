import { type ClientOptions, ProtocolErrorCode } from '@modelcontextprotocol/client';
import { McpFailure } from '../failure.js';
import type { ConnectionConfig } from '../options.js';
import { createTokenProvider, type TokenProvider } from '../transports/http-auth.js';
import { waitAtMost } from '../wait-at-most.js';
import { Connection, type ServerListing } from './connection.js';

export interface ListedConnection {
  connection: Connection;
  listing: ServerListing;
}

/** The state of an optional server whose tools could not be listed. */
interface Outage {
  failure: McpFailure;
  /** How long to wait after this failure before the next attempt. */
  backoffMs: number;
  retryAt: number;
  /** Resolves when the latest attempt has ended, or has been waited for long enough. */
  probe?: Promise<unknown>;
}

export const WORKER_STOPPING = 'was disconnected, because the worker is stopping';
const FIRST_BACKOFF_MS = 1000;
const MAX_BACKOFF_MS = 60_000;
const LONGEST_PROBE_WAIT_MS = 2000;

/**
 * Keeps one open connection to a server, with the server's listing. It lists again when the listing is stale,
 * and reconnects when the connection has been retired.
 */
export class Session {
  readonly #connectionConfig: ConnectionConfig;
  readonly #tokenProvider: TokenProvider | undefined;
  /** The current connection, and earlier ones that are still finishing calls or closing. */
  readonly #connections = new Set<Connection>();
  #ready: ListedConnection | undefined;
  #loading: Promise<ListedConnection> | undefined;
  #outage: Outage | undefined;
  #closed = false;

  constructor(connectionConfig: ConnectionConfig) {
    const { endpoint } = connectionConfig;
    this.#connectionConfig = connectionConfig;
    this.#tokenProvider =
      endpoint.kind === 'http' && endpoint.auth ? createTokenProvider(endpoint.auth) : undefined;
  }

  /**
   * Returns a connection with a fresh listing, or rejects with an `McpFailure`. It takes no abort signal,
   * because concurrent callers share one attempt.
   */
  ready(): Promise<ListedConnection> {
    if (this.#loading) return this.#loading;
    const ready = this.#ready;
    if (ready && !ready.connection.retired && !ready.connection.stale) return Promise.resolve(ready);
    this.#loading = this.#load().finally(() => {
      this.#loading = undefined;
    });
    return this.#loading;
  }

  /**
   * Like `ready`, for an optional server. Only the first failure costs the whole `listTimeout`. Later
   * attempts are waited for briefly, and continue in the background.
   */
  async readyUnlessDown(): Promise<ListedConnection> {
    const outage = this.#outage;
    if (outage && Date.now() >= outage.retryAt) {
      outage.retryAt = Number.POSITIVE_INFINITY;
      const wait = Math.min(LONGEST_PROBE_WAIT_MS, this.#connectionConfig.listTimeout / 4);
      const backoffMs = Math.min(outage.backoffMs * 2, MAX_BACKOFF_MS);
      outage.probe = waitAtMost(wait, Promise.allSettled([this.#attempt(backoffMs)]));
    }
    await outage?.probe;
    if (this.#outage) throw this.#outage.failure;
    return this.#attempt(FIRST_BACKOFF_MS);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#connections].map((connection) => connection.close()));
  }

  async #attempt(backoffMs: number): Promise<ListedConnection> {
    try {
      const ready = await this.ready();
      this.#outage = undefined;
      return ready;
    } catch (error) {
      if (error instanceof McpFailure)
        this.#outage = { failure: error, backoffMs, retryAt: Date.now() + backoffMs };
      throw error;
    }
  }

  async #load(): Promise<ListedConnection> {
    const deadline = Date.now() + this.#connectionConfig.listTimeout;
    const current = this.#ready?.connection;
    if (current && !current.retired) {
      try {
        return await this.#listOn(current, deadline);
      } catch (error) {
        if (!(error instanceof McpFailure && error.unsent)) throw error;
      }
    }
    const failures: McpFailure[] = [];
    for (const strategy of connectStrategies(this.#connectionConfig)) {
      const last = failures.at(-1);
      if (last && !strategy.shouldTryAfter?.(last)) continue;
      if (this.#closed) throw new McpFailure(WORKER_STOPPING);
      const connection: Connection = new Connection(
        this.#connectionConfig,
        strategy,
        this.#tokenProvider,
        () => this.#connections.delete(connection),
      );
      this.#connections.add(connection);
      try {
        return await this.#listOn(connection, deadline);
      } catch (error) {
        if (!(error instanceof McpFailure) || connection.opened || connection.listTimedOut) throw error;
        failures.push(error);
      }
    }
    throw failureToReport(failures);
  }

  async #listOn(connection: Connection, deadline: number): Promise<ListedConnection> {
    this.#ready = { connection, listing: await connection.list(deadline) };
    return this.#ready;
  }
}

/** One way to open a connection: a transport, and a mode of version negotiation. */
export interface ConnectStrategy {
  negotiation: ClientOptions['versionNegotiation'];
  sse?: boolean;
  /** Whether this strategy is worth trying, given how the previous strategy failed. */
  shouldTryAfter?(failure: McpFailure): boolean;
}

const LONGEST_PROBE_MS = 5000;
const NOT_STREAMABLE = [400, 404, 405];
const AUTO = { mode: 'auto' } as const;
const LEGACY = { mode: 'legacy' } as const;

/**
 * Lists the strategies for a server in the order in which they are tried, the newest revision and transport
 * first.
 */
export function connectStrategies({ endpoint, listTimeout }: ConnectionConfig): ConnectStrategy[] {
  if (endpoint.kind === 'stdio') {
    const needsNewRevision = ({ code }: McpFailure) => code === ProtocolErrorCode.UnsupportedProtocolVersion;
    return [
      // Some old servers ignore a request that comes before `initialize`.
      { negotiation: { ...AUTO, probe: { timeoutMs: Math.min(LONGEST_PROBE_MS, listTimeout / 3) } } },
      // Other old servers exit when they get such a request.
      { negotiation: LEGACY, shouldTryAfter: (failure) => failure.retryable && !needsNewRevision(failure) },
      // A new server that was slow to start has been mistaken for an old server, and has rejected the old
      // handshake.
      { negotiation: AUTO, shouldTryAfter: needsNewRevision },
    ];
  }
  if (endpoint.transport === 'sse') return [{ negotiation: LEGACY, sse: true }];
  return [
    { negotiation: AUTO },
    { negotiation: LEGACY, shouldTryAfter: ({ unsent }) => !unsent },
    {
      negotiation: LEGACY,
      sse: true,
      shouldTryAfter: ({ status = 0 }) => endpoint.transport === undefined && NOT_STREAMABLE.includes(status),
    },
  ];
}

/**
 * Chooses the failure to report when every strategy has failed. Denied access comes first. Next comes a
 * retryable failure, which a permanent failure of another strategy must not hide.
 */
export function failureToReport(failures: McpFailure[]): McpFailure | undefined {
  return (
    failures.find(({ unsent, retryable }) => unsent && !retryable) ??
    failures.find(({ retryable }) => retryable) ??
    // The first strategy's failure may only mean that the server is old.
    failures[1] ??
    failures[0]
  );
}
