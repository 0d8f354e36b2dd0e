import type { Fields } from '../../../agent/types/json-fields.js';
import { present } from '../../../agent/types/json-fields.js';
import type { ProviderTool } from '../../../agent/types/model.js';
import {
  bearerTokenOf,
  blockedDomainsOf,
  locationOf,
  providerToolError,
  withProviderOptions,
} from '../../pipeline/1-prepare/provider-tools.js';
import { effortOf } from '../../pipeline/1-prepare/thinking.js';
import type { ModelTarget, Warn, WireFormat, WireRequest } from '../../pipeline/adapter.js';
import { storeField } from '../openai/wire-format.js';
import { inputOf } from './input.js';

const MIN_OUTPUT_TOKENS = 16;

export function build(request: WireRequest, { provider, name, profile }: ModelTarget, warn: Warn): Fields {
  const { settings, format, providerTools } = request;
  const { maxTokens } = settings;
  if (maxTokens && maxTokens < MIN_OUTPUT_TOKENS)
    warn(`maxTokens was raised to ${MIN_OUTPUT_TOKENS}, the least that this API takes.`);

  const store = storeField('responses', settings, provider);
  const effort = effortOf(request.thinking, profile);
  const include = [
    ...(profile.thinking === 'never' ? [] : ['reasoning.encrypted_content']),
    ...(providerTools.some(({ type }) => type === 'code_execution') ? ['code_interpreter_call.outputs'] : []),
  ];
  const tools = [
    ...request.tools.map(({ name, description, parameters, strict }) => ({
      type: 'function',
      name,
      description,
      parameters,
      strict,
    })),
    ...providerTools.map((tool) => withProviderOptions(definitionOf(tool, warn), tool, provider)),
  ];
  return {
    model: name,
    stream: request.stream,
    store,
    max_output_tokens: maxTokens && Math.max(maxTokens, MIN_OUTPUT_TOKENS),
    temperature: settings.temperature,
    top_p: settings.topP,
    // No summary is asked for, since an organization that is not verified would be refused.
    reasoning: effort && { effort },
    text: format && { format: textFormat(format) },
    ...(include.length && { include }),
    ...(tools.length && {
      tools,
      tool_choice: request.toolChoice,
      parallel_tool_calls: settings.parallelToolCalls,
    }),
    instructions: request.instructions,
    input: inputOf(request, profile, store),
  };
}

function textFormat(format: WireFormat): Fields {
  return format.type === 'json' ? { type: 'json_object' } : { ...format, type: 'json_schema' };
}

export function definitionOf(tool: ProviderTool, warn: Warn): Fields {
  switch (tool.type) {
    case 'web_search': {
      if (tool.maxUses) warn('maxUses of web_search was left out: this API has no such limit.');
      const location = locationOf(tool);
      const filters = present({
        allowed_domains: tool.allowedDomains,
        blocked_domains: blockedDomainsOf(tool),
      });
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
        authorization: bearerTokenOf(tool.authorization),
        allowed_tools: tool.allowedTools,
        require_approval: 'never',
      };
    default:
      throw providerToolError(tool, 'this API has none');
  }
}
