import { existsSync } from 'node:fs';
import { messageOf } from '../../agent/types/errors.js';
import type { FileLink, FilePart, Prompt } from '../../agent/types/messages.js';
import { file, inUtf8 } from '../../files/file.js';
import { invalidInput, readPrompt } from './arguments.js';

/** Builds a prompt from an argument and the values of `--file`. */
export async function readPromptWithFiles(given: string, paths: string[] | undefined): Promise<Prompt> {
  const files = paths?.map(readAttachment);
  const text = await readPrompt(given);
  return files ? [text, ...files] : text;
}

/** Reads a value of `--file`: a path or a URL, optionally followed by `;type=` and a media type. */
export function readAttachment(given: string): FilePart | FileLink {
  const [, source = given, mediaType] = /^(.+?);\s*type=([\w.+-]+\/.+)$/s.exec(given) ?? [];
  if (!mediaType && /;\s*charset=[\w-]+$/.test(given) && !existsSync(given))
    throw invalidInput(
      `--file: a charset goes in the media type, as in 'notes.txt;type=text/plain; charset=latin1'.`,
    );
  try {
    if (/^[a-z][\w+.-]+:\/\//i.test(source)) return file({ url: source, mediaType });
    const read = file({ path: source, mediaType });
    const converted = inUtf8(read, (type) => `--file '${source};type=${type}'`);
    // The worker would find this problem too, but only after the run had started.
    if ('problem' in converted) throw invalidInput(converted.problem);
    return converted;
  } catch (error) {
    throw invalidInput(`--file: ${messageOf(error)}`);
  }
}
