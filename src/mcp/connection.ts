import { Client, ProtocolError, ProtocolErrorCode } from '@modelcontextprotocol/client';
import { z } from 'zod';
import { ModelRetry, messageOf } from '../agent/errors.js';
import type { JsonObject } from '../agent/json.js';
import { clip, redact } from '../agent/text.js';
import { within } from './deadline.js';
import { HttpLink } from './http.js';
import { Fault, type Link } from './link.js';
import type { Target } from './options.js';
import { errorText, toValue } from './results.js';
import { secretsOf } from './secrets.js';
import { StdioLink } from './stdio.js';

export interface Call {
  /** The server's own name for the tool. */
  tool: string;
  args: JsonObject;
  idempotencyKey: string;
  signal: AbortSignal;
}

/** The longest that a timer can wait. It stands in for the SDK's timeout of a minute. */
const NO_TIMEOUT = 2 ** 31 - 1;
const MAX_PAGES = 1000;
const MAX_FAULT_BYTES = 2500;
/** Older servers report an unknown tool as an unknown method. */
const CALLERS_MISTAKES: number[] = [ProtocolErrorCode.InvalidParams, ProtocolErrorCode.MethodNotFound];

// The SDK's own schemas refuse a whole page for one odd tool, and a finished call for one odd block.
const pageShape = z.object({ tools: z.array(z.unknown()), nextCursor: z.string().nullish() });
const resultShape = z.looseObject({});

/** One process or HTTP session, from its handshake to its end. What it throws has been redacted. */
export class Connection {
  /** Whether the tools have to be listed, for the first time or again. */
  stale = true;
  /** Whether new requests need a new connection. */
  retired = false;
  readonly #client = new Client({ name: 'perdure', version: '1' });
  readonly #link: Link;
  readonly #secrets: string[];
  readonly #onClosed: () => void;
  #handshake: Promise<void> | undefined;
  #requests = 0;

  constructor(target: Target, onClosed: () => void) {
    const changed = () => {
      this.stale = true;
    };
    const events = { changed, lost: () => this.#retire() };
    this.#link = target.kind === 'stdio' ? new StdioLink(target, events) : new HttpLink(target, events);
    this.#secrets = secretsOf(target);
    this.#onClosed = onClosed;
    this.#client.setNotificationHandler('notifications/tools/list_changed', changed);
  }

  /** Connects if need be, and returns the server's tools as it describes them. */
  async list(timeout: number): Promise<unknown[]> {
    this.#requests++;
    try {
      const tools = await within(timeout, this.#listPages());
      if (tools) return tools;
      throw new Fault(`did not list its tools within ${timeout} ms (listTimeout)`);
    } catch (error) {
      this.retired = true;
      throw this.#toFault(error);
    } finally {
      this.#release();
    }
  }

  /** Sends the call exactly once. */
  async call({ tool, args, idempotencyKey, signal }: Call): Promise<unknown> {
    if (this.retired) throw this.#toFault(new Fault('lost the connection', { unsent: true }));
    const params = { name: tool, arguments: args, _meta: { 'perdure/idempotencyKey': idempotencyKey } };
    this.#requests++;
    const result = await this.#client
      .request({ method: 'tools/call', params }, resultShape, { signal, timeout: NO_TIMEOUT })
      .catch((error: unknown) => {
        signal.throwIfAborted();
        const mistaken = error instanceof ProtocolError && CALLERS_MISTAKES.includes(error.code);
        throw mistaken ? new ModelRetry(this.redact(error.message)) : this.#toFault(error);
      })
      .finally(() => this.#release());
    if (result.isError) throw new ModelRetry(this.redact(errorText(result)));
    return toValue(result);
  }

  redact(text: string): string {
    return redact(text, this.#secrets);
  }

  async close(): Promise<void> {
    this.retired = true;
    await this.#link.close();
    this.#onClosed();
  }

  async #listPages(): Promise<unknown[]> {
    this.#handshake ??= this.#client.connect(this.#link, { timeout: NO_TIMEOUT });
    await this.#handshake;
    // Cleared before asking, so that a change announced meanwhile is not forgotten.
    this.stale = false;
    if (!this.#client.getServerCapabilities()?.tools) return [];
    const pages: unknown[][] = [];
    const cursors = new Set<string>();
    for (let params: { cursor?: string } = {}; pages.length < MAX_PAGES; ) {
      const request = { method: 'tools/list', params };
      const { tools, nextCursor } = await this.#client.request(request, pageShape, { timeout: NO_TIMEOUT });
      pages.push(tools);
      if (typeof nextCursor !== 'string' || cursors.has(nextCursor)) return pages.flat();
      cursors.add(nextCursor);
      params = { cursor: nextCursor };
    }
    throw new Fault(`has more than ${MAX_PAGES} pages of tools`, { retryable: false });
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

  #toFault(error: unknown): Fault {
    const what = error instanceof ProtocolError ? `answered with error ${error.code}` : 'failed';
    const fault = this.#link.explain(
      error instanceof Fault ? error : new Fault(`${what}: ${messageOf(error)}`),
    );
    return new Fault(clip(this.redact(fault.message), MAX_FAULT_BYTES), fault);
  }
}
