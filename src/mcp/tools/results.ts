import { canonicalJson, hasUnsafeInteger, isObject } from '../../agent/types/json.js';
import type { Fields } from '../../agent/types/json-fields.js';
import type { AssistantMessage, FilePart, UserMessage, UserPart } from '../../agent/types/messages.js';
import { file } from '../../files/file.js';
import { detectType, isErrorPage } from '../../files/media-type.js';

/**
 * Converts a tool's result to a plain value. It never throws, because the tool has already had its effect.
 */
export function toValue(result: Fields): unknown {
  const { structured, blocks } = withoutDuplicates(result);
  const values = blocks.map(blockValue);
  if (structured !== undefined) return values.length ? [structured, ...values] : structured;
  if (values.length <= 1) return values[0] ?? null;
  return values.every((value) => typeof value === 'string') ? values.join('\n') : values;
}

/** Returns the text of a result that is marked `isError`. */
export function errorResultText(result: Fields): string {
  const { structured, blocks } = withoutDuplicates(result);
  const texts = blocks
    .filter((block) => bytesOf(block) === undefined)
    .map((block) => (typeof block.text === 'string' ? block.text : JSON.stringify(blockValue(block))));
  const said = [...texts, JSON.stringify(structured)].filter((text) => text && text !== '{}');
  return said.join('\n') || 'The tool failed and gave no reason.';
}

/**
 * A result has content blocks, and may also have structured content. Servers often say the same in both, but
 * some put their findings in one and only a status in the other. This function keeps everything that either
 * says, and drops the duplicates.
 */
function withoutDuplicates(result: Fields): { structured?: unknown; blocks: Fields[] } {
  const blocks = blocksOf(result);
  const structured = result.structuredContent ?? undefined;
  if (structured === undefined) return { blocks };
  const json = canonicalJson(structured);
  const addsNothing = json === '{}' || json === canonicalJson({ content: result.content });
  if (blocks.length && addsNothing) return { blocks };

  const texts = blocks.flatMap(({ type, text }) =>
    type === 'text' && typeof text === 'string' ? [text] : [],
  );
  // Parsing has rounded any large number in the structured content, so only the text has all its digits.
  const rounded = texts.length > 0 && hasUnsafeInteger(json);
  if (rounded && texts.some((text) => hasUnsafeInteger(text) && canonicalText(text) === json))
    return { blocks };

  const files = new Set(blocks.map(bytesOf).filter(Boolean));
  const strings = new Set<string>();
  const shown: unknown = JSON.parse(JSON.stringify(structured), (_, value) => {
    if (files.has(value)) return '[the file beside this]';
    if (typeof value === 'string') strings.add(value.trim());
    return rounded && Number.isInteger(value) && !Number.isSafeInteger(value) ? `about ${value}` : value;
  });
  // Python's SDK wraps a value that is not an object as `{ result }`, and gives each item of a list its own
  // block.
  const members = isObject(structured) ? Object.values(structured) : [structured];
  const wrapped = members.length === 1 ? [members[0], ...members.flat()] : [];
  const forms = new Set([json, ...wrapped.map(canonicalJson)]);
  const isDuplicate = (text: string) =>
    !text.trim() || strings.has(text.trim()) || (forms.has(canonicalText(text)) && !hasUnsafeInteger(text));
  const duplicates = new Set<unknown>(texts.filter(isDuplicate));
  return {
    structured: shown,
    blocks: blocks.filter(({ type, text }) => type !== 'text' || !duplicates.has(text)),
  };
}

/** Returns the canonical form of the JSON in a text, or an empty string if the text is not JSON. */
function canonicalText(text: string): string {
  try {
    return canonicalJson(JSON.parse(text));
  } catch {
    return '';
  }
}

/**
 * Converts content to message parts. A block that is neither text nor bytes, such as a link, becomes JSON
 * text.
 */
export function toParts(result: Fields): UserPart[] {
  return blocksOf(result).map((block) => {
    const base64 = bytesOf(block);
    if (base64 !== undefined) return fileOf(block, base64);
    return {
      type: 'text',
      text: typeof block.text === 'string' ? block.text : JSON.stringify(blockValue(block)),
    };
  });
}

/** Converts a message of a prompt or of a sampling request. */
export function toPromptMessage(message: Fields): UserMessage | AssistantMessage {
  return { role: message.role === 'assistant' ? 'assistant' : 'user', parts: toParts(message) };
}

function blocksOf({ content }: Fields): Fields[] {
  return [content].flat().flatMap((block): Fields[] => {
    if (typeof block === 'string') return [{ type: 'text', text: block }];
    if (!isObject(block)) return [];
    return [
      block.type === 'resource' && isObject(block.resource) ? { ...block.resource, type: 'resource' } : block,
    ];
  });
}

function bytesOf({ type, data, blob }: Fields): string | undefined {
  const base64 = type === 'resource' ? blob : data;
  return typeof base64 === 'string' && ['image', 'audio', 'resource'].includes(String(type))
    ? base64
    : undefined;
}

function blockValue(block: Fields): unknown {
  const { type, text } = block;
  if (type === 'text' && typeof text === 'string') return text;
  const base64 = bytesOf(block);
  if (base64 === undefined) {
    const { _meta, annotations: _annotations, ...shown } = block;
    return shown;
  }
  return fileOf(block, base64);
}

/**
 * The media type is detected from the bytes. Servers guess it from the extension, and a provider rejects an
 * image whose type is wrong.
 */
function fileOf({ mimeType, uri }: Fields, base64: string): FilePart {
  const data = Buffer.from(base64, 'base64');
  const name = typeof uri === 'string' ? uri.split('/').at(-1) : undefined;
  const said = typeof mimeType === 'string' ? mimeType : '';
  const found = detectType(data, name, isErrorPage(data, said) ? '' : said);
  // If the server named the same type, its value is used, since that may include a charset.
  return file({ data, name, mediaType: said.startsWith(`${found};`) ? said : found });
}
