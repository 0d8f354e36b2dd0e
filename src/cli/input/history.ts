import { messageOf } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import type { Message } from '../../agent/types/messages.js';
import { fromPydanticMessages } from '../../extensions/interchange/import.js';
import { printNotice } from '../display/streams.js';
import { invalidInput, readFileArgument } from './arguments.js';

/**
 * Reads a transcript in Perdure's format or Pydantic AI's. Perdure's messages are validated when the run starts.
 */
export async function readHistory(path: string): Promise<Message[]> {
  const text = await readFileArgument('--history', path, `--history: ${path}`);
  const messages = parsePerdureMessages(text);
  try {
    return (
      messages ?? fromPydanticMessages(text, { onWarning: (message) => printNotice(`perdure: ${message}`) })
    );
  } catch (error) {
    throw invalidInput(`--history: ${path} is not a transcript of Perdure's. ${messageOf(error)}`);
  }
}

function parsePerdureMessages(text: string): Message[] | undefined {
  try {
    const value: unknown = JSON.parse(text);
    const messages = isObject(value) ? value.messages : value;
    return Array.isArray(messages) && isObject(messages[0]) && 'role' in messages[0] ? messages : undefined;
  } catch {
    return undefined;
  }
}
