import { ModelError } from '../../../agent/types/errors.js';
import { isObject } from '../../../agent/types/json.js';
import { type Fields, present } from '../../../agent/types/json-fields.js';
import type { ProviderTool } from '../../../agent/types/model.js';
import type { ModelTarget } from '../adapter.js';

export type WebTool = Extract<ProviderTool, { type: 'web_search' | 'web_fetch' }>;

export function providerToolError({ type }: ProviderTool, why: string): ModelError {
  return new ModelError(`cannot be given the provider tool ${type}: ${why}.`, { retryable: false });
}

export function checkProviderTools(tools: readonly ProviderTool[], { profile }: ModelTarget): void {
  const seen = new Set<string>();
  for (const tool of tools) {
    if (!profile.providerTools.includes(tool.type))
      throw providerToolError(tool, `it has ${profile.providerTools.join(', ') || 'no provider tools'}`);
    // Providers read an empty list as no restriction at all.
    if ('allowedDomains' in tool && tool.allowedDomains?.length === 0)
      throw providerToolError(tool, 'allowedDomains is empty. List a domain, or leave the tool out');
    if (tool.type === 'mcp' && tool.allowedTools?.length === 0)
      throw providerToolError(tool, 'allowedTools is empty. List a tool, or leave the server out');
    const key = tool.type === 'mcp' ? `mcp ${tool.name}` : tool.type;
    if (seen.has(key)) throw providerToolError(tool, 'it is listed twice');
    seen.add(key);
  }
}

/**
 * Throws if the tool sets one of these lists, which the API cannot enforce. A warning would leave the model
 * unrestricted.
 */
export function rejectDomainLists(tool: WebTool, ...lists: ('allowedDomains' | 'blockedDomains')[]): void {
  const list = lists.find((name) => tool[name]?.length);
  if (list) throw providerToolError(tool, `it cannot enforce ${list}`);
}

export function blockedDomainsOf({ blockedDomains }: WebTool): string[] | undefined {
  return blockedDomains?.length ? blockedDomains : undefined;
}

export function locationOf(tool: WebTool): Fields | undefined {
  const location = tool.type === 'web_search' ? present(tool.location ?? {}) : {};
  return Object.keys(location).length ? location : undefined;
}

/**
 * Adds the tool's `providerOptions` to its definition. Objects are merged, so adding a filter does not remove
 * the others.
 */
export function withProviderOptions(definition: Fields, tool: ProviderTool, provider: string): Fields {
  const merged: Fields = present(definition);
  for (const [field, value] of Object.entries(tool.providerOptions?.[provider] ?? {})) {
    const ours = merged[field];
    merged[field] = isObject(ours) && isObject(value) ? { ...ours, ...value } : value;
  }
  return merged;
}

/** Lists the credentials that these tools send to the provider, which may quote them in an error. */
export function providerToolSecrets(tools: readonly ProviderTool[]): string[] {
  return tools.flatMap((tool) => {
    if (tool.type !== 'mcp') return [];
    const url = URL.canParse(tool.url) ? new URL(tool.url) : undefined;
    const headers = Object.values(tool.providerOptions ?? {}).flatMap(({ headers }) =>
      isObject(headers) ? Object.values(headers).map(String) : [],
    );
    return [tool.authorization ?? '', url?.password ?? '', ...(url?.searchParams.values() ?? []), ...headers];
  });
}

/** Removes "Bearer", since providers add the scheme themselves. */
export function bearerTokenOf(authorization: string | undefined): string | undefined {
  return authorization?.replace(/^Bearer\s+/i, '') || undefined;
}
