import { type Fields, present } from '../../../agent/types/json-fields.js';
import type { ProviderTool } from '../../../agent/types/model.js';
import type { WireRequest } from '../../pipeline/adapter.js';
import { blockedBy, locationOf, refusedTool, tokenOf, withOwnFields } from '../../pipeline/provider-tools.js';

/** The agent's tools and the provider's, as the body's `tools` and `mcp_servers`. */
export function toolFields(
  request: WireRequest,
  provider: string,
): { tools: Fields[]; mcp_servers?: Fields[] } {
  const { tools, providerTools } = request;
  const memory = providerTools.find(({ type }) => type === 'memory');
  if (memory && !tools.some(({ name }) => name === 'memory'))
    throw refusedTool(memory, 'there is no tool named "memory" to carry out its commands');
  const clash = providerTools.find(
    ({ type }) => type !== 'memory' && type !== 'mcp' && tools.some(({ name }) => name === type),
  );
  if (clash) throw refusedTool(clash, 'another tool has that name');

  const servers = providerTools.flatMap((tool) =>
    tool.type === 'mcp'
      ? [
          present({
            type: 'url',
            name: tool.name,
            url: tool.url,
            authorization_token: tokenOf(tool.authorization),
          }),
        ]
      : [],
  );
  return {
    tools: [
      ...tools
        .filter(({ name }) => !memory || name !== 'memory')
        .map(({ name, description, parameters, strict }) => ({
          name,
          description,
          input_schema: parameters,
          ...(strict && { strict }),
        })),
      ...providerTools.map((tool) => withOwnFields(definitionOf(tool, request), tool, provider)),
    ],
    ...(servers.length && { mcp_servers: servers }),
  };
}

/** These versions are the ones that every current model takes. */
function definitionOf(tool: ProviderTool, { format }: WireRequest): Fields {
  switch (tool.type) {
    case 'web_search':
    case 'web_fetch': {
      if (tool.allowedDomains && blockedBy(tool))
        throw refusedTool(tool, 'it takes allowedDomains or blockedDomains, and not both');
      const location = locationOf(tool);
      return {
        type: tool.type === 'web_search' ? 'web_search_20250305' : 'web_fetch_20250910',
        name: tool.type,
        allowed_domains: tool.allowedDomains,
        blocked_domains: blockedBy(tool),
        max_uses: tool.maxUses,
        user_location: location && { type: 'approximate', ...location },
        // The API refuses citations of documents beside a format.
        citations: tool.type === 'web_fetch' && !format ? { enabled: true } : undefined,
      };
    }
    case 'code_execution':
      return { type: 'code_execution_20250825', name: tool.type };
    case 'memory':
      return { type: 'memory_20250818', name: tool.type };
    case 'mcp':
      return {
        type: 'mcp_toolset',
        mcp_server_name: tool.name,
        ...(tool.allowedTools && {
          default_config: { enabled: false },
          configs: Object.fromEntries(tool.allowedTools.map((name) => [name, { enabled: true }])),
        }),
      };
    case 'image_generation':
      throw refusedTool(tool, 'this API has none');
  }
}
