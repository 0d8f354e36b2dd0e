/** What a user says, and files, in both directions. */
import { createHash } from 'node:crypto';
import { unescape as unescapeUrl } from 'node:querystring';
import { isObject, type Json } from '../../agent/types/json.js';
import type { FilePart, UserPart } from '../../agent/types/messages.js';
import { inUtf8 } from '../../files/file.js';
import type { Place } from './place.js';
import { type Binary, itemShape } from './schemas.js';

/** The key of `native` under which something of Pydantic AI's is kept, to be exported as it came. */
export const KEPT = 'pydanticAi';

export function importFile({ data, media_type, identifier }: Omit<Binary, 'kind'>, place: Place): FilePart {
  const bytes = Buffer.from(data, 'base64');
  // A file with no name is given the start of its hash, and will be again.
  const named = identifier && identifier !== createHash('sha1').update(bytes).digest('hex').slice(0, 6);
  const file: FilePart = {
    type: 'file',
    mediaType: media_type,
    data: bytes.toString('base64'),
    ...(named && { name: identifier }),
  };
  const converted = inUtf8(file);
  if ('problem' in converted) throw place.error(converted.problem.replace(/\.$/, ''));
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

export function importUserContent(content: Json, place: Place): UserPart[] {
  if (!Array.isArray(content)) return importItem(content, place);
  return content.flatMap((item, index) => importItem(item, place.at(index)));
}

export function importItem(value: Json, place: Place): UserPart[] {
  if (typeof value === 'string') return [{ type: 'text', text: value }];
  const item = place.parse(itemShape, value);
  if (item.kind === 'binary') return [importFile(item, place)];
  if (item.kind === 'cache-point') return [];
  if ('content' in item) return [{ type: 'text', text: item.content }];

  const inline = 'url' in item && fromDataUrl(item.url, place);
  if (inline) return [inline];
  place.warn(
    `the model is told where this ${item.kind} is and is not shown it, since a history holds only bytes`,
  );
  const where = 'url' in item ? item.url : `${item.file_id} at ${item.provider_name}`;
  return [{ type: 'text', text: `[A file that is no longer attached: ${where}]`, native: { [KEPT]: value } }];
}

export function exportUserContent(parts: readonly UserPart[]): unknown {
  const items = parts.map((part) => {
    if (part.type === 'file') return exportFile(part);
    const kept = part.native?.[KEPT];
    return isObject(kept) ? kept : part.text;
  });
  return items.length === 1 && typeof items[0] === 'string' ? items[0] : items;
}

function fromDataUrl(url: string, place: Place): FilePart | undefined {
  const [head, type, base64] = /^data:([^,]*?)(;base64)?,/i.exec(url) ?? [];
  if (!head) return undefined;
  const body = unescapeUrl(url.slice(head.length));
  const media_type = type?.includes('/') ? type : 'text/plain';
  return importFile({ data: base64 ? body : Buffer.from(body).toString('base64'), media_type }, place);
}
