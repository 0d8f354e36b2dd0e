import { type Fields, present } from '../../../agent/types/json-fields.js';
import type { ProviderTool } from '../../../agent/types/model.js';
import type { Warn } from '../../pipeline/adapter.js';
import { blockedBy, locationOf, refusedTool, tokenOf } from '../../pipeline/provider-tools.js';

export function definitionOf(tool: ProviderTool, warn: Warn): Fields {
  switch (tool.type) {
    case 'web_search': {
      if (tool.maxUses) warn('maxUses of web_search was left out: this API has no such limit.');
      const location = locationOf(tool);
      const filters = present({ allowed_domains: tool.allowedDomains, blocked_domains: blockedBy(tool) });
      return {
        type: 'web_search',
        filters: Object.keys(filters).length ? filters : undefined,
        user_location: location && { type: 'approximate', ...location },
      };
    }
    case 'code_execution':
      return { type: 'code_interpreter', container: { type: 'auto' } };
    case 'image_generation':
      return { type: 'image_generation' };
    case 'mcp':
      return {
        type: 'mcp',
        server_label: tool.name,
        server_url: tool.url,
        authorization: tokenOf(tool.authorization),
        allowed_tools: tool.allowedTools,
        require_approval: 'never',
      };
    default:
      throw refusedTool(tool, 'this API has none');
  }
}
