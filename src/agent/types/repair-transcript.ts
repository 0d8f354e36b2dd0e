import {
  callsOf,
  type Message,
  resultFor,
  type ToolCallPart,
  type UserMessage,
  type UserPart,
} from './messages.js';

const UNANSWERED = Symbol.for('perdure.unanswered');

/** Whether a file came in a message that got no reply, and that was merged with a later one. */
export function isUnanswered(part: object): boolean {
  return UNANSWERED in part;
}

/** The mark is not enumerable, so it is neither stored nor sent. */
export function asUnanswered<Part extends object>(part: Part): Part {
  return Object.defineProperty({ ...part }, UNANSWERED, { value: true });
}

function merged(said: readonly UserMessage[]): UserMessage {
  const earlier = (part: UserPart) => (part.type === 'file' ? asUnanswered(part) : part);
  const parts = said.flatMap(({ parts }, at) => (at < said.length - 1 ? parts.map(earlier) : parts));
  return { role: 'user', parts };
}

function interrupted(call: ToolCallPart) {
  return resultFor(call, 'interrupted', 'This call was interrupted. It may or may not have taken effect.');
}

/**
 * Puts a transcript in the order that every provider accepts: after each reply come its calls' results,
 * one each and in call order, then at most one user message. System messages move to the front.
 */
export function repairTranscript(transcript: readonly Message[]): Message[] {
  const repaired: Message[] = transcript.filter((message) => message.role === 'system');
  let calls: ToolCallPart[] = [];
  let answers: Message[] = [];

  const closeExchange = () => {
    for (const call of calls) {
      const at = answers.findIndex((message) => message.role === 'tool' && message.callId === call.id);
      repaired.push(at < 0 ? interrupted(call) : (answers.splice(at, 1)[0] as Message));
    }
    if (!answers.length) return;
    const said = answers.filter((message): message is UserMessage => message.role === 'user');
    if (said.length > 1) repaired.push(merged(said));
    else repaired.push(...said);
    answers = [];
  };

  for (const message of transcript) {
    if (message.role !== 'assistant') {
      answers.push(message);
    } else if (message.parts.some(saysSomething)) {
      closeExchange();
      repaired.push(message);
      calls = callsOf(message.parts);
    }
  }
  closeExchange();
  return repaired;
}

/** Providers refuse an empty reply, and reasoning that leads to nothing. */
function saysSomething(part: { type: string; text?: string }): boolean {
  return part.type === 'text' ? Boolean(part.text?.trim()) : part.type !== 'reasoning';
}
