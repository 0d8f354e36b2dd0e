import type {
  ChatCompletionContentPart,
  ChatCompletionCreateParamsBase,
  ChatCompletionMessageParam,
} from 'openai/resources/chat/completions/completions';
import { callsOf, textOf } from '../../agent/messages.js';
import type { Target, Warn, WireRequest } from '../adapter.js';
import { type Fields, fieldsOf } from '../fields.js';
import { type Content, dataUrl } from '../files.js';
import { sampling, type Traits, traitsOf } from '../openai/traits.js';
import type { WireMessage, WirePart } from '../transcript.js';
import { type Dialect, dialectOf } from './dialects.js';

const MAX_STOP_SEQUENCES = 4;

export function build(
  request: WireRequest,
  { name, connection }: Target,
  warn: Warn,
): ChatCompletionCreateParamsBase {
  const { settings, tools, stream, extra } = request;
  const traits = traitsOf(name);
  const dialect = dialectOf(connection.baseUrl);
  if (tools.length && settings.parallelToolCalls !== undefined && !traits.parallelToolCalls) {
    warn('parallelToolCalls was left out: this model does not take it.');
  }
  // Many chat templates allow only one system message.
  const system = [...request.system, request.instructions].filter(Boolean).join('\n\n');
  return {
    model: name,
    stream,
    ...(stream && dialect.asksForUsage && { stream_options: { include_usage: true } }),
    [dialect.maxTokensField]: settings.maxTokens,
    ...sampling(settings, traits, extra.reasoning_effort ?? fieldsOf(extra.reasoning).effort, warn),
    stop: stopSequences(settings.stopSequences ?? [], traits, warn),
    ...(tools.length && {
      tools: tools.map(({ name, description, parameters, strict }) => ({
        type: 'function',
        function: { name, description, parameters, ...(strict && { strict }) },
      })),
      tool_choice: request.toolChoice,
      parallel_tool_calls: traits.parallelToolCalls ? settings.parallelToolCalls : undefined,
    }),
    messages: [
      ...(system ? [{ role: traits.systemRole, content: system }] : []),
      ...toMessages(request.messages, dialect),
    ],
  };
}

function stopSequences(wanted: string[], traits: Traits, warn: Warn): string[] | undefined {
  const sent = wanted.filter(Boolean).slice(0, traits.stopSequences ? MAX_STOP_SEQUENCES : 0);
  if (sent.length < wanted.length) {
    const takes = traits.stopSequences ? `up to ${MAX_STOP_SEQUENCES} that are not empty` : 'none';
    warn(`Some stopSequences were left out: this model takes ${takes}.`);
  }
  return sent.length ? sent : undefined;
}

function toMessages(messages: WireMessage[], dialect: Dialect): ChatCompletionMessageParam[] {
  const sent: ChatCompletionMessageParam[] = [];
  let waiting: Content[] = [];
  const sendUserSide = () => {
    const [first, second] = waiting;
    if (!first) return;
    if (sent.at(-1)?.role === 'tool' && !dialect.allowsUserAfterTool)
      sent.push({ role: 'assistant', content: 'OK' });
    sent.push({ role: 'user', content: first.type === 'text' && !second ? first.text : waiting.map(toPart) });
    waiting = [];
  };

  for (const message of messages) {
    if (message.role === 'tool') {
      const { callId, text, files } = message;
      sent.push({ role: 'tool', tool_call_id: callId, content: text });
      // A result holds only text, and nothing may come between a reply's results.
      if (files.length)
        waiting.push({ type: 'text', text: `The files from the result of call ${callId}:` }, ...files);
      continue;
    }
    sendUserSide();
    if (message.role === 'user') {
      waiting = message.content;
      sendUserSide();
    } else {
      sent.push(...toAssistant(message.parts, dialect));
    }
  }
  sendUserSide();
  return sent;
}

function toAssistant(parts: WirePart[], { requiredReasoningField }: Dialect): ChatCompletionMessageParam[] {
  const text = textOf(parts);
  const calls = callsOf(parts);
  if (!text && !calls.length) return [];

  const reasoning: Fields = requiredReasoningField && calls.length ? { [requiredReasoningField]: '' } : {};
  for (const part of parts) {
    if (part.type !== 'reasoning') continue;
    const { field, ...signed } = part.native ?? {};
    Object.assign(reasoning, signed);
    // Vendors want the text back only where it led to a call, and some refuse it elsewhere.
    if (typeof field === 'string' && calls.length) reasoning[field] = part.text;
  }
  const toolCalls = calls.map(({ id, name, args, native }) => ({
    id,
    type: 'function' as const,
    function: { name, arguments: JSON.stringify(args) },
    ...native,
  }));
  return [
    {
      role: 'assistant',
      content: text || null,
      ...reasoning,
      ...(calls.length && { tool_calls: toolCalls }),
    },
  ];
}

function toPart(content: Content): ChatCompletionContentPart {
  if (content.type === 'text') return content;
  if (content.type === 'image') return { type: 'image_url', image_url: { url: dataUrl(content) } };
  return { type: 'file', file: { filename: content.name, file_data: dataUrl(content) } };
}
