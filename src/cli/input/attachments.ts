import { existsSync } from 'node:fs';
import { messageOf } from '../../agent/types/errors.js';
import type { FileLink, FilePart, Prompt } from '../../agent/types/messages.js';
import { file, inUtf8 } from '../../files/file.js';
import { invalid, readPrompt } from './arguments.js';

/** Makes a prompt of an argument and the values of `--file`. */
export async function readPromptWith(given: string, paths: string[] | undefined): Promise<Prompt> {
  const files = paths?.map(readAttachment);
  const text = await readPrompt(given);
  return files ? [text, ...files] : text;
}

/** Reads a value of `--file`: a path or a URL, and perhaps `;type=` with a media type. */
export function readAttachment(given: string): FilePart | FileLink {
  const [, source = given, mediaType] = /^(.+?);\s*type=([\w.+-]+\/.+)$/s.exec(given) ?? [];
  if (!mediaType && /;\s*charset=[\w-]+$/.test(given) && !existsSync(given))
    throw invalid(
      `--file: a charset goes in the media type, as in 'notes.txt;type=text/plain; charset=latin1'.`,
    );
  try {
    if (/^[a-z][\w+.-]+:\/\//i.test(source)) return file({ url: source, mediaType });
    const read = file({ path: source, mediaType });
    const converted = inUtf8(read, (type) => `--file '${source};type=${type}'`);
    // The worker would find this too, but only after a run had been started in vain.
    if ('problem' in converted) throw invalid(converted.problem);
    return converted;
  } catch (error) {
    throw invalid(`--file: ${messageOf(error)}`);
  }
}
