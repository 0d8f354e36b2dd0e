import type { RunContext } from '../../agent/define/context.js';
import type { ToolListing, ToolsetScope } from '../../agent/define/tool.js';
import { ModelRetry, PerdureError, ToolFailed } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import { type FilePart, type Message, textOf } from '../../agent/types/messages.js';
import { clip } from '../../agent/types/text.js';
import { McpFailure } from '../failure.js';
import type { McpSettings } from '../options.js';
import type { ServerListing } from '../session/connection.js';
import { Pool } from '../session/pool.js';
import { useConnection } from '../session/use-connection.js';
import { type ConvertedTools, convertTools } from './convert-tools.js';
import { readResource } from './resources.js';
import { toParts, toPromptMessage } from './results.js';
import { type ServerAccess, sendRequest } from './send-request.js';

const MAX_WARNING_BYTES = 3000;

/**
 * Implements one `mcpServer()`: it lists the server's tools for a run, and reads its resources and prompts.
 */
export class Catalog {
  readonly #settings: McpSettings;
  /**
   * Converted tools are cached by listing. A listing belongs to one session, so a cached tool never leads to
   * another run's endpoint.
   */
  readonly #converted = new WeakMap<ServerListing, ConvertedTools>();
  /** The pool of the worker that last listed the tools. */
  #pool: Pool | undefined;

  constructor(settings: McpSettings) {
    this.#settings = settings;
  }

  async list(ctx: RunContext, scope: ToolsetScope): Promise<ToolListing> {
    const { label, optional } = this.#settings;
    const pool = scope.shared(Pool, () => new Pool());
    this.#pool = pool;
    const access = { pool, label, connectionConfig: await this.#settings.connectionConfig(ctx) };
    try {
      const { connection, listing } = await useConnection(access, ctx, async (ready) => ready, {
        optional,
        isRestartable: () => false,
      });
      const converted = this.#converted.get(listing) ?? convertTools(listing, this.#settings, access);
      this.#converted.set(listing, converted);
      for (const why of converted.skipped) {
        scope.warn(clip(`${label}: skipped ${connection.redact(why)}`, MAX_WARNING_BYTES));
      }
      const tools = await this.#filter(converted, ctx);
      return { tools, instructions: tools.length ? this.#instructions(listing) : [] };
    } catch (error) {
      if (!(error instanceof McpFailure)) throw error;
      const message = `${label} ${error.message}`;
      if (!optional) throw new PerdureError('toolset_failed', message, { retryable: error.retryable });
      scope.warn(`Going on without an optional server. ${message}`);
      return { tools: [], instructions: [] };
    }
  }

  async readResource(uri: string, ctx: RunContext): Promise<{ text: string; files: FilePart[] }> {
    const parts = toParts(await this.#requestForUserCode(ctx, (access) => readResource(access, uri, ctx)));
    const texts = parts.flatMap((part) => (part.type === 'text' ? [part.text] : []));
    return { text: texts.join('\n'), files: parts.filter((part) => part.type === 'file') };
  }

  async getPrompt(
    name: string,
    args: object,
    ctx: RunContext,
  ): Promise<{ text: string; messages: Message[] }> {
    const request = { method: 'prompts/get', params: { name, arguments: args } };
    const result = await this.#requestForUserCode(ctx, (access) => sendRequest(access, request, ctx));
    const messages = [result.messages].flat().filter(isObject).map(toPromptMessage);
    const texts = messages.map(({ parts }) => textOf(parts)).filter(Boolean);
    return { text: texts.join('\n\n'), messages };
  }

  async #filter({ tools }: ConvertedTools, ctx: RunContext): Promise<ToolListing['tools']> {
    const { filter } = this.#settings;
    const included = await Promise.all(
      tools.map(({ described }) => !filter || filter(structuredClone(described), ctx)),
    );
    return tools.filter((_, index) => included[index]).map(({ tool }) => tool);
  }

  #instructions({ instructions }: ServerListing): string[] {
    const { prefix } = this.#settings;
    if (this.#settings.instructions === false || !instructions?.trim()) return [];
    const renamed = prefix === undefined ? '' : ` whose tools are named with the prefix "${prefix}_"`;
    return [`From an MCP server${renamed}:\n${instructions.trim()}`];
  }

  /**
   * Sends requests for the agent's own code. The model cannot correct that code's mistakes, so they become
   * `toolset_failed` errors.
   */
  async #requestForUserCode<T>(ctx: RunContext, work: (access: ServerAccess) => Promise<T>): Promise<T> {
    const { label } = this.#settings;
    const connectionConfig = await this.#settings.connectionConfig(ctx);
    return this.#withPool((pool) => work({ pool, label, connectionConfig, isForUserCode: true })).catch(
      (error: unknown) => {
        const isForModel = error instanceof ModelRetry || error instanceof ToolFailed;
        if (!isForModel && !(error instanceof PerdureError && error.code === 'tool_failed')) throw error;
        const retryable = error instanceof PerdureError && error.retryable;
        throw new PerdureError('toolset_failed', error.message, { retryable });
      },
    );
  }

  /**
   * Only `list` is given the worker's pool. If there has been no listing, a connection is opened for this
   * work alone.
   */
  async #withPool<T>(work: (pool: Pool) => Promise<T>): Promise<T> {
    const workerPool = this.#pool;
    try {
      if (workerPool && !workerPool.closed) return await work(workerPool);
    } catch (error) {
      // The pool may have belonged to another worker in this process, which has stopped since.
      if (!workerPool?.closed) throw error;
    }
    const temporaryPool = new Pool();
    return work(temporaryPool).finally(() => temporaryPool.close());
  }
}
