import type { Toolset } from '../agent/tool.js';
import { type McpServerOptions, parseOptions } from './options.js';

export type { McpServerOptions };

/**
 * Gives an agent the tools of an MCP server. Each worker connects on first use, and its runs share the connection.
 *
 * @example
 * const docs = mcpServer({ command: 'mcp-server-filesystem', args: ['./policies'], prefix: 'docs' });
 * const billing = mcpServer({ url: 'https://billing.example.com/mcp', approval: ({ tool }) => tool !== 'search' });
 */
export function mcpServer<Deps = unknown, Context = unknown>(
  options: McpServerOptions<Deps, Context>,
): Toolset<NoInfer<Deps>, NoInfer<Context>> {
  const settings = parseOptions(options as McpServerOptions);
  return {
    kind: 'toolset',
    name: settings.name,
    async list(ctx, scope) {
      // Imported here so that a process which only defines agents never loads the MCP SDK.
      const { Catalog } = await import('./catalog.js');
      return {
        tools: await scope.shared(settings, () => new Catalog(settings)).list(ctx, scope),
        instructions: [],
      };
    },
  };
}
