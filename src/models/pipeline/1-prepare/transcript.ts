import { isObject, type JsonObject } from '../../../agent/types/json.js';
import {
  type AssistantMessage,
  type AssistantPart,
  type Message,
  resultText,
  type ToolCallPart,
} from '../../../agent/types/messages.js';
import { type WireTool, WRAPPER } from '../../../schema/providers/wire-tool.js';
import { type Conversion, ConversionCache } from './conversion-cache.js';
import { toWireContent, type WireContent } from './file-content.js';
import { isDeepFrozen } from './well-formed.js';

export interface WireCall extends ToolCallPart {
  args: JsonObject;
}

export type WirePart = Exclude<AssistantPart, ToolCallPart> | WireCall;

export type WireMessage =
  | { role: 'user'; content: WireContent[] }
  | { role: 'assistant'; parts: WirePart[] }
  | { role: 'tool'; callId: string; text: string; failed: boolean; files: WireContent[] };

interface TranscriptOptions {
  provider: string;
  /** The call ids that the API accepts. */
  callId: RegExp;
  tools: ReadonlyMap<string, WireTool>;
}

interface WireConversion extends Conversion<Message> {
  wire: WireMessage[];
}

const conversions = new ConversionCache<Message, WireConversion>(isDeepFrozen);

/**
 * Converts the transcript for one provider, without its system messages. Each converted message depends only
 * on the earlier ones, so a longer transcript starts with the same bytes. The conversion of a stored message
 * is frozen, because later requests may share it.
 */
export function toWireMessages(
  messages: readonly Message[],
  { provider, callId, tools }: TranscriptOptions,
): WireMessage[] {
  const wrapped = [...tools].filter(([, tool]) => tool.wrapped).map(([name]) => name);
  const variant = JSON.stringify([provider, String(callId), wrapped]);
  return conversions
    .convert(messages, variant, () => startConversion(provider, callId, wrapped))
    .wire.slice();
}

function startConversion(provider: string, callId: RegExp, wrapped: readonly string[]): WireConversion {
  const wire: WireMessage[] = [];
  const claimId = idAllocator(callId);
  let pendingCalls: { id: string; sentAs: string }[] = [];

  const toWireCall = (call: ToolCallPart): WireCall => {
    const id = claimId(call.providerId, call.id);
    pendingCalls.push({ id: call.id, sentAs: id });
    const args = isObject(call.args) && call.malformedArgs === undefined ? call.args : {};
    // A model can invent a tool name that its own provider rejects in a later request.
    const name = call.name.replace(/[^\w-]/g, '_').slice(0, 64) || 'unnamed';
    const sent = wrapped.includes(call.name) ? { [WRAPPER]: args } : args;
    return { type: 'tool-call', id, name, args: sent, native: call.native };
  };

  function toWireMessage(message: Message): WireMessage | undefined {
    if (message.role === 'system') return undefined;
    if (message.role === 'user') {
      const content = message.parts
        .map(toWireContent)
        .filter((item) => item.type !== 'text' || item.text.trim());
      return content.length ? { role: 'user', content } : undefined;
    }
    if (message.role === 'assistant') {
      pendingCalls = [];
      const parts = sendableParts(message, provider).map((part) =>
        part.type === 'tool-call' ? toWireCall(part) : part,
      );
      return parts.length ? { role: 'assistant', parts } : undefined;
    }
    const at = pendingCalls.findIndex(({ id }) => id === message.callId);
    const [call] = at < 0 ? [] : pendingCalls.splice(at, 1);
    if (!call) return undefined;
    const text = resultText(message);
    return {
      role: 'tool',
      callId: call.sentAs,
      text: text.trim() ? text : '(empty)',
      failed: message.outcome !== 'success',
      files: (message.files ?? []).map(toWireContent),
    };
  }

  return {
    wire,
    add(message) {
      const sent = toWireMessage(message);
      if (sent) wire.push(isDeepFrozen(message) ? Object.freeze(sent) : sent);
    },
  };
}

/**
 * This uses a loop, because stored messages are frozen, and V8's array methods are several times slower on
 * frozen arrays.
 */
function sendableParts(message: AssistantMessage, provider: string): AssistantPart[] {
  const parts: AssistantPart[] = [];
  for (const given of message.parts) {
    const part = message.provider === provider ? given : portablePart(given);
    if (part && (part.type !== 'text' || part.text.trim())) parts.push(part);
  }
  // Providers reject a reply that ends with reasoning.
  while (parts.at(-1)?.type === 'reasoning') parts.pop();
  return parts;
}

function portablePart(part: AssistantPart): AssistantPart | undefined {
  if (part.type === 'text') return { type: 'text', text: part.text };
  return part.type === 'tool-call' ? { ...part, providerId: undefined, native: undefined } : undefined;
}

/** Makes a function that returns the first candidate id that is legal and unused, or else a new id. */
function idAllocator(legal: RegExp): (...candidates: (string | undefined)[]) => string {
  const taken = new Set<string>();
  let serial = 0;
  return (...candidates) => {
    let id = candidates.find((candidate) => candidate && legal.test(candidate) && !taken.has(candidate));
    // Nine letters and digits suit the strictest provider.
    while (!id || taken.has(id)) id = `call${(++serial).toString(36).padStart(5, '0')}`;
    taken.add(id);
    return id;
  };
}
