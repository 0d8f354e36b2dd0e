import type Anthropic from '@anthropic-ai/sdk';
import { stringOf } from '../../../agent/types/json-fields.js';
import type { Content } from '../../pipeline/files.js';
import type { WireMessage, WirePart } from '../../pipeline/transcript.js';

type Block = Anthropic.ContentBlockParam;

export function toMessages(messages: WireMessage[]): Anthropic.MessageParam[] {
  const sent: { role: 'user' | 'assistant'; content: Block[] }[] = [];
  for (const message of withoutHalfCalls(messages)) {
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

/** The container in which code ran since the newest prompt. One from an earlier turn may have expired. */
export function openContainer(messages: WireMessage[]): string | undefined {
  const turn = messages.slice(messages.findLastIndex(({ role }) => role === 'user') + 1);
  const natives = turn.flatMap(partsOf).map(({ native }) => native);
  return stringOf(natives.findLast((native) => native?.type === 'container')?.id) || undefined;
}

function partsOf(message: WireMessage): WirePart[] {
  return message.role === 'assistant' ? message.parts : [];
}

/**
 * The API runs a tool of its own that it left pending when it is next asked. If a new prompt or another
 * model came first, that call has no result, and would be refused.
 */
function withoutHalfCalls(messages: WireMessage[]): WireMessage[] {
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
  // Thinking with no signature would be refused. Redacted thinking, like any unknown block, was kept whole.
  return part.type !== 'file' && native?.type ? [native as object as Block] : [];
}

function toInput(
  content: Content,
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
