import { messageOf } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import type { Message } from '../../agent/types/messages.js';
import { fromPydanticMessages } from '../../extensions/interchange/import.js';
import { decodeText } from '../../files/decode-text.js';
import { say } from '../display/streams.js';
import { invalid, readBytes } from './arguments.js';

/** Reads a transcript in Perdure's format or Pydantic AI's. Starting the run checks Perdure's messages. */
export async function readHistory(path: string): Promise<Message[]> {
  const text = decodeText(`--history: ${path}`, await readBytes('--history', path));
  const own = ownMessages(text);
  try {
    return own ?? fromPydanticMessages(text, { onWarning: (message) => say(`perdure: ${message}`) });
  } catch (error) {
    throw invalid(`--history: ${path} is not a transcript of Perdure's. ${messageOf(error)}`);
  }
}

function ownMessages(text: string): Message[] | undefined {
  try {
    const value: unknown = JSON.parse(text);
    const messages = isObject(value) ? value.messages : value;
    return Array.isArray(messages) && isObject(messages[0]) && 'role' in messages[0] ? messages : undefined;
  } catch {
    return undefined;
  }
}
