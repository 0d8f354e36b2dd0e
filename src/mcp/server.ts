import type { RunContext } from '../agent/define/context.js';
import { combineApproval, type Toolset } from '../agent/define/tool.js';
import type { FilePart, Message } from '../agent/types/messages.js';
import { type McpServerOptions, type McpSettings, parseMcpOptions } from './options.js';
import type { Catalog } from './tools/catalog.js';

export type { McpServerOptions };

/** A toolset whose resources and prompts an agent's own code can read too. */
export interface McpServer<in Deps = unknown, in Context = unknown> extends Toolset<Deps, Context> {
  /** Reads one of the server's resources by its URI. */
  readonly readResource: (
    uri: string,
    ctx: RunContext<Deps, Context>,
  ) => Promise<{ text: string; files: FilePart[] }>;
  /** Gets one of the server's prompts. `text` joins the text of all its messages. */
  readonly getPrompt: (
    name: string,
    args: Record<string, string>,
    ctx: RunContext<Deps, Context>,
  ) => Promise<{ text: string; messages: Message[] }>;
}

/**
 * Gives an agent the tools of an MCP server. Each worker connects on first use, and runs that reach the
 * server in the same way share the connection.
 *
 * @example
 * const docs = mcpServer({ command: 'mcp-server-filesystem', args: ['./policies'], prefix: 'docs' });
 * const billing = mcpServer({ url: 'https://billing.example.com/mcp', approval: ({ tool }) => tool !== 'search' });
 */
export function mcpServer<Deps = unknown, Context = unknown>(
  options: McpServerOptions<Deps, Context>,
): McpServer<NoInfer<Deps>, NoInfer<Context>> {
  return createMcpServer(parseMcpOptions(options as McpServerOptions));
}

export function createMcpServer(settings: McpSettings): McpServer {
  let loading: Promise<Catalog> | undefined;
  const catalog = () => {
    // The import is dynamic, so that a process that only defines agents never loads the MCP SDK.
    loading ??= import('./tools/catalog.js').then(({ Catalog }) => new Catalog(settings));
    return loading;
  };
  return {
    kind: 'toolset',
    name: settings.name,
    outline: [
      {
        name: settings.name,
        unlisted: true,
        approvalMode: combineApproval(settings.approval ?? settings.approvers !== undefined),
        ...(settings.approvers && { hasApprovers: true }),
      },
    ],
    list: async (ctx, scope) => (await catalog()).list(ctx, scope),
    readResource: async (uri, ctx) => (await catalog()).readResource(uri, ctx),
    getPrompt: async (name, args, ctx) => (await catalog()).getPrompt(name, args, ctx),
  };
}
