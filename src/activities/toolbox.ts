import { PerdureError } from '../agent/errors.js';
import type { Tool, ToolRuntime, Toolset } from '../agent/tool.js';
import { callUser, type Scope } from './scope.js';

/** The tools that the agent has at this step, by name, in the order in which it lists them. */
export async function gatherTools(scope: Scope): Promise<Map<string, ToolRuntime>> {
  const { agent } = scope;
  const lists = await Promise.all(
    agent.tools.map((source) => (source.kind === 'tool' ? [source] : list(scope, source))),
  );
  const tools = new Map<string, ToolRuntime>();
  const origins = new Map(agent.output.tools.map(({ spec }) => [spec.name, 'the output']));
  for (const [index, source] of agent.tools.entries()) {
    const origin = source.kind === 'tool' ? "the agent's own tools" : source.name;
    for (const { name, runtime } of lists[index] ?? []) {
      if (origins.has(name)) {
        throw new PerdureError(
          'invalid_definition',
          `Agent "${agent.name}" gets a tool named "${name}" from both ${origins.get(name)} and ${origin}. Give one a prefix.`,
        );
      }
      origins.set(name, origin);
      tools.set(name, runtime);
    }
  }
  return tools;
}

/** Takes the tool from the first source to have it, so that a call works while other toolsets are down. */
export async function findTool(scope: Scope, name: string): Promise<ToolRuntime | undefined> {
  const sources = scope.agent.tools;
  const own = sources.find((source): source is Tool => source.kind === 'tool' && source.name === name);
  if (own) return own.runtime;

  const lists = sources.flatMap((source) => (source.kind === 'toolset' ? [list(scope, source)] : []));
  const found = await Promise.any(
    lists.map(async (tools) => (await tools).find((tool) => tool.name === name) ?? Promise.reject()),
  ).catch(() => undefined);
  // The tool is missing only if every toolset has answered. Otherwise this throws the reason.
  if (!found) await Promise.all(lists);
  return found?.runtime;
}

function list({ host, ctx, warnings }: Scope, toolset: Toolset): Promise<Tool[]> {
  const lent = { shared: host.shared.bind(host), warn: (message: string) => void warnings.push(message) };
  return callUser(
    `Listing the tools of ${toolset.name}`,
    ctx.signal,
    () => toolset.list(ctx, lent),
    'toolset_failed',
  );
}
