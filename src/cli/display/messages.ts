import type { AssistantPart, FilePart, Message } from '../../agent/types/messages.js';
import { clip } from '../../agent/types/text.js';
import { pluralize } from './format.js';
import { indent } from './layout.js';
import { safeJson, safeLine, safeText } from './sanitize.js';
import type { Paint } from './streams.js';

const PREVIEW_BYTES = 160;

/** Returns the start of a value as JSON, on one line. */
export function preview(value: unknown, bytes = PREVIEW_BYTES): string {
  return clip(safeJson(value), bytes);
}

export function formatFile({ name = 'file', mediaType, data }: FilePart): string {
  return safeLine(`[${name}, ${mediaType}, ${pluralize(Buffer.byteLength(data, 'base64'), 'byte')}]`);
}

/** Returns one line for each distinct source that a reply cites. */
export function describeSources(parts: readonly AssistantPart[]): string[] {
  const citations = parts.flatMap((part) => (part.type === 'text' && part.citations) || []);
  const sources = citations.map(({ title, url, quote }) => [title, url].filter(Boolean).join(' · ') || quote);
  return [...new Set(sources)].flatMap((source) => (source ? [`Source: ${safeLine(source)}`] : []));
}

/** Formats a message under its role. The content is indented, so that it cannot pose as another message. */
export function describeMessage(message: Message, paint: Paint): string {
  const block = (title: string, lines: string[]) =>
    [paint('cyan', title), ...lines.filter(Boolean).map(indent)].join('\n');
  if (message.role === 'system') return block('system', [safeText(message.text)]);
  if (message.role !== 'tool')
    return block(message.role, [
      ...message.parts.map((part) => describePart(part, paint)),
      ...describeSources(message.parts).map((line) => paint('dim', line)),
    ]);
  const { tool, outcome, content, replacedArgs, files = [] } = message;
  return block(`tool ${safeLine(tool)}${outcome === 'success' ? '' : ` (${outcome})`}`, [
    replacedArgs === undefined ? '' : paint('dim', `ran with ${safeJson(replacedArgs)}`),
    typeof content === 'string' ? safeText(content) : safeJson(content),
    ...files.map((file) => describePart(file, paint)),
  ]);
}

function describePart(part: AssistantPart | FilePart, paint: Paint): string {
  switch (part.type) {
    case 'text':
      return safeText(part.text);
    case 'reasoning':
      return part.text && paint('dim', `(reasoning) ${safeText(part.text)}`);
    case 'tool-call':
      return `→ ${safeLine(part.name)} ${safeJson(part.malformedArgs ?? part.args)}`;
    case 'file':
      return paint('dim', formatFile(part));
    default:
      return '';
  }
}
