import { messageOf, PerdureError } from '../agent/types/errors.js';
import type { FileLink, FilePart, Message, Prompt, UserPart } from '../agent/types/messages.js';
import { inUtf8, nameIn } from './file.js';
import { charsetOf, detectType, isTextType } from './media-type.js';
import type { DownloadOptions } from './options.js';

const AT_ONCE = 4;

/** A prompt as the transcript holds it: links downloaded, and text files in UTF-8. */
export function resolvePromptFiles(
  prompt: Prompt,
  options: DownloadOptions,
  signal: AbortSignal,
): Promise<(string | FilePart)[]> {
  return inBatches([prompt].flat(), async (item) =>
    typeof item === 'string' ? item : takeIn(item, options, signal),
  );
}

/** A supplied history with its text files in UTF-8, as all others are by the time that a model is sent them. */
export function decodeHistoryFiles(history: readonly Message[]): Message[] {
  const convert = (part: UserPart) => (part.type === 'file' ? readable(part) : part);
  return history.map((message) => {
    if (message.role === 'user') return { ...message, parts: message.parts.map(convert) };
    return message.role === 'tool' && message.files
      ? { ...message, files: message.files.map(readable) }
      : message;
  });
}

/**
 * The files of a tool's result as the transcript holds them. The tool has had its effect, so this never
 * fails, even when it is aborted: a note to the model takes the place of a file that cannot be had.
 */
export function resolveResultFiles(
  files: readonly (FilePart | FileLink)[],
  options: DownloadOptions,
  signal: AbortSignal,
): Promise<FilePart[]> {
  return inBatches(files, (file) =>
    takeIn(file, options, signal).catch((error): FilePart => {
      const why =
        signal.aborted && error === signal.reason ? 'Its download was cut short.' : messageOf(error);
      const note = `The call succeeded, so do not repeat it. Only this file cannot be shown. ${why}`;
      const data = Buffer.from(note).toString('base64');
      return { type: 'file', mediaType: 'text/plain', data, name: `${file.name ?? 'file'}.error.txt` };
    }),
  );
}

async function takeIn(
  file: FilePart | FileLink,
  options: DownloadOptions,
  signal: AbortSignal,
): Promise<FilePart> {
  return readable('url' in file ? await follow(file, options, signal) : file);
}

function readable(file: FilePart): FilePart {
  const converted = inUtf8(file);
  if ('problem' in converted) throw new PerdureError('file_failed', converted.problem);
  return converted;
}

async function follow(link: FileLink, options: DownloadOptions, signal: AbortSignal): Promise<FilePart> {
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

/** A batch is waited out even when one of it fails, so that no download outlives its activity. */
async function inBatches<Item, Result>(
  items: readonly Item[],
  convert: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (let at = 0; at < items.length; at += AT_ONCE) {
    for (const settled of await Promise.allSettled(items.slice(at, at + AT_ONCE).map(convert))) {
      if (settled.status === 'rejected') throw settled.reason;
      results.push(settled.value);
    }
  }
  return results;
}
