import { createHash } from 'node:crypto';
import { ModelError } from '../agent/errors.js';
import type { FilePart, UserPart } from '../agent/messages.js';

const IMAGE_TYPES = ['image/png', 'image/jpeg', 'image/gif', 'image/webp'] as const;
const TEXT_TYPE =
  /^text\/|[/+](json|xml|yaml)$|^application\/(x-)?(yaml|csv|toml|ndjson|jsonl|javascript|sql)$/;

/** What every API can be sent on the user's side. */
export type Content =
  | { type: 'text'; text: string }
  | { type: 'image'; mediaType: (typeof IMAGE_TYPES)[number]; data: string }
  | { type: 'pdf'; mediaType: 'application/pdf'; data: string; name: string };

export function toContent(part: UserPart): Content {
  if (part.type === 'text') return { type: 'text', text: part.text };
  const mediaType = part.mediaType
    .replace(/;.*/s, '')
    .trim()
    .toLowerCase()
    .replace('image/jpg', 'image/jpeg');
  if (TEXT_TYPE.test(mediaType)) return { type: 'text', text: fenced(part, mediaType) };

  const { data, name } = part;
  if (!data) throw refusal(part, 'it is empty');
  if (mediaType === 'application/pdf') return { type: 'pdf', mediaType, data, name: name || 'document.pdf' };
  const image = IMAGE_TYPES.find((type) => type === mediaType);
  if (image) return { type: 'image', mediaType: image, data };
  throw refusal(
    part,
    'it takes PNG, JPEG, GIF and WebP images, PDFs, and text such as JSON, XML, YAML and CSV',
  );
}

export function dataUrl({ mediaType, data }: { mediaType: string; data: string }): string {
  return `data:${mediaType};base64,${data}`;
}

function fenced(file: FilePart, mediaType: string): string {
  const text = decode(file);
  const id = file.name || createHash('sha256').update(file.data).digest('hex').slice(0, 8);
  // A fence longer than any in the text cannot be closed by it.
  const longest = (text.match(/`{3,}/g) ?? []).reduce((most, run) => Math.max(most, run.length), 2);
  const fence = '`'.repeat(longest + 1);
  return `File id=${JSON.stringify(id)} type=${JSON.stringify(mediaType)}\n${fence}\n${text}\n${fence}`;
}

function decode(file: FilePart): string {
  const bytes = Buffer.from(file.data, 'base64');
  const marked = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)];
  const charset = marked ?? /charset="?([\w-]+)/i.exec(file.mediaType)?.[1] ?? 'utf-8';
  try {
    return new TextDecoder(charset, { fatal: true }).decode(bytes);
  } catch {
    throw refusal(
      file,
      `it cannot be read as ${charset}. Name its encoding, as in "text/csv; charset=windows-1252"`,
    );
  }
}

function refusal({ name, mediaType }: FilePart, why: string): ModelError {
  const file = name ? `the file ${JSON.stringify(name)}` : 'a file';
  return new ModelError(`cannot be sent ${file} of type ${mediaType}: ${why}.`, { retryable: false });
}
