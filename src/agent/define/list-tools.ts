import type { RunContext } from './context.js';
import type { ToolListing, ToolSource, ToolsetScope } from './tool.js';
import { checkDistinct } from './tool.js';

/** Lists each source's tools, and joins them in order. `owner` becomes the origin of tools that are in no toolset. */
export async function listSources(
  owner: string,
  sources: readonly ToolSource[],
  ctx: RunContext,
  scope: ToolsetScope,
): Promise<ToolListing> {
  const listings = await Promise.all(
    sources.map(async (source): Promise<ToolListing> => {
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
