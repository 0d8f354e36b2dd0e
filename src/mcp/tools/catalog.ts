import type { RunContext } from '../../agent/define/context.js';
import type { Listing, ToolsetScope } from '../../agent/define/tool.js';
import { ModelRetry, PerdureError, ToolFailed } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import { type FilePart, type Message, textOf } from '../../agent/types/messages.js';
import { clip } from '../../agent/types/text.js';
import { McpFailure } from '../failure.js';
import type { Settings } from '../options.js';
import type { ServerListing } from '../session/connection.js';
import { Pool } from '../session/pool.js';
import { type ConvertedTools, convertTools } from './convert-tools.js';
import { readResource } from './resources.js';
import { toMessage, toParts } from './results.js';
import { type ServerAccess, sendRequest } from './send-request.js';

const MAX_WARNING_BYTES = 3000;

/** What one `mcpServer()` offers a run: the tools, or the reason that there are none, and what else there is to read. */
export class Catalog {
  readonly #settings: Settings;
  /** An offer is one session's, so the tools made from it lead to no other run's endpoint. */
  readonly #converted = new WeakMap<ServerListing, ConvertedTools>();
  /** The pool of the worker that last listed the tools. */
  #pool: Pool | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  async list(ctx: RunContext, scope: ToolsetScope): Promise<Listing> {
    const { label, optional } = this.#settings;
    const pool = scope.shared(Pool, () => new Pool());
    this.#pool = pool;
    const line = { pool, label, endpoint: await this.#settings.endpoint(ctx) };
    try {
      const { connection, offer } = await pool.use(line.endpoint, ctx, async (ready) => ready, { optional });
      const converted = this.#converted.get(offer) ?? convertTools(offer, this.#settings, line);
      this.#converted.set(offer, converted);
      for (const why of converted.skipped) {
        scope.warn(clip(`${label}: skipped ${connection.redact(why)}`, MAX_WARNING_BYTES));
      }
      const tools = await this.#filter(converted, ctx);
      return { tools, instructions: tools.length ? this.#instructions(offer) : [] };
    } catch (error) {
      if (!(error instanceof McpFailure)) throw error;
      const message = `${label} ${error.message}`;
      if (!optional) throw new PerdureError('toolset_failed', message, { retryable: error.retryable });
      scope.warn(`Going on without an optional server. ${message}`);
      return { tools: [], instructions: [] };
    }
  }

  async readResource(uri: string, ctx: RunContext): Promise<{ text: string; files: FilePart[] }> {
    const parts = toParts(await this.#consult(ctx, (line) => readResource(line, uri, ctx)));
    const texts = parts.flatMap((part) => (part.type === 'text' ? [part.text] : []));
    return { text: texts.join('\n'), files: parts.filter((part) => part.type === 'file') };
  }

  async getPrompt(
    name: string,
    args: object,
    ctx: RunContext,
  ): Promise<{ text: string; messages: Message[] }> {
    const request = { method: 'prompts/get', params: { name, arguments: args } };
    const result = await this.#consult(ctx, (line) => sendRequest(line, request, ctx));
    const messages = [result.messages].flat().filter(isObject).map(toMessage);
    const texts = messages.map(({ parts }) => textOf(parts)).filter(Boolean);
    return { text: texts.join('\n\n'), messages };
  }

  async #filter({ tools }: ConvertedTools, ctx: RunContext): Promise<Listing['tools']> {
    const { filter } = this.#settings;
    const kept = await Promise.all(
      tools.map(({ described }) => !filter || filter(structuredClone(described), ctx)),
    );
    return tools.filter((_, index) => kept[index]).map(({ tool }) => tool);
  }

  #instructions({ instructions }: ServerListing): string[] {
    const { prefix } = this.#settings;
    if (this.#settings.instructions === false || !instructions?.trim()) return [];
    const renamed = prefix === undefined ? '' : ` whose tools are named with the prefix "${prefix}_"`;
    return [`From an MCP server${renamed}:\n${instructions.trim()}`];
  }

  /** Serves the agent's own code, whose mistakes are not for the model to correct. */
  async #consult<T>(ctx: RunContext, work: (line: ServerAccess) => Promise<T>): Promise<T> {
    const { label } = this.#settings;
    const endpoint = await this.#settings.endpoint(ctx);
    return this.#withPool((pool) => work({ pool, label, endpoint })).catch((error: unknown) => {
      const refused = error instanceof ModelRetry || error instanceof ToolFailed;
      if (!refused && !(error instanceof PerdureError && error.code === 'tool_failed')) throw error;
      const retryable = error instanceof PerdureError && error.retryable;
      throw new PerdureError('toolset_failed', error.message, { retryable });
    });
  }

  /** Only a listing is lent the worker's pool. Without one, the connection lasts for this work alone. */
  async #withPool<T>(work: (pool: Pool) => Promise<T>): Promise<T> {
    const lent = this.#pool;
    try {
      if (lent && !lent.closed) return await work(lent);
    } catch (error) {
      // It may have been another worker's in this process, and that one has stopped.
      if (!lent?.closed) throw error;
    }
    const own = new Pool();
    return work(own).finally(() => own.close());
  }
}
