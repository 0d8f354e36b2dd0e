/**
 * A reply carries signatures, ids and reasoning that only its own provider accepts. These functions remove
 * such data from a transcript before another model, or the same model with other settings, is sent it.
 */

import type { AssistantMessage, Message } from '../../../agent/types/messages.js';
import { SIGNING_MAKERS } from '../../catalog/families.js';
import type { ModelTarget } from '../adapter.js';

/**
 * Removes a reply's `provider`. The reply is then sent as plain text and calls, with no signatures or
 * provider ids.
 */
export function withoutProvider(message: Message): Message {
  return message.role === 'assistant' ? { ...message, provider: undefined } : message;
}

/**
 * Strips the replies that the Responses API wrote, since no other API can read their fields. Only that API
 * gives each part an id.
 */
export function withoutResponsesItems(messages: readonly Message[]): Message[] {
  return messages.map((message) =>
    message.role === 'assistant' && message.parts.some((part) => 'native' in part && part.native?.id)
      ? withoutProvider(message)
      : message,
  );
}

/**
 * Strips the replies of other makers' models. A gateway serves several makers under one prefix, and each
 * maker rejects the others' signatures.
 */
export function withoutOtherMakers(
  messages: readonly Message[],
  { name, dialect }: ModelTarget,
): readonly Message[] {
  const maker = SIGNING_MAKERS.findIndex((pattern) => pattern.test(name));
  if (!dialect.isGateway || maker < 0) return messages;
  return messages.map((message) => {
    const author = message.role === 'assistant' ? (message.model ?? name) : name;
    // A name with no maker before it may be an alias for this very model.
    const isOther = SIGNING_MAKERS.some((pattern) => pattern.test(author)) || author.includes('/');
    return isOther && !SIGNING_MAKERS[maker]?.test(author) ? withoutProvider(message) : message;
  });
}

/** Returns the index at which the replies to the newest prompt begin. */
function turnStart(messages: readonly Message[]): number {
  const hasContent = (part: { type: string; text?: string }) => part.type !== 'text' || part.text?.trim();
  return messages.findLastIndex((message) => message.role === 'user' && message.parts.some(hasContent)) + 1;
}

/**
 * Whether this provider wrote all of the current tool loop, and began it with signed thinking. It is true if
 * no loop has begun.
 */
export function isSignedTurn(messages: readonly Message[], provider: string): boolean {
  const replies = messages
    .slice(turnStart(messages))
    .filter((message): message is AssistantMessage => message.role === 'assistant');
  const opening = replies[0]?.parts.find((part) => part.type !== 'text' || part.text.trim());
  const { signature, data, reasoning_details: details } = opening?.native ?? {};
  const isSigned = opening?.type === 'reasoning' && Boolean(signature ?? data ?? details);
  return !replies.length || (isSigned && replies.every((reply) => reply.provider === provider));
}

/** Removes the reasoning of the current turn, which a model rejects when its thinking is off. */
export function withoutThinkingInTurn(messages: readonly Message[]): Message[] {
  const start = turnStart(messages);
  return messages.map((message, index) =>
    index >= start && message.role === 'assistant'
      ? { ...message, parts: message.parts.filter(({ type }) => type !== 'reasoning') }
      : message,
  );
}
