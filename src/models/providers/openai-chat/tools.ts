import { type Fields, present } from '../../../agent/types/json-fields.js';
import type { ProviderTool } from '../../../agent/types/model.js';
import type { ModelTarget, Warn } from '../../pipeline/adapter.js';
import {
  blockedBy,
  locationOf,
  refuseDomains,
  refusedTool,
  type WebTool,
  withOwnFields,
} from '../../pipeline/provider-tools.js';

/** Each vendor asks for its own tools in its own way: in `tools`, or in other fields of the body. */
export function providerToolFields(
  tools: readonly ProviderTool[],
  { provider, dialect }: ModelTarget,
  warn: Warn,
): Fields & { tools?: Fields[] } {
  if (!tools.length) return {};
  if (dialect.providerTools === 'openrouter')
    return { tools: tools.map((tool) => openRouterTool(tool, provider)) };
  for (const tool of tools) {
    if ('maxUses' in tool && tool.maxUses)
      warn(`maxUses of ${tool.type} was left out: this API has no such limit.`);
  }
  if (dialect.providerTools === 'groq') return groqFields(tools, provider, warn);
  return Object.assign({}, ...tools.map((tool) => openAiFields(tool, provider)));
}

function openAiFields(tool: ProviderTool, provider: string): Fields {
  if (tool.type !== 'web_search') throw refusedTool(tool, 'this API has none');
  refuseDomains(tool, 'allowedDomains', 'blockedDomains');
  const approximate = locationOf(tool);
  const options = { user_location: approximate && { type: 'approximate', approximate } };
  return { web_search_options: withOwnFields(options, tool, provider) };
}

function openRouterTool(tool: ProviderTool, provider: string): Fields {
  if (tool.type !== 'web_search' && tool.type !== 'web_fetch') throw refusedTool(tool, 'this API has none');
  const isSearch = tool.type === 'web_search';
  const location = locationOf(tool);
  const parameters = present({
    // Left to itself it hands over to the model's maker, who may ignore the lists.
    engine: isRestricted(tool) ? (isSearch ? 'exa' : 'openrouter') : undefined,
    allowed_domains: tool.allowedDomains,
    [isSearch ? 'excluded_domains' : 'blocked_domains']: blockedBy(tool),
    max_uses: tool.maxUses,
    user_location: location && { type: 'approximate', ...location },
  });
  return withOwnFields({ type: `openrouter:${tool.type}`, parameters }, tool, provider);
}

const GROQ_NAMES: Partial<Record<ProviderTool['type'], string>> = {
  web_search: 'web_search',
  web_fetch: 'visit_website',
  code_execution: 'code_interpreter',
};

function groqFields(tools: readonly ProviderTool[], provider: string, warn: Warn): Fields {
  const fields: Fields = {};
  const enabled = tools.map((tool) => {
    const name = GROQ_NAMES[tool.type];
    if (!name) throw refusedTool(tool, 'this API has none');
    if (tool.type === 'web_fetch') refuseDomains(tool, 'allowedDomains', 'blockedDomains');
    if (tool.type === 'web_search') {
      if (locationOf(tool)) warn('location of web_search was left out: this API does not take it.');
      const lists = { include_domains: tool.allowedDomains, exclude_domains: blockedBy(tool) };
      fields.search_settings = withOwnFields(lists, tool, provider);
    }
    return name;
  });
  // Its models have all their tools unless they are told which.
  return { ...fields, compound_custom: { tools: { enabled_tools: enabled } } };
}

function isRestricted(tool: WebTool): boolean {
  return Boolean(tool.allowedDomains ?? blockedBy(tool));
}
