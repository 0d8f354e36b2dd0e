import type { AssistantMessage, FilePart, Message, UserPart } from '../../../agent/types/messages.js';
import { isUnanswered } from '../../../agent/types/repair-transcript.js';
import type { Warn } from '../adapter.js';
import { detectedTypeOf, isDocument, nameAndTypeOf, unsupportedFileError } from './file-content.js';

export interface FileSupport {
  provider: string;
  /** How many PDFs and office files the model takes in one request. */
  maxDocuments?: number;
  /** Says why the model cannot be sent this file. Returns undefined if it can. */
  whyUnsupported(file: FilePart): string | undefined;
}

/**
 * Keeps only the files that the model can read, and moves each to a message in which it can be sent.
 *
 * An unreadable file in the newest prompt fails the request. Any other unreadable file is replaced with a
 * note, because one old file would otherwise keep the conversation from ever using this model.
 */
export function withReadableFiles(messages: readonly Message[], support: FileSupport, warn: Warn): Message[] {
  if (!messages.some(hasFiles)) return messages.slice();
  const isSurplus = surplusDocumentTest(messages, support);
  /** Returns the file with its detected type, or the note that replaces the file. */
  const sendable = (given: FilePart, isNewest = false): FilePart | string => {
    const file = withDetectedType(given);
    if (file !== given)
      warn(`The bytes of ${nameAndTypeOf(given)} are ${file.mediaType}, so it was taken for that.`);
    const problem =
      support.whyUnsupported(file) ??
      (isSurplus(file) ? `it takes at most ${support.maxDocuments} documents in a request` : undefined);
    if (problem === undefined) return file;
    if (isNewest && !isUnanswered(given)) throw unsupportedFileError(file, problem);
    warn(`The model was sent a note in place of ${nameAndTypeOf(file)}: ${problem}.`);
    return `[Left out, because you cannot read it: ${nameAndTypeOf(file)}.]`;
  };
  const readable = (part: UserPart, isNewest = false): UserPart => {
    const sent = part.type === 'file' ? sendable(part, isNewest) : part;
    return typeof sent === 'string' ? { type: 'text', text: sent } : sent;
  };

  let modelFiles: UserPart[] = [];
  return messages.flatMap((message, index): Message[] => {
    const next = messages[index + 1];
    let sent = message;
    if (message.role === 'user') {
      sent = { ...message, parts: [...modelFiles, ...message.parts.map((part) => readable(part, !next))] };
      modelFiles = [];
    } else if (message.role === 'tool' && message.files) {
      sent = { ...message, files: message.files.map((file) => asFile(sendable(file))) };
    } else if (message.role === 'assistant') {
      const { reply, files } = withoutFiles(message, support.provider);
      sent = reply;
      if (files.length)
        modelFiles = [{ type: 'text', text: MODEL_FILES_NOTE }, ...files.map((file) => readable(file))];
    }
    if (!modelFiles.length || next?.role === 'tool' || next?.role === 'user') return [sent];
    const parts = modelFiles;
    modelFiles = [];
    return [sent, { role: 'user', parts }];
  });
}

function hasFiles(message: Message): boolean {
  if (message.role === 'system') return false;
  if (message.role === 'tool') return message.files !== undefined;
  for (const part of message.parts) if (part.type === 'file') return true;
  return false;
}

function withDetectedType(file: FilePart): FilePart {
  const mediaType = detectedTypeOf(file);
  return mediaType ? { ...file, mediaType } : file;
}

/**
 * Returns a function to call with each readable file, in order. It returns true for the oldest documents,
 * until the remaining ones fit within `maxDocuments`.
 */
function surplusDocumentTest(
  messages: readonly Message[],
  support: FileSupport,
): (file: FilePart) => boolean {
  if (support.maxDocuments === undefined) return () => false;
  const files = messages.flatMap((message) => {
    if (message.role === 'user') return message.parts.filter((part) => part.type === 'file');
    if (message.role === 'assistant') return withoutFiles(message, support.provider).files;
    return message.role === 'tool' ? (message.files ?? []) : [];
  });
  const documents = files
    .map(withDetectedType)
    .filter((file) => isDocument(file) && !support.whyUnsupported(file));
  let surplus = documents.length - support.maxDocuments;
  return (file) => isDocument(file) && surplus-- > 0;
}

/**
 * Only the provider that made a file accepts it in a reply. Other providers get it in a user's message, after
 * this text.
 */
export const MODEL_FILES_NOTE = 'The files that you made in your last reply:';

function withoutFiles(message: AssistantMessage, provider: string) {
  const files: FilePart[] = [];
  const parts = message.parts.map((part) => {
    if (part.type !== 'file' || (message.provider === provider && part.native)) return part;
    files.push(part);
    return { type: 'text', text: `[Made ${nameAndTypeOf(part)}.]` } as const;
  });
  return { reply: { ...message, parts }, files };
}

function asFile(note: FilePart | string): FilePart {
  if (typeof note !== 'string') return note;
  return { type: 'file', mediaType: 'text/plain', name: 'note', data: Buffer.from(note).toString('base64') };
}
