import { PerdureError } from '../agent/errors.js';
import type { FileLink, FilePart, Prompt } from '../agent/messages.js';
import type { DownloadOptions } from './options.js';

function bytesOnly(file: FilePart | FileLink): FilePart {
  if ('data' in file) return file;
  throw new PerdureError('file_failed', 'A file must be given as bytes.');
}

/** A prompt as the transcript holds it. */
export async function takeInPrompt(
  prompt: Prompt,
  _options: DownloadOptions,
  _signal: AbortSignal,
): Promise<(string | FilePart)[]> {
  return [prompt].flat().map((item) => (typeof item === 'string' ? item : bytesOnly(item)));
}

/** The files of a tool's result as the transcript holds them. */
export async function takeInResultFiles(
  files: readonly (FilePart | FileLink)[],
  _options: DownloadOptions,
  _signal: AbortSignal,
): Promise<FilePart[]> {
  return files.map(bytesOnly);
}
