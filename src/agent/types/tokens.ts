import type { AssistantPart, Message, UserPart } from './messages.js';

/** A rough estimate, used when no provider has counted the tokens. */
export const CHARACTERS_PER_TOKEN = 4;
const FILE_CHARACTERS = 1000 * CHARACTERS_PER_TOKEN;

export function charactersIn(message: Message): number {
  if (message.role === 'system') return message.text.length;
  if (message.role !== 'tool') return charactersInParts(message.parts);
  const { content, files = [] } = message;
  return (typeof content === 'string' ? content : JSON.stringify(content)).length + charactersInParts(files);
}

export function charactersInParts(parts: readonly (AssistantPart | UserPart)[]): number {
  const size = (part: AssistantPart) => {
    if (part.type === 'file')
      return part.mediaType.startsWith('text/') ? part.data.length * 0.75 : FILE_CHARACTERS;
    return ('text' in part ? part.text : JSON.stringify(part)).length;
  };
  return parts.reduce((sum, part) => sum + size(part), 0);
}

export function estimateTokens(messages: readonly Message[]): number {
  return Math.ceil(messages.reduce((sum, message) => sum + charactersIn(message), 0) / CHARACTERS_PER_TOKEN);
}

/** Estimates a request's tokens. It starts from the provider's latest count, and estimates only the later messages. */
export function estimateRequest(request: {
  messages: readonly Message[];
  instructions?: string;
  tools: unknown;
}): number {
  const { messages, instructions = '', tools } = request;
  const counted = messages.findLastIndex((message) => message.role === 'assistant' && message.usage);
  const reply = messages[counted];
  const known =
    reply?.role === 'assistant' && reply.usage
      ? reply.usage.inputTokens + reply.usage.outputTokens
      : Math.ceil((instructions.length + JSON.stringify(tools).length) / CHARACTERS_PER_TOKEN);
  return known + estimateTokens(messages.slice(counted + 1));
}
