import { Connection, type Offer } from './connection.js';
import { within } from './deadline.js';
import { type Tokens, tokensFor } from './http-access.js';
import { Fault } from './link.js';
import type { Endpoint } from './options.js';
import { mostTelling, routesTo } from './routes.js';

export interface Ready {
  connection: Connection;
  offer: Offer;
}

/** An optional server that could not be listed. */
interface Outage {
  fault: Fault;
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
  readonly #tokens: Tokens | undefined;
  /** The current connection, and earlier ones that are still finishing calls or closing. */
  readonly #connections = new Set<Connection>();
  #ready: Ready | undefined;
  #loading: Promise<Ready> | undefined;
  #outage: Outage | undefined;
  #closed = false;

  constructor(endpoint: Endpoint) {
    const { target } = endpoint;
    this.#endpoint = endpoint;
    this.#tokens = target.kind === 'http' && target.auth ? tokensFor(target.auth) : undefined;
  }

  /** Rejects with a `Fault`. It takes no signal, because callers share the work. */
  ready(): Promise<Ready> {
    if (this.#loading) return this.#loading;
    const ready = this.#ready;
    if (ready && !ready.connection.retired && !ready.connection.stale) return Promise.resolve(ready);
    this.#loading = this.#load().finally(() => {
      this.#loading = undefined;
    });
    return this.#loading;
  }

  /** As `ready`, but only the first failure costs the whole deadline. Later tries carry on in the background. */
  async readyUnlessDown(): Promise<Ready> {
    const outage = this.#outage;
    if (outage && Date.now() >= outage.retryAt) {
      outage.retryAt = Number.POSITIVE_INFINITY;
      const wait = Math.min(LONGEST_PROBE_WAIT_MS, this.#endpoint.listTimeout / 4);
      const pause = Math.min(outage.pause * 2, LONGEST_PAUSE_MS);
      outage.probe = within(wait, Promise.allSettled([this.#attempt(pause)]));
    }
    await outage?.probe;
    if (this.#outage) throw this.#outage.fault;
    return this.#attempt(FIRST_PAUSE_MS);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#connections].map((connection) => connection.close()));
  }

  async #attempt(pause: number): Promise<Ready> {
    try {
      const ready = await this.ready();
      this.#outage = undefined;
      return ready;
    } catch (error) {
      if (error instanceof Fault) this.#outage = { fault: error, pause, retryAt: Date.now() + pause };
      throw error;
    }
  }

  async #load(): Promise<Ready> {
    const deadline = Date.now() + this.#endpoint.listTimeout;
    const current = this.#ready?.connection;
    if (current && !current.retired) {
      try {
        return await this.#listOn(current, deadline);
      } catch (error) {
        if (!(error instanceof Fault && error.unsent)) throw error;
      }
    }
    const faults: Fault[] = [];
    for (const route of routesTo(this.#endpoint)) {
      const last = faults.at(-1);
      if (last && !route.follows?.(last)) continue;
      if (this.#closed) throw new Fault(STOPPING);
      const connection: Connection = new Connection(this.#endpoint, route, this.#tokens, () =>
        this.#connections.delete(connection),
      );
      this.#connections.add(connection);
      try {
        return await this.#listOn(connection, deadline);
      } catch (error) {
        if (!(error instanceof Fault) || connection.opened || connection.overdue) throw error;
        faults.push(error);
      }
    }
    throw mostTelling(faults);
  }

  async #listOn(connection: Connection, deadline: number): Promise<Ready> {
    this.#ready = { connection, offer: await connection.list(deadline) };
    return this.#ready;
  }
}
