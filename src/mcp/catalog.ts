import type { RunContext } from '../agent/context.js';
import { PerdureError } from '../agent/errors.js';
import { clip } from '../agent/text.js';
import type { Tool, ToolsetScope } from '../agent/tool.js';
import { until, within } from './deadline.js';
import { Fault } from './link.js';
import type { Settings } from './options.js';
import { Session } from './session.js';
import type { Listing } from './tools.js';

/** An optional server that could not be listed. */
interface Outage {
  fault: Fault;
  /** How long to leave the server alone after this failure. */
  pause: number;
  retryAt: number;
  /** Settles when the latest try has ended, or has been waited for long enough. */
  probe?: Promise<unknown>;
}

const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 60_000;
const LONGEST_PROBE_WAIT_MS = 2000;
const MAX_WARNING_BYTES = 3000;

/** What one worker offers its runs of one server: the tools, or the reason that there are none. */
export class Catalog {
  readonly #settings: Settings;
  readonly #session: Session;
  #outage: Outage | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#session = new Session(settings);
  }

  async list({ signal }: RunContext, scope: ToolsetScope): Promise<Tool[]> {
    const { name, optional } = this.#settings;
    try {
      signal.throwIfAborted();
      const { tools, skipped } = await until(signal, optional ? this.#listOptional() : this.#session.ready());
      for (const why of skipped) scope.warn(clip(`MCP server "${name}": skipped ${why}`, MAX_WARNING_BYTES));
      return [...tools];
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      const message = `MCP server "${name}" ${error.message}`;
      if (!optional) throw new PerdureError('toolset_failed', message, { retryable: error.retryable });
      scope.warn(`Going on without an optional server. ${message}`);
      return [];
    }
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  /** Only the first failure costs the whole deadline. Later tries carry on in the background. */
  async #listOptional(): Promise<Listing> {
    const outage = this.#outage;
    if (outage && Date.now() >= outage.retryAt) {
      outage.retryAt = Number.POSITIVE_INFINITY;
      const wait = Math.min(LONGEST_PROBE_WAIT_MS, this.#settings.listTimeout / 4);
      const pause = Math.min(outage.pause * 2, LONGEST_PAUSE_MS);
      outage.probe = within(wait, Promise.allSettled([this.#attempt(pause)]));
    }
    await outage?.probe;
    if (this.#outage) throw this.#outage.fault;
    return this.#attempt(FIRST_PAUSE_MS);
  }

  async #attempt(pause: number): Promise<Listing> {
    try {
      const listing = await this.#session.ready();
      this.#outage = undefined;
      return listing;
    } catch (error) {
      if (error instanceof Fault) this.#outage = { fault: error, pause, retryAt: Date.now() + pause };
      throw error;
    }
  }
}
