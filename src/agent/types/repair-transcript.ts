import {
  callsOf,
  type Message,
  resultFor,
  type ToolCallPart,
  type UserMessage,
  type UserPart,
} from './messages.js';

const UNANSWERED = Symbol.for('perdure.unanswered');

/** Whether a file came from a user message that got no reply, and that has been merged with a later message. */
export function isUnanswered(part: object): boolean {
  return UNANSWERED in part;
}

/**
 * Returns a copy of the part that is marked as unanswered. The mark is not enumerable, so it is neither stored nor
 * sent.
 */
export function asUnanswered<Part extends object>(part: Part): Part {
  return Object.defineProperty({ ...part }, UNANSWERED, { value: true });
}

function mergeUserMessages(userMessages: readonly UserMessage[]): UserMessage {
  const markFile = (part: UserPart) => (part.type === 'file' ? asUnanswered(part) : part);
  const parts = userMessages.flatMap(({ parts }, index) =>
    index < userMessages.length - 1 ? parts.map(markFile) : parts,
  );
  return { role: 'user', parts };
}

function interruptedResult(call: ToolCallPart) {
  return resultFor(call, 'interrupted', 'This call was interrupted. It may or may not have taken effect.');
}

/**
 * Puts a transcript in the order that every provider accepts. System messages come first. Each reply is followed by one
 * result for each of its calls, in call order, and then by at most one user message.
 */
export function repairTranscript(transcript: readonly Message[]): Message[] {
  const repaired: Message[] = transcript.filter((message) => message.role === 'system');
  let calls: ToolCallPart[] = [];
  let answers: Message[] = [];

  const closeExchange = () => {
    for (const call of calls) {
      const index = answers.findIndex((message) => message.role === 'tool' && message.callId === call.id);
      repaired.push(index < 0 ? interruptedResult(call) : (answers.splice(index, 1)[0] as Message));
    }
    if (!answers.length) return;
    const userMessages = answers.filter((message): message is UserMessage => message.role === 'user');
    if (userMessages.length > 1) repaired.push(mergeUserMessages(userMessages));
    else repaired.push(...userMessages);
    answers = [];
  };

  for (const message of transcript) {
    if (message.role !== 'assistant') {
      answers.push(message);
    } else if (message.parts.some(hasContent)) {
      closeExchange();
      repaired.push(message);
      calls = callsOf(message.parts);
    }
  }
  closeExchange();
  return repaired;
}

/** Providers reject a reply that is empty or contains only reasoning. */
function hasContent(part: { type: string; text?: string }): boolean {
  return part.type === 'text' ? Boolean(part.text?.trim()) : part.type !== 'reasoning';
}
