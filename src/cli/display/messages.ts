import type { AssistantPart, FilePart } from '../../agent/types/messages.js';
import { clip } from '../../agent/types/text.js';
import { count } from './layout.js';
import { safeJson, safeLine } from './sanitize.js';

const PREVIEW_BYTES = 160;

/** The start of a value, on one line. */
export function preview(value: unknown, bytes = PREVIEW_BYTES): string {
  return clip(safeJson(value), bytes);
}

export function textOf(parts: readonly AssistantPart[]): string {
  return parts.map((part) => (part.type === 'text' ? part.text : '')).join('');
}

export function describeFile({ name = 'file', mediaType, data }: FilePart): string {
  return safeLine(`[${name}, ${mediaType}, ${count(Buffer.byteLength(data, 'base64'), 'byte')}]`);
}

/** One line for each source that a reply cites, however often. */
export function describeSources(parts: readonly AssistantPart[]): string[] {
  const citations = parts.flatMap((part) => (part.type === 'text' && part.citations) || []);
  const sources = citations.map(({ title, url, quote }) => [title, url].filter(Boolean).join(' · ') || quote);
  return [...new Set(sources)].flatMap((source) => (source ? [`Source: ${safeLine(source)}`] : []));
}
