import { McpFailure } from '../failure.js';
import type { ConnectionConfig } from '../options.js';
import { createTokenProvider, type TokenProvider } from '../transports/http-auth.js';
import { waitAtMost } from '../wait-at-most.js';
import { connectStrategies, failureToReport } from './connect-strategies.js';
import { McpConnection, type ServerListing } from './connection.js';

export interface ListedConnection {
  connection: McpConnection;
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
  readonly #connections = new Set<McpConnection>();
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
      const connection: McpConnection = new McpConnection(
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

  async #listOn(connection: McpConnection, deadline: number): Promise<ListedConnection> {
    this.#ready = { connection, listing: await connection.list(deadline) };
    return this.#ready;
  }
}
