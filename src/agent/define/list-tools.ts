import { invalidDefinition } from '../types/errors.js';
import type { RunContext } from './context.js';
import type { Listing, Tool, ToolSource, ToolsetScope } from './tool.js';

export function checkSources(owner: string, sources: unknown): asserts sources is readonly ToolSource[] {
  if (!Array.isArray(sources)) invalidDefinition(`${owner}: tools must be a list.`);
  const stray = sources.findIndex((source) => source?.kind !== 'tool' && source?.kind !== 'toolset');
  if (stray >= 0)
    invalidDefinition(`${owner}: tools[${stray}] was not made by defineTool, defineToolset or mcpServer.`);
}

/** Asks each source for its tools, and joins them in order. `owner` names the holder of the plain tools. */
export async function listSources(
  owner: string,
  sources: readonly ToolSource[],
  ctx: RunContext,
  scope: ToolsetScope,
): Promise<Listing> {
  const listings = await Promise.all(
    sources.map(async (source): Promise<Listing> => {
      const { tools, instructions } =
        source.kind === 'tool' ? { tools: [source], instructions: [] } : await scope.list(source, ctx);
      const origin = source.kind === 'tool' ? owner : `toolset "${source.name}"`;
      return { tools: tools.map((tool) => (tool.origin ? tool : { ...tool, origin })), instructions };
    }),
  );
  const tools = listings.flatMap((listing) => listing.tools);
  checkDistinct(tools);
  return { tools, instructions: listings.flatMap((listing) => listing.instructions) };
}

export function checkDistinct(tools: readonly Pick<Tool, 'name' | 'origin'>[]): void {
  const origins = new Map<string, string | undefined>();
  for (const { name, origin } of tools) {
    if (origins.has(name)) {
      invalidDefinition(
        `Two tools are named "${name}": one from ${origins.get(name)} and one from ${origin}. Give one a prefix.`,
      );
    }
    origins.set(name, origin);
  }
}
