import { messageOf } from '../agent/errors.js';
import { readText } from '../agent/file-text.js';
import { isObject } from '../agent/json.js';
import type { Message } from '../agent/messages.js';
import { fromPydanticMessages } from '../interchange/import.js';
import { say } from './display/streams.js';
import { invalid, readBytes } from './input.js';

/** Reads a transcript in Perdure's format or Pydantic AI's. Starting the run checks Perdure's messages. */
export async function readHistory(path: string): Promise<Message[]> {
  const reading = readText(await readBytes('--history', path));
  if ('problem' in reading) throw invalid(`--history: ${path} ${reading.problem}. Save it as UTF-8.`);
  const own = ownMessages(reading.text);
  try {
    return own ?? fromPydanticMessages(reading.text, { onWarning: (message) => say(`perdure: ${message}`) });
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
