/** Converts a user's content and files, in both directions. */
import { createHash } from 'node:crypto';
import { unescape as unescapeUrl } from 'node:querystring';
import { isObject, type Json } from '../../agent/types/json.js';
import type { FilePart, UserPart } from '../../agent/types/messages.js';
import { inUtf8 } from '../../files/file.js';
import type { JsonLocation } from './json-location.js';
import { type Binary, itemSchema } from './schemas.js';

/**
 * The key in a part's `native` that holds Pydantic AI's original JSON, so that the JSON can be exported
 * unchanged.
 */
export const ORIGINAL_KEY = 'pydanticAi';

export function importFile(
  { data, media_type, identifier }: Omit<Binary, 'kind'>,
  location: JsonLocation,
): FilePart {
  const bytes = Buffer.from(data, 'base64');
  // Pydantic AI names a nameless file after the start of its hash. Such a name is dropped, since Pydantic AI
  // will derive it again.
  const named = identifier && identifier !== createHash('sha1').update(bytes).digest('hex').slice(0, 6);
  const file: FilePart = {
    type: 'file',
    mediaType: media_type,
    data: bytes.toString('base64'),
    ...(named && { name: identifier }),
  };
  const converted = inUtf8(file);
  if ('problem' in converted) throw location.error(converted.problem.replace(/\.$/, ''));
  return converted;
}

export function exportFile({ data, mediaType, name }: FilePart): Binary {
  return {
    kind: 'binary',
    data: data.replaceAll('+', '-').replaceAll('/', '_'),
    media_type: mediaType,
    identifier: name,
  };
}

export function importUserContent(content: Json, location: JsonLocation): UserPart[] {
  if (!Array.isArray(content)) return importItem(content, location);
  return content.flatMap((item, index) => importItem(item, location.at(index)));
}

export function importItem(value: Json, location: JsonLocation): UserPart[] {
  if (typeof value === 'string') return [{ type: 'text', text: value }];
  const item = location.parse(itemSchema, value);
  if (item.kind === 'binary') return [importFile(item, location)];
  if (item.kind === 'cache-point') return [];
  if ('content' in item) return [{ type: 'text', text: item.content }];

  const inline = 'url' in item && fromDataUrl(item.url, location);
  if (inline) return [inline];
  location.warn(
    `the model is told where this ${item.kind} is and is not shown it, since a history holds only bytes`,
  );
  const where = 'url' in item ? item.url : `${item.file_id} at ${item.provider_name}`;
  return [
    {
      type: 'text',
      text: `[A file that is no longer attached: ${where}]`,
      native: { [ORIGINAL_KEY]: value },
    },
  ];
}

export function exportUserContent(parts: readonly UserPart[]): unknown {
  const items = parts.map((part) => {
    if (part.type === 'file') return exportFile(part);
    const original = part.native?.[ORIGINAL_KEY];
    return isObject(original) ? original : part.text;
  });
  return items.length === 1 && typeof items[0] === 'string' ? items[0] : items;
}

function fromDataUrl(url: string, location: JsonLocation): FilePart | undefined {
  const [head, type, base64] = /^data:([^,]*?)(;base64)?,/i.exec(url) ?? [];
  if (!head) return undefined;
  const body = unescapeUrl(url.slice(head.length));
  const media_type = type?.includes('/') ? type : 'text/plain';
  return importFile({ data: base64 ? body : Buffer.from(body).toString('base64'), media_type }, location);
}
