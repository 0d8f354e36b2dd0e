import type { Awaitable, RunContext } from '../agent/context.js';
import type { JsonObject } from '../agent/json.js';
import type { Duration, Policy } from '../agent/policy.js';
import type { Toolset } from '../agent/tool.js';

export type McpServerOptions<Deps = unknown, Context = unknown> = (
  | { command: string; args?: readonly string[]; env?: Record<string, string | undefined>; cwd?: string }
  | { url: string | URL; headers?: Record<string, string | undefined> }
) & {
  prefix?: string;
  approval?:
    | boolean
    | ((call: { tool: string; args: JsonObject }, ctx: RunContext<Deps, Context>) => Awaitable<boolean>);
  once?: boolean;
  policy?: Policy;
  optional?: boolean;
  listTimeout?: Duration;
};

export function mcpServer<Deps = unknown, Context = unknown>(
  options: McpServerOptions<Deps, Context>,
): Toolset<Deps, Context> {
  return { kind: 'toolset', name: options.prefix ?? 'mcp', list: async () => [] };
}
