import { createHash } from 'node:crypto';
import { ModelError } from '../../../agent/types/errors.js';
import type { FilePart, UserPart } from '../../../agent/types/messages.js';
import { essenceOf, isErrorPage, isTextType, typeBySignature } from '../../../files/media-type.js';
import type { FullProfile } from '../../catalog/profile.js';

const IMAGE_TYPES = ['image/png', 'image/jpeg', 'image/gif', 'image/webp'] as const;
const KINDS = { image: 'PNG, JPEG, GIF and WebP images', pdf: 'PDFs', audio: 'WAV and MP3 audio' };

/** Text or a file, as an API takes it in a user's message or a tool's result. */
export type WireContent =
  | { type: 'text'; text: string }
  | { type: 'image'; mediaType: (typeof IMAGE_TYPES)[number]; data: string }
  | { type: 'pdf'; mediaType: 'application/pdf'; data: string; name: string }
  | { type: 'audio'; format: 'wav' | 'mp3'; data: string };

export function toWireContent(part: UserPart): WireContent {
  if (part.type === 'text') return { type: 'text', text: part.text };
  const mediaType = bareType(part);
  if (isTextType(mediaType)) return { type: 'text', text: toFencedText(part, mediaType) };
  const media = toMedia(part);
  if (!media?.data) throw unsupportedFileError(part, part.data ? 'it takes no such file' : 'it is empty');
  return media;
}

/** Says why a model that reads `kinds` cannot be sent this file. Returns undefined if it can. */
export function whyUnsupported(file: FilePart, kinds: FullProfile['files']): string | undefined {
  if (isTextType(file.mediaType)) return undefined;
  if (!file.data) return 'it is empty';
  const media = toMedia(file);
  if (media && kinds.includes(media.type)) return undefined;
  return `it takes ${kinds.map((kind) => `${KINDS[kind]}, `).join('')}${kinds.length ? 'and' : 'only'} text such as JSON, XML, YAML and CSV`;
}

/** Returns the media type that the file's first bytes show, if that differs from the declared type. */
export function detectedTypeOf(file: FilePart): string | undefined {
  if (isTextType(file.mediaType)) return undefined;
  const given = bareType(file);
  const head = Buffer.from(file.data.slice(0, 88), 'base64');
  const found = typeBySignature(head) ?? (isErrorPage(head, given) ? 'text/plain' : given);
  // A container such as Ogg or HEIF goes by many names, and its signature does not say which is right.
  const isContainer = /^(audio\/(ogg|mp4)|image\/heic)$/.test(found) && !toMedia(file);
  if (isContainer && /^(audio|video|image)\//.test(given)) return undefined;
  return found === (audioTypeOf(given) ?? given) ? undefined : found;
}

export function isDocument(file: FilePart): boolean {
  return bareType(file).startsWith('application/') && !isTextType(file.mediaType);
}

export function nameAndTypeOf({ name, mediaType }: FilePart): string {
  return `${name ? `the file ${JSON.stringify(name)}` : 'a file'} of type ${mediaType}`;
}

export function unsupportedFileError(file: FilePart, why: string): ModelError {
  return new ModelError(`cannot be sent ${nameAndTypeOf(file)}: ${why}.`, { retryable: false });
}

export function dataUrl({ mediaType, data }: { mediaType: string; data: string }): string {
  return `data:${mediaType};base64,${data}`;
}

export function bareType({ mediaType }: FilePart): string {
  return essenceOf(mediaType).replace('image/jpg', 'image/jpeg');
}

function audioTypeOf(mediaType: string): string | undefined {
  if (/^audio\/(x-|vnd\.)?wave?$/.test(mediaType)) return 'audio/wav';
  return /^audio\/(mpeg|mp3)$/.test(mediaType) ? 'audio/mpeg' : undefined;
}

function toMedia(file: FilePart): Exclude<WireContent, { type: 'text' }> | undefined {
  const { data, name } = file;
  const mediaType = bareType(file);
  if (mediaType === 'application/pdf') return { type: 'pdf', mediaType, data, name: name || 'document.pdf' };
  const audio = audioTypeOf(mediaType);
  if (audio) return { type: 'audio', format: audio === 'audio/wav' ? 'wav' : 'mp3', data };
  const image = IMAGE_TYPES.find((type) => type === mediaType);
  return image && { type: 'image', mediaType: image, data };
}

/** Puts a text file in a Markdown fence. The file was converted to UTF-8 when it entered the transcript. */
function toFencedText(file: FilePart, mediaType: string): string {
  const text = Buffer.from(file.data, 'base64').toString();
  const id = file.name || createHash('sha256').update(file.data).digest('hex').slice(0, 8);
  // The fence is longer than any in the text, so the text cannot close it.
  const longest = (text.match(/`{3,}/g) ?? []).reduce((most, run) => Math.max(most, run.length), 2);
  const fence = '`'.repeat(longest + 1);
  return `File id=${JSON.stringify(id)} type=${JSON.stringify(mediaType)}\n${fence}\n${text}\n${fence}`;
}
