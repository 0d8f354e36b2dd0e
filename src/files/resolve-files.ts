/** Prepares files for the transcript: links are downloaded, and text files are converted to UTF-8. */
import { messageOf, PerdureError } from '../agent/types/errors.js';
import type { FileLink, FilePart, Message, Prompt, UserPart } from '../agent/types/messages.js';
import type { DownloadOptions } from './download-options.js';
import { inUtf8, nameIn } from './file.js';
import { charsetOf, detectType, isTextType } from './media-type.js';

const BATCH_SIZE = 4;

/** Downloads a prompt's links, and converts its text files to UTF-8. */
export function resolvePromptFiles(
  prompt: Prompt,
  options: DownloadOptions,
  signal: AbortSignal,
): Promise<(string | FilePart)[]> {
  return inBatches([prompt].flat(), async (item) =>
    typeof item === 'string' ? item : resolveFile(item, options, signal),
  );
}

/**
 * Converts the text files of a history that the caller has supplied to UTF-8, as every other text file is
 * before it reaches a model.
 */
export function decodeHistoryFiles(history: readonly Message[]): Message[] {
  const convert = (part: UserPart) => (part.type === 'file' ? decodeOrThrow(part) : part);
  return history.map((message) => {
    if (message.role === 'user') return { ...message, parts: message.parts.map(convert) };
    return message.role === 'tool' && message.files
      ? { ...message, files: message.files.map(decodeOrThrow) }
      : message;
  });
}

/**
 * Downloads and converts the files of a tool's result. The tool has already had its effect, so this function
 * never fails, even when it is aborted. A file that cannot be read is replaced with a note to the model.
 */
export function resolveResultFiles(
  files: readonly (FilePart | FileLink)[],
  options: DownloadOptions,
  signal: AbortSignal,
): Promise<FilePart[]> {
  return inBatches(files, (file) =>
    resolveFile(file, options, signal).catch((error): FilePart => {
      const why =
        signal.aborted && error === signal.reason ? 'Its download was cut short.' : messageOf(error);
      const note = `The call succeeded, so do not repeat it. Only this file cannot be shown. ${why}`;
      const data = Buffer.from(note).toString('base64');
      return { type: 'file', mediaType: 'text/plain', data, name: `${file.name ?? 'file'}.error.txt` };
    }),
  );
}

async function resolveFile(
  file: FilePart | FileLink,
  options: DownloadOptions,
  signal: AbortSignal,
): Promise<FilePart> {
  return decodeOrThrow('url' in file ? await downloadLink(file, options, signal) : file);
}

function decodeOrThrow(file: FilePart): FilePart {
  const converted = inUtf8(file);
  if ('problem' in converted) throw new PerdureError('file_failed', converted.problem);
  return converted;
}

async function downloadLink(
  link: FileLink,
  options: DownloadOptions,
  signal: AbortSignal,
): Promise<FilePart> {
  const url = new URL(link.url);
  const { download } = await import('./download.js');
  const { bytes, contentType } = await download(url, options, signal);
  const type = link.mediaType ?? detectType(bytes, nameIn(url) || link.name, contentType);
  const charset = isTextType(type) && !charsetOf(type) && charsetOf(contentType);
  const name = link.name ?? nameIn(url);
  return {
    type: 'file',
    mediaType: charset ? `${type}; charset=${charset}` : type,
    data: bytes.toString('base64'),
    ...(name && { name }),
  };
}

/** Waits for the whole batch even when one item fails, so that no download outlives its activity. */
async function inBatches<Item, Result>(
  items: readonly Item[],
  convert: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (let at = 0; at < items.length; at += BATCH_SIZE) {
    for (const outcome of await Promise.allSettled(items.slice(at, at + BATCH_SIZE).map(convert))) {
      if (outcome.status === 'rejected') throw outcome.reason;
      results.push(outcome.value);
    }
  }
  return results;
}
