import { arrayOf, type Fields } from '../../../agent/types/json-fields.js';
import { callsOf, textOf } from '../../../agent/types/messages.js';
import type { ModelTarget, WireRequest } from '../../pipeline/adapter.js';
import { type Content, dataUrl } from '../../pipeline/files.js';
import type { WireMessage, WirePart } from '../../pipeline/transcript.js';
import type { Dialect } from './dialects.js';

/** What Google documents for a call that its model did not write. */
const UNSIGNED = 'skip_thought_signature_validator';

export function toMessages(messages: WireMessage[], target: ModelTarget): Fields[] {
  const { dialect } = target;
  const sent: Fields[] = [];
  let waiting: Content[] = [];
  const sendUserSide = () => {
    const [first, second] = waiting;
    if (!first) return;
    if (sent.at(-1)?.role === 'tool' && !dialect.allowsUserAfterTool)
      sent.push({ role: 'assistant', content: 'OK' });
    const content =
      first.type === 'text' && !second ? first.text : waiting.map((item) => toPart(item, dialect));
    sent.push({ role: 'user', content });
    waiting = [];
  };

  for (const message of messages) {
    if (message.role === 'tool') {
      const { callId, text, files } = message;
      sent.push({ role: 'tool', tool_call_id: callId, content: text });
      // A result holds only text, and nothing may come between a reply's results.
      if (files.length)
        waiting.push({ type: 'text', text: `The files from the result of call ${callId}:` }, ...files);
    } else if (message.role === 'user') {
      // Many chat templates refuse two user messages in a row.
      waiting.push(...message.content);
    } else {
      const reply = toAssistant(message.parts, target);
      if (!reply) continue;
      sendUserSide();
      sent.push(reply);
    }
  }
  sendUserSide();
  return sent;
}

/**
 * Marks the system prompt, the end of this request, and the end of the one before, where the cache is read.
 * Every content that could hold a marker becomes a list, so that only the markers move from step to step.
 */
export function withCacheMarkers(
  messages: Fields[],
  marker: NonNullable<WireRequest['cacheMarker']>,
): Fields[] {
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
  if (dialect.reasoningBack === 'required') {
    message.reasoning_content = thought;
  } else if (thought && firstCall) {
    // Vendors want the text back only where it led to a call, and some refuse it elsewhere.
    if (dialect.reasoningBack === 'chunk') {
      const chunk = { type: 'thinking', thinking: [{ type: 'text', text: thought }] };
      if (profile.thinking !== 'never') message.content = [chunk, ...(text ? [{ type: 'text', text }] : [])];
    } else if (dialect.reasoningBack === 'as-received' && typeof field === 'string') message[field] = thought;
    else message.content = `<think>${thought}</think>${text}`;
  }

  if (firstCall && profile.signsCalls && !message.reasoning_details && !firstCall.extra_content) {
    if (dialect.isGateway) {
      const detail = { type: 'reasoning.encrypted', format: 'google-gemini-v1', index: 0 };
      message.reasoning_details = [{ ...detail, id: firstCall.id, data: UNSIGNED }];
    } else firstCall.extra_content = { google: { thought_signature: UNSIGNED } };
  }
  return firstCall ? { ...message, tool_calls: calls } : message;
}

function toPart(content: Content, { fileParts }: Dialect): Fields {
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
