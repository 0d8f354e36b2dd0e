import { setTimeout as sleep } from 'node:timers/promises';
import { OutcomeUnknown, PerdureError } from '../agent/errors.js';
import { type Call, Connection } from './connection.js';
import { until } from './deadline.js';
import { Fault } from './link.js';
import type { Settings } from './options.js';
import { type Listing, toListing } from './tools.js';

interface Ready extends Listing {
  connection: Connection;
}

const RECONNECT_PAUSE_MS = 500;

/** Keeps one connection to a server and its tools at hand, and replaces them when they are out of date. */
export class Session {
  readonly #settings: Settings;
  /** The current connection, and earlier ones that are still finishing calls or closing. */
  readonly #connections = new Set<Connection>();
  #ready: Ready | undefined;
  #loading: Promise<Ready> | undefined;
  #closed = false;

  constructor(settings: Settings) {
    this.#settings = settings;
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

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#connections].map((connection) => connection.close()));
  }

  async #load(): Promise<Ready> {
    const current = this.#ready?.connection;
    if (current && !current.retired) {
      try {
        return await this.#listOn(current);
      } catch (error) {
        if (!(error instanceof Fault && error.unsent)) throw error;
      }
    }
    if (this.#closed) throw new Fault('was disconnected, because the worker is stopping');
    const connection: Connection = new Connection(this.#settings.target, () =>
      this.#connections.delete(connection),
    );
    this.#connections.add(connection);
    return this.#listOn(connection);
  }

  async #listOn(connection: Connection): Promise<Ready> {
    const described = await connection.list(this.#settings.listTimeout);
    const { tools, skipped } = toListing(described, this.#settings, (call, once) => this.#call(call, once));
    this.#ready = { connection, tools, skipped: skipped.map((why) => connection.redact(why)) };
    return this.#ready;
  }

  /** Tries again only while it is certain that the server has not had the call. */
  async #call(call: Call, once: boolean): Promise<unknown> {
    const { name, listTimeout } = this.#settings;
    // Temporal cannot retry a `once` call, so that one waits here for a server that is restarting.
    const patientUntil = once ? Date.now() + listTimeout : 0;
    for (let tries = 1; ; tries++) {
      let connection: Connection | undefined;
      try {
        ({ connection } = await until(call.signal, this.ready()));
        return await connection.call(call);
      } catch (error) {
        if (!(error instanceof Fault)) throw error;
        const { message, retryable } = error;
        const unsent = !connection || error.unsent;
        const mayResend = unsent && retryable && !this.#closed;
        if (mayResend && connection && tries === 1) continue;
        if (!mayResend || Date.now() >= patientUntil) {
          const outcome = unsent ? 'The call was not sent' : 'The call may have had its effect';
          const report = `${outcome}: MCP server "${name}" ${message}`;
          throw once && !unsent
            ? new OutcomeUnknown(report)
            : new PerdureError('tool_failed', report, { retryable });
        }
        await until(call.signal, sleep(RECONNECT_PAUSE_MS));
      }
    }
  }
}
