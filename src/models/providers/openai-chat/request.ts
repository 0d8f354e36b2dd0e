import type { Fields } from '../../../agent/types/json-fields.js';
import { arrayOf, present } from '../../../agent/types/json-fields.js';
import { callsOf, textOf } from '../../../agent/types/messages.js';
import type { ProviderTool } from '../../../agent/types/model.js';
import type { WireContent } from '../../pipeline/1-prepare/file-content.js';
import { dataUrl } from '../../pipeline/1-prepare/file-content.js';
import type { WebTool } from '../../pipeline/1-prepare/provider-tools.js';
import {
  blockedDomainsOf,
  locationOf,
  providerToolError,
  rejectDomainLists,
  withProviderOptions,
} from '../../pipeline/1-prepare/provider-tools.js';
import { effortOf } from '../../pipeline/1-prepare/thinking.js';
import type { WireMessage, WirePart } from '../../pipeline/1-prepare/transcript.js';
import type { ModelTarget, ThinkingPlan, Warn, WireFormat, WireRequest } from '../../pipeline/adapter.js';
import { storeField } from '../openai/wire-format.js';
import type { ChatDialect } from './dialects.js';

const MAX_STOP_SEQUENCES = 4;

export function build(request: WireRequest, target: ModelTarget, warn: Warn): Fields {
  const { settings, stream, format, cacheMarker } = request;
  const { name, profile, dialect } = target;
  const { tools: hosted = [], ...hostedFields } = providerToolFields(request.providerTools, target, warn);
  const tools = request.tools.map(({ name, description, parameters, strict }) => ({
    type: 'function',
    function: { name, description, parameters, ...(strict && { strict }) },
  }));
  // Many chat templates allow only one system message.
  const system = [...request.system, request.instructions].filter(Boolean).join('\n\n');
  const messages = [
    ...(system ? [{ role: profile.systemRole, content: system }] : []),
    ...toMessages(request.messages, target),
  ];
  return {
    model: name,
    stream,
    ...(stream && dialect.asksForUsage && { stream_options: { include_usage: true } }),
    store: reachesOpenAi(target) ? storeField('chat', settings, target.provider) : undefined,
    [dialect.maxTokensField]: settings.maxTokens,
    [dialect.seedField]: settings.seed,
    temperature: settings.temperature,
    top_p: settings.topP,
    stop: stopSequences(settings.stopSequences ?? [], warn),
    ...thinkingFields(request.thinking, target),
    response_format: format && responseFormat(format),
    ...hostedFields,
    ...((tools.length || hosted.length) && { tools: [...tools, ...hosted] }),
    ...(tools.length && {
      tool_choice: request.toolChoice === 'required' ? dialect.forcedChoice : 'auto',
      parallel_tool_calls: settings.parallelToolCalls,
    }),
    messages: cacheMarker ? withCacheMarkers(messages, cacheMarker) : messages,
  };
}

/**
 * Whether the request goes to OpenAI itself. `openai-chat` also reaches other servers, and some reject the
 * field `store`.
 */
function reachesOpenAi({ provider, name, connection }: ModelTarget): boolean {
  if (provider !== 'openai-chat') return false;
  return new URL(connection.baseUrl).hostname.endsWith('api.openai.com') || /^(ft:)?(gpt-\d|o\d)/.test(name);
}

function stopSequences(wanted: string[], warn: Warn): string[] | undefined {
  const sent = wanted.filter(Boolean).slice(0, MAX_STOP_SEQUENCES);
  if (sent.length < wanted.length)
    warn(`Some stopSequences were left out: this API takes up to ${MAX_STOP_SEQUENCES} that are not empty.`);
  return sent.length ? sent : undefined;
}

function thinkingFields(thinking: ThinkingPlan, { dialect, profile }: ModelTarget): Fields {
  const { on, explicit, effort, budget } = thinking;
  if (!explicit) return {};
  switch (dialect.thinking) {
    case 'effort':
      return { reasoning_effort: effortOf(thinking, profile) };
    case 'object':
      return { reasoning: { enabled: on, effort, max_tokens: budget } };
    case 'switch':
      return { thinking: { type: on ? 'enabled' : 'disabled' }, reasoning_effort: effort };
  }
}

function responseFormat(format: WireFormat): Fields {
  if (format.type === 'json') return { type: 'json_object' };
  const { type: _, ...json_schema } = format;
  return { type: 'json_schema', json_schema };
}

/** The signature that Google documents for a call that Gemini did not write. */
const PLACEHOLDER_SIGNATURE = 'skip_thought_signature_validator';

function toMessages(messages: WireMessage[], target: ModelTarget): Fields[] {
  const { dialect } = target;
  const sent: Fields[] = [];
  let userContent: WireContent[] = [];
  const flushUserContent = () => {
    const [first, second] = userContent;
    if (!first) return;
    if (sent.at(-1)?.role === 'tool' && !dialect.allowsUserAfterTool)
      sent.push({ role: 'assistant', content: 'OK' });
    const content =
      first.type === 'text' && !second ? first.text : userContent.map((item) => toPart(item, dialect));
    sent.push({ role: 'user', content });
    userContent = [];
  };

  for (const message of messages) {
    if (message.role === 'tool') {
      const { callId, text, files } = message;
      sent.push({ role: 'tool', tool_call_id: callId, content: text });
      // A result holds only text, and nothing may come between a reply's results.
      if (files.length)
        userContent.push({ type: 'text', text: `The files from the result of call ${callId}:` }, ...files);
    } else if (message.role === 'user') {
      // Many chat templates refuse two user messages in a row.
      userContent.push(...message.content);
    } else {
      const reply = toAssistant(message.parts, target);
      if (!reply) continue;
      flushUserContent();
      sent.push(reply);
    }
  }
  flushUserContent();
  return sent;
}

/**
 * Marks the system prompt, the end of this request, and the end of the previous request, where the cache is
 * read. Every content that could have a marker becomes a list, so only the markers change from step to step.
 */
function withCacheMarkers(messages: Fields[], marker: NonNullable<WireRequest['cacheMarker']>): Fields[] {
  const previous = messages.findLastIndex(({ role }) => role === 'assistant') - 1;
  return messages.map((message, index) => {
    if (message.role === 'assistant') return message;
    const content =
      typeof message.content === 'string'
        ? [{ type: 'text', text: message.content }]
        : arrayOf(message.content);
    const isPoint = message.role === 'system' || index === previous || index === messages.length - 1;
    const at = isPoint ? content.findLastIndex(({ type }) => type === 'text') : -1;
    return {
      ...message,
      content: content.map((part, place) => (place === at ? { ...part, cache_control: marker } : part)),
    };
  });
}

function toAssistant(parts: WirePart[], { dialect, profile }: ModelTarget): Fields | undefined {
  const text = textOf(parts);
  const calls: Fields[] = callsOf(parts).map(({ id, name, args, native }) => ({
    id,
    type: 'function',
    function: { name, arguments: JSON.stringify(args) },
    ...native,
  }));
  const [firstCall] = calls;
  if (!text && !firstCall) return undefined;

  const message: Fields = { role: 'assistant', content: text || null };
  const reasoning = parts.find((part) => part.type === 'reasoning');
  const { field, ...signed } = reasoning?.native ?? {};
  Object.assign(message, signed);
  const thought = reasoning?.text ?? '';
  if (dialect.reasoningReplay === 'required') {
    message.reasoning_content = thought;
  } else if (thought && firstCall) {
    // Vendors want the reasoning back only if it led to a call, and some reject it otherwise.
    if (dialect.reasoningReplay === 'chunk') {
      const chunk = { type: 'thinking', thinking: [{ type: 'text', text: thought }] };
      if (profile.thinking !== 'never') message.content = [chunk, ...(text ? [{ type: 'text', text }] : [])];
    } else if (dialect.reasoningReplay === 'as-received' && typeof field === 'string')
      message[field] = thought;
    else message.content = `<think>${thought}</think>${text}`;
  }

  if (firstCall && profile.signsCalls && !message.reasoning_details && !firstCall.extra_content) {
    if (dialect.isGateway) {
      const detail = { type: 'reasoning.encrypted', format: 'google-gemini-v1', index: 0 };
      message.reasoning_details = [{ ...detail, id: firstCall.id, data: PLACEHOLDER_SIGNATURE }];
    } else firstCall.extra_content = { google: { thought_signature: PLACEHOLDER_SIGNATURE } };
  }
  return firstCall ? { ...message, tool_calls: calls } : message;
}

function toPart(content: WireContent, { fileParts }: ChatDialect): Fields {
  switch (content.type) {
    case 'text':
      return content;
    case 'image':
      return { type: 'image_url', image_url: { url: dataUrl(content) } };
    case 'pdf':
      return fileParts === 'mistral'
        ? { type: 'document_url', document_url: dataUrl(content) }
        : { type: 'file', file: { filename: content.name, file_data: dataUrl(content) } };
    case 'audio': {
      const { data, format } = content;
      return { type: 'input_audio', input_audio: fileParts === 'mistral' ? data : { data, format } };
    }
  }
}

/** Each vendor asks for its own tools in its own way: in `tools`, or in other fields of the body. */
function providerToolFields(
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
  if (tool.type !== 'web_search') throw providerToolError(tool, 'this API has none');
  rejectDomainLists(tool, 'allowedDomains', 'blockedDomains');
  const approximate = locationOf(tool);
  const options = { user_location: approximate && { type: 'approximate', approximate } };
  return { web_search_options: withProviderOptions(options, tool, provider) };
}

function openRouterTool(tool: ProviderTool, provider: string): Fields {
  if (tool.type !== 'web_search' && tool.type !== 'web_fetch')
    throw providerToolError(tool, 'this API has none');
  const isSearch = tool.type === 'web_search';
  const location = locationOf(tool);
  const parameters = present({
    // By default OpenRouter uses the engine of the model's maker, which may ignore the domain lists.
    engine: isRestricted(tool) ? (isSearch ? 'exa' : 'openrouter') : undefined,
    allowed_domains: tool.allowedDomains,
    [isSearch ? 'excluded_domains' : 'blocked_domains']: blockedDomainsOf(tool),
    max_uses: tool.maxUses,
    user_location: location && { type: 'approximate', ...location },
  });
  return withProviderOptions({ type: `openrouter:${tool.type}`, parameters }, tool, provider);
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
    if (!name) throw providerToolError(tool, 'this API has none');
    if (tool.type === 'web_fetch') rejectDomainLists(tool, 'allowedDomains', 'blockedDomains');
    if (tool.type === 'web_search') {
      if (locationOf(tool)) warn('location of web_search was left out: this API does not take it.');
      const lists = { include_domains: tool.allowedDomains, exclude_domains: blockedDomainsOf(tool) };
      fields.search_settings = withProviderOptions(lists, tool, provider);
    }
    return name;
  });
  // Groq's models may use all of their tools, unless the request lists the enabled ones.
  return { ...fields, compound_custom: { tools: { enabled_tools: enabled } } };
}

function isRestricted(tool: WebTool): boolean {
  return Boolean(tool.allowedDomains ?? blockedDomainsOf(tool));
}
