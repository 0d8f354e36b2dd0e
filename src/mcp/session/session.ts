import type { ClientOptions } from '@modelcontextprotocol/client';
import { ProtocolErrorCode } from '@modelcontextprotocol/client';
import { McpFailure } from '../failure.js';
import type { Endpoint } from '../options.js';
import { createTokenProvider, type TokenProvider } from '../transports/http-auth.js';
import { waitAtMost } from '../wait-at-most.js';
import { Connection, type ServerListing } from './connection.js';

export interface ListedConnection {
  connection: Connection;
  offer: ServerListing;
}

/** An optional server that could not be listed. */
interface Outage {
  fault: McpFailure;
  /** How long to leave the server alone after this failure. */
  pause: number;
  retryAt: number;
  /** Settles when the latest try has ended, or has been waited for long enough. */
  probe?: Promise<unknown>;
}

export const STOPPING = 'was disconnected, because the worker is stopping';
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 60_000;
const LONGEST_PROBE_WAIT_MS = 2000;

/** Keeps one connection to a server and its offer at hand, and replaces them when they are out of date. */
export class Session {
  readonly #endpoint: Endpoint;
  readonly #tokens: TokenProvider | undefined;
  /** The current connection, and earlier ones that are still finishing calls or closing. */
  readonly #connections = new Set<Connection>();
  #ready: ListedConnection | undefined;
  #loading: Promise<ListedConnection> | undefined;
  #outage: Outage | undefined;
  #closed = false;

  constructor(endpoint: Endpoint) {
    const { target } = endpoint;
    this.#endpoint = endpoint;
    this.#tokens = target.kind === 'http' && target.auth ? createTokenProvider(target.auth) : undefined;
  }

  /** Rejects with a `Fault`. It takes no signal, because callers share the work. */
  ready(): Promise<ListedConnection> {
    if (this.#loading) return this.#loading;
    const ready = this.#ready;
    if (ready && !ready.connection.retired && !ready.connection.stale) return Promise.resolve(ready);
    this.#loading = this.#load().finally(() => {
      this.#loading = undefined;
    });
    return this.#loading;
  }

  /** As `ready`, but only the first failure costs the whole deadline. Later tries carry on in the background. */
  async readyUnlessDown(): Promise<ListedConnection> {
    const outage = this.#outage;
    if (outage && Date.now() >= outage.retryAt) {
      outage.retryAt = Number.POSITIVE_INFINITY;
      const wait = Math.min(LONGEST_PROBE_WAIT_MS, this.#endpoint.listTimeout / 4);
      const pause = Math.min(outage.pause * 2, LONGEST_PAUSE_MS);
      outage.probe = waitAtMost(wait, Promise.allSettled([this.#attempt(pause)]));
    }
    await outage?.probe;
    if (this.#outage) throw this.#outage.fault;
    return this.#attempt(FIRST_PAUSE_MS);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#connections].map((connection) => connection.close()));
  }

  async #attempt(pause: number): Promise<ListedConnection> {
    try {
      const ready = await this.ready();
      this.#outage = undefined;
      return ready;
    } catch (error) {
      if (error instanceof McpFailure) this.#outage = { fault: error, pause, retryAt: Date.now() + pause };
      throw error;
    }
  }

  async #load(): Promise<ListedConnection> {
    const deadline = Date.now() + this.#endpoint.listTimeout;
    const current = this.#ready?.connection;
    if (current && !current.retired) {
      try {
        return await this.#listOn(current, deadline);
      } catch (error) {
        if (!(error instanceof McpFailure && error.unsent)) throw error;
      }
    }
    const faults: McpFailure[] = [];
    for (const route of connectStrategies(this.#endpoint)) {
      const last = faults.at(-1);
      if (last && !route.follows?.(last)) continue;
      if (this.#closed) throw new McpFailure(STOPPING);
      const connection: Connection = new Connection(this.#endpoint, route, this.#tokens, () =>
        this.#connections.delete(connection),
      );
      this.#connections.add(connection);
      try {
        return await this.#listOn(connection, deadline);
      } catch (error) {
        if (!(error instanceof McpFailure) || connection.opened || connection.overdue) throw error;
        faults.push(error);
      }
    }
    throw failureToReport(faults);
  }

  async #listOn(connection: Connection, deadline: number): Promise<ListedConnection> {
    this.#ready = { connection, offer: await connection.list(deadline) };
    return this.#ready;
  }
}

/** One way to open a connection. */
export interface ConnectStrategy {
  negotiation: ClientOptions['versionNegotiation'];
  sse?: boolean;
  /** Whether it is worth trying, given how the route before it failed. */
  follows?(fault: McpFailure): boolean;
}

const LONGEST_PROBE_MS = 5000;
const NOT_STREAMABLE = [400, 404, 405];
const AUTO = { mode: 'auto' } as const;
const LEGACY = { mode: 'legacy' } as const;

/** The ways to reach an endpoint, with the newest revision and transport first. */
export function connectStrategies({ target, listTimeout }: Endpoint): ConnectStrategy[] {
  if (target.kind === 'stdio') {
    const newOnly = ({ code }: McpFailure) => code === ProtocolErrorCode.UnsupportedProtocolVersion;
    return [
      // Some old servers ignore a request that comes before `initialize`.
      { negotiation: { ...AUTO, probe: { timeoutMs: Math.min(LONGEST_PROBE_MS, listTimeout / 3) } } },
      // Others exit.
      { negotiation: LEGACY, follows: (fault) => fault.retryable && !newOnly(fault) },
      // And a new one that is slow to start has been taken for one that ignores it.
      { negotiation: AUTO, follows: newOnly },
    ];
  }
  if (target.transport === 'sse') return [{ negotiation: LEGACY, sse: true }];
  return [
    { negotiation: AUTO },
    { negotiation: LEGACY, follows: ({ unsent }) => !unsent },
    {
      negotiation: LEGACY,
      sse: true,
      follows: ({ status = 0 }) => target.transport === undefined && NOT_STREAMABLE.includes(status),
    },
  ];
}

/** Which failure to report when every route has failed. One that may pass must not be hidden by a refusal. */
export function failureToReport(faults: McpFailure[]): McpFailure | undefined {
  return (
    faults.find(({ unsent, retryable }) => unsent && !retryable) ??
    faults.find(({ retryable }) => retryable) ??
    // The first route's failure may say no more than that the server is an old one.
    faults[1] ??
    faults[0]
  );
}
