import type { AssistantMessage, FilePart, Message, UserPart } from '../agent/messages.js';
import type { Warn } from './adapter.js';
import { describeFile, refusedFile } from './files.js';

export interface Reader {
  provider: string;
  /** Why the model cannot be sent this file, if it cannot. */
  problemWith(file: FilePart): string | undefined;
}

/**
 * Leaves in a transcript only the files that one model can read, each where it can be sent. One that it
 * cannot read fails the request if it is in the newest prompt. Elsewhere it gives way to a note, or one
 * old file would bar a conversation from this model for good.
 */
export function withReadableFiles(messages: readonly Message[], reader: Reader, warn: Warn): Message[] {
  const noteFor = (file: FilePart, isNewest = false): string | undefined => {
    const problem = reader.problemWith(file);
    if (problem === undefined) return undefined;
    if (isNewest) throw refusedFile(file, problem);
    warn(`The model was sent a note in place of ${describeFile(file)}: ${problem}.`);
    return `[Left out, because you cannot read it: ${describeFile(file)}.]`;
  };
  const readable = (part: UserPart, isNewest = false): UserPart => {
    const text = part.type === 'file' && noteFor(part, isNewest);
    return text ? { type: 'text', text } : part;
  };

  let made: UserPart[] = [];
  return messages.flatMap((message, index): Message[] => {
    const next = messages[index + 1];
    let sent = message;
    if (message.role === 'user') {
      sent = { ...message, parts: [...made, ...message.parts.map((part) => readable(part, !next))] };
      made = [];
    } else if (message.role === 'tool' && message.files) {
      sent = { ...message, files: message.files.map((file) => asFile(noteFor(file)) ?? file) };
    } else if (message.role === 'assistant') {
      const { reply, files } = withoutFiles(message, reader.provider);
      sent = reply;
      if (files.length) made = [{ type: 'text', text: MADE }, ...files.map((file) => readable(file))];
    }
    if (!made.length || next?.role === 'tool' || next?.role === 'user') return [sent];
    const parts = made;
    made = [];
    return [sent, { role: 'user', parts }];
  });
}

/** Only the provider that made a file takes it back in a reply. Any other is shown it on the user's side. */
export const MADE = 'The files that you made in your last reply:';

function withoutFiles(message: AssistantMessage, provider: string) {
  const files: FilePart[] = [];
  const parts = message.parts.map((part) => {
    if (part.type !== 'file' || (message.provider === provider && part.native)) return part;
    files.push(part);
    return { type: 'text', text: `[Made ${describeFile(part)}.]` } as const;
  });
  return { reply: { ...message, parts }, files };
}

function asFile(note: string | undefined): FilePart | undefined {
  if (note === undefined) return undefined;
  return { type: 'file', mediaType: 'text/plain', name: 'note', data: Buffer.from(note).toString('base64') };
}
