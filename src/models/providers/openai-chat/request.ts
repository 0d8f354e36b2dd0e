import type { Fields } from '../../../agent/types/json-fields.js';
import type { ModelTarget, Warn, WireRequest } from '../../pipeline/adapter.js';
import type { WireFormat } from '../../pipeline/format.js';
import { effortOf, type Thinking } from '../../pipeline/thinking.js';
import { storeField } from '../openai/storage.js';
import { toMessages, withCacheMarkers } from './messages.js';
import { providerToolFields } from './tools.js';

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

/** Other servers are reached under this prefix too, and some of them refuse the field `store`. */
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

function thinkingFields(thinking: Thinking, { dialect, profile }: ModelTarget): Fields {
  const { on, stated, effort, budget } = thinking;
  if (!stated) return {};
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
