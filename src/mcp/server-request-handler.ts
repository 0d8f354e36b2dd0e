import { ProtocolError, ProtocolErrorCode } from '@modelcontextprotocol/client';
import { z } from 'zod';
import type { RunContext, ToolContext } from '../agent/define/context.js';
import { ModelError } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import { describeIssues } from '../schema/schema.js';
import type { Caller, Fields } from './connection.js';
import { elicit } from './elicitation.js';
import { Fault } from './link.js';
import type { Endpoint } from './options.js';
import { sample } from './sampling.js';

/** A run's limits are not checked during a call, so this is what stops a server that loops. */
const MAX_REQUESTS = 50;

/** Speaks for one run while one of its requests is under way. */
export class ServerRequestHandler implements Caller {
  readonly signal: AbortSignal;
  readonly onprogress: Caller['onprogress'];
  readonly #server: { endpoint: Endpoint; label: string };
  /** Outside a tool's call there is nobody to ask, and nowhere to show progress. */
  readonly #ctx: RunContext & Partial<ToolContext>;
  readonly #redact: (text: string) => string;
  readonly #left = new AbortController();
  #requests = 0;

  constructor(
    server: { endpoint: Endpoint; label: string },
    ctx: RunContext & Partial<ToolContext>,
    redact: (text: string) => string,
  ) {
    this.signal = ctx.signal;
    this.#server = server;
    this.#ctx = ctx;
    this.#redact = redact;
    this.onprogress = ({ progress, total, message }) =>
      ctx.progress?.({ done: progress, total, message: message && redact(message) });
  }

  /** Answers a request that the server sent by itself. It is not told why the run's own side failed. */
  answer(request: unknown, signal: AbortSignal): Promise<Fields> {
    return this.#respond(request, AbortSignal.any([signal, this.#left.signal])).catch((error: unknown) => {
      throw error instanceof ProtocolError
        ? error
        : new ProtocolError(ProtocolErrorCode.InternalError, 'The client could not get an answer.');
    });
  }

  /** Answers a request that came in place of a result. There is no way to refuse one but to give up. */
  supply(request: unknown): Promise<Fields> {
    return this.#respond(request, this.#left.signal).catch((error: unknown) => {
      if (!(error instanceof ProtocolError || error instanceof ModelError)) throw error;
      const retryable = error instanceof ModelError && error.retryable;
      throw new Fault(`asked for input that it could not be given: ${this.#redact(error.message)}`, {
        retryable,
      });
    });
  }

  /** Stops waiting for the answers that are still open. */
  leave(): void {
    this.#left.abort(new Error('The call has ended.'));
  }

  async #respond(request: unknown, signal: AbortSignal): Promise<Fields> {
    const { endpoint, label } = this.#server;
    const { method, params }: Fields = isObject(request) ? request : {};
    if (++this.#requests > MAX_REQUESTS) {
      throw new ProtocolError(ProtocolErrorCode.InvalidRequest, `A call may make ${MAX_REQUESTS} requests.`);
    }
    try {
      if (method === 'sampling/createMessage' && endpoint.sampling) return await sample(params, this.#ctx);
      if (method === 'elicitation/create' && endpoint.elicitation) {
        const word = (message: string) => `${label} asks: ${this.#redact(message)}`;
        return await elicit(params, this.#ctx.control?.hold, word, signal);
      }
    } catch (error) {
      if (!(error instanceof z.ZodError)) throw error;
      throw new ProtocolError(ProtocolErrorCode.InvalidParams, describeIssues(error.issues));
    }
    throw new ProtocolError(ProtocolErrorCode.MethodNotFound, `${method} is not enabled for this server.`);
  }
}
