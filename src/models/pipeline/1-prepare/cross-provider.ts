import type { AssistantMessage, Message } from '../../../agent/types/messages.js';
import type { ModelTarget } from '../adapter.js';

const MAKERS = [/claude/i, /gemini/i, /grok/i, /(^|\/)(gpt-\d|o\d)/i];

/** A reply that names no provider is sent as plain text and calls, with none of its signatures or ids. */
export function withoutProvider(message: Message): Message {
  return message.role === 'assistant' ? { ...message, provider: undefined } : message;
}

/** Only the Responses API gives each part of a reply an id, and no other API can read those parts' fields. */
export function withoutResponsesItems(messages: readonly Message[]): Message[] {
  return messages.map((message) =>
    message.role === 'assistant' && message.parts.some((part) => 'native' in part && part.native?.id)
      ? withoutProvider(message)
      : message,
  );
}

/** Behind a gateway's one prefix are several makers, and each refuses the others' signatures. */
export function withoutOtherMakers(
  messages: readonly Message[],
  { name, dialect }: ModelTarget,
): readonly Message[] {
  const maker = MAKERS.findIndex((pattern) => pattern.test(name));
  if (!dialect.isGateway || maker < 0) return messages;
  return messages.map((message) => {
    const author = message.role === 'assistant' ? (message.model ?? name) : name;
    // A name with no maker before it may be an alias for this very model.
    const isOther = MAKERS.some((pattern) => pattern.test(author)) || author.includes('/');
    return isOther && !MAKERS[maker]?.test(author) ? withoutProvider(message) : message;
  });
}

/** Where the replies to the newest prompt begin. */
export function turnStart(messages: readonly Message[]): number {
  const hasContent = (part: { type: string; text?: string }) => part.type !== 'text' || part.text?.trim();
  return messages.findLastIndex((message) => message.role === 'user' && message.parts.some(hasContent)) + 1;
}

/** Whether the tool loop under way, if any, is all this provider's and began with its signed thinking. */
export function isSignedTurn(messages: readonly Message[], provider: string): boolean {
  const replies = messages
    .slice(turnStart(messages))
    .filter((message): message is AssistantMessage => message.role === 'assistant');
  const opening = replies[0]?.parts.find((part) => part.type !== 'text' || part.text.trim());
  const { signature, data, reasoning_details: details } = opening?.native ?? {};
  const isSigned = opening?.type === 'reasoning' && Boolean(signature ?? data ?? details);
  return !replies.length || (isSigned && replies.every((reply) => reply.provider === provider));
}

/** A model that is told not to think refuses thinking in the turn under way. */
export function withoutThinkingInTurn(messages: readonly Message[]): Message[] {
  const start = turnStart(messages);
  return messages.map((message, index) =>
    index >= start && message.role === 'assistant'
      ? { ...message, parts: message.parts.filter(({ type }) => type !== 'reasoning') }
      : message,
  );
}
