import type Anthropic from '@anthropic-ai/sdk';
import { type Fields, present, stringOf } from '../../../agent/types/json-fields.js';
import type { ProviderTool } from '../../../agent/types/model.js';
import type { FullProfile } from '../../catalog/profile.js';
import type { WireContent } from '../../pipeline/1-prepare/file-content.js';
import {
  bearerTokenOf,
  blockedDomainsOf,
  locationOf,
  providerToolError,
  withProviderOptions,
} from '../../pipeline/1-prepare/provider-tools.js';
import type { WireMessage, WirePart } from '../../pipeline/1-prepare/transcript.js';
import type { ModelTarget, ThinkingPlan, Warn, WireRequest } from '../../pipeline/adapter.js';
import { defaultMaxTokens } from './limits.js';

export function build(request: WireRequest, { provider, name, profile }: ModelTarget, warn: Warn): Fields {
  const { settings, thinking, format, cacheMarker } = request;
  const { stopSequences = [] } = settings;
  const stops = stopSequences.filter((sequence) => sequence.trim());
  if (stops.length < stopSequences.length) warn('Blank stopSequences were left out: this API refuses them.');

  const output = present({
    effort: thinking.effort === 'minimal' ? 'low' : thinking.effort,
    format: format?.type === 'json-schema' ? { type: 'json_schema', schema: format.schema } : undefined,
  });
  // The tools and the system prompt each get a cache point, so they stay cached when the content after them
  // changes.
  const withCacheMarker = (blocks: Fields[]) =>
    blocks.map((block) =>
      block === blocks.at(-1) ? { ...block, cache_control: cacheMarker ?? block.cache_control } : block,
    );
  const { tools, mcp_servers } = toolFields(request, provider);
  const system = [...request.system, ...(request.instructions ? [request.instructions] : [])];
  const runsCode = request.providerTools.some(({ type }) => type === 'code_execution');
  return {
    model: name,
    stream: request.stream,
    max_tokens: settings.maxTokens ?? defaultMaxTokens(thinking, profile),
    thinking: thinkingField(thinking, profile),
    ...(Object.keys(output).length && { output_config: output }),
    ...(stops.length && { stop_sequences: stops }),
    // The API moves this point to the end of each request, so no message changes from step to step.
    cache_control: cacheMarker,
    container: runsCode ? currentContainerId(request.messages) : undefined,
    mcp_servers,
    ...(tools.length && {
      tools: withCacheMarker(tools),
      tool_choice: {
        type: request.toolChoice === 'required' ? 'any' : 'auto',
        ...(settings.parallelToolCalls === false && { disable_parallel_tool_use: true }),
      },
    }),
    ...(system.length && { system: withCacheMarker(system.map((text) => ({ type: 'text', text }))) }),
    messages: toMessages(request.messages),
  };
}

function thinkingField(
  { on, explicit, budget }: ThinkingPlan,
  { bindsThinking, thinkingOff }: FullProfile,
): Fields | undefined {
  if (!on) return explicit ? { type: thinkingOff } : undefined;
  if (budget !== undefined) return { type: 'enabled', budget_tokens: budget };
  if (!explicit && !bindsThinking) return undefined;
  return {
    type: 'adaptive',
    ...(explicit && { display: 'summarized' }),
    // Instructions and tools may change at any step. By default, the API then answers with status 400.
    ...(bindsThinking && { block_binding: { prefix_mismatch_behavior: 'drop_block' } }),
  };
}

/** The agent's tools and the provider's, as the body's `tools` and `mcp_servers`. */
function toolFields(request: WireRequest, provider: string): { tools: Fields[]; mcp_servers?: Fields[] } {
  const { tools, providerTools } = request;
  const memory = providerTools.find(({ type }) => type === 'memory');
  if (memory && !tools.some(({ name }) => name === 'memory'))
    throw providerToolError(memory, 'there is no tool named "memory" to carry out its commands');
  const clash = providerTools.find(
    ({ type }) => type !== 'memory' && type !== 'mcp' && tools.some(({ name }) => name === type),
  );
  if (clash) throw providerToolError(clash, 'another tool has that name');

  const servers = providerTools.flatMap((tool) =>
    tool.type === 'mcp'
      ? [
          present({
            type: 'url',
            name: tool.name,
            url: tool.url,
            authorization_token: bearerTokenOf(tool.authorization),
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
      ...providerTools.map((tool) => withProviderOptions(definitionOf(tool, request), tool, provider)),
    ],
    ...(servers.length && { mcp_servers: servers }),
  };
}

/** These versions are the ones that every current model takes. */
function definitionOf(tool: ProviderTool, { format }: WireRequest): Fields {
  switch (tool.type) {
    case 'web_search':
    case 'web_fetch': {
      if (tool.allowedDomains && blockedDomainsOf(tool))
        throw providerToolError(tool, 'it takes allowedDomains or blockedDomains, and not both');
      const location = locationOf(tool);
      return {
        type: tool.type === 'web_search' ? 'web_search_20250305' : 'web_fetch_20250910',
        name: tool.type,
        allowed_domains: tool.allowedDomains,
        blocked_domains: blockedDomainsOf(tool),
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
      throw providerToolError(tool, 'this API has none');
  }
}

type Block = Anthropic.ContentBlockParam;

function toMessages(messages: WireMessage[]): Anthropic.MessageParam[] {
  const sent: { role: 'user' | 'assistant'; content: Block[] }[] = [];
  for (const message of withoutUnpairedServerCalls(messages)) {
    const role = message.role === 'assistant' ? 'assistant' : 'user';
    const content = toBlocks(message);
    const last = sent.at(-1);
    if (last?.role === role) last.content.push(...content);
    else if (content.length) sent.push({ role, content });
  }
  // The API refuses to continue a reply that ends in white space.
  const end = sent.at(-1)?.role === 'assistant' ? sent.at(-1)?.content.at(-1) : undefined;
  if (end?.type === 'text') end.text = end.text.trimEnd();
  return sent;
}

/**
 * Finds the container in which code has run since the newest prompt. A container from an earlier turn may
 * have expired.
 */
function currentContainerId(messages: WireMessage[]): string | undefined {
  const turn = messages.slice(messages.findLastIndex(({ role }) => role === 'user') + 1);
  const natives = turn.flatMap(partsOf).map(({ native }) => native);
  return stringOf(natives.findLast((native) => native?.type === 'container')?.id) || undefined;
}

function partsOf(message: WireMessage): WirePart[] {
  return message.role === 'assistant' ? message.parts : [];
}

/**
 * Removes provider tool calls that have no result, and results that have no call. The API runs a pending call
 * at the next request. But if a new prompt or another model came first, the call never got its result, and
 * the API would reject it.
 */
function withoutUnpairedServerCalls(messages: WireMessage[]): WireMessage[] {
  const natives = messages.flatMap(partsOf).map(({ native }) => native ?? {});
  const calls = new Set(natives.map(({ id }) => id));
  const answered = new Set(natives.map(({ tool_use_id }) => tool_use_id));
  const newest = messages.findLastIndex(({ role }) => role !== 'tool');
  return messages.map((message, index) => {
    if (message.role !== 'assistant') return message;
    const parts = message.parts.filter(({ type, native = {} }) => {
      if (type !== 'native') return true;
      if (native.tool_use_id) return calls.has(native.tool_use_id);
      if (stringOf(native.type).endsWith('_tool_use')) return index === newest || answered.has(native.id);
      return native.type !== 'container';
    });
    return { ...message, parts: parts.slice(0, parts.findLastIndex(({ type }) => type !== 'reasoning') + 1) };
  });
}

function toBlocks(message: WireMessage): Block[] {
  if (message.role === 'user') return message.content.map(toInput);
  if (message.role === 'assistant') return message.parts.flatMap(toOutput);
  const { callId, text, files, failed } = message;
  const content = files.length ? [toInput({ type: 'text', text }), ...files.map(toInput)] : text;
  return [{ type: 'tool_result', tool_use_id: callId, content, ...(failed && { is_error: true }) }];
}

function toOutput(part: WirePart): Block[] {
  const { native } = part;
  if (part.type === 'text') return [{ type: 'text', text: part.text, ...native }];
  if (part.type === 'tool-call')
    return [{ type: 'tool_use', id: part.id, name: part.name, input: part.args, ...native }];
  if (part.type === 'reasoning' && typeof native?.signature === 'string') {
    return [{ type: 'thinking', thinking: part.text, signature: native.signature }];
  }
  // The API rejects thinking that has no signature. Redacted thinking, like any unknown block, is in `native`
  // as it came.
  return part.type !== 'file' && native?.type ? [native as object as Block] : [];
}

function toInput(
  content: WireContent,
): Anthropic.TextBlockParam | Anthropic.ImageBlockParam | Anthropic.DocumentBlockParam {
  if (content.type === 'text') return content;
  if (content.type === 'audio') throw new TypeError('Audio reached an API that cannot carry it.');
  const { data } = content;
  if (content.type === 'image')
    return { type: 'image', source: { type: 'base64', media_type: content.mediaType, data } };
  return {
    type: 'document',
    source: { type: 'base64', media_type: content.mediaType, data },
    title: content.name,
  };
}
