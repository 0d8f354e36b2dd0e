/** Message ids and content that the chat protocols share. */
import { z } from 'zod';
import type { Json } from '../../agent/types/json.js';
import type { FileLink, FilePart } from '../../agent/types/messages.js';
import { badRequest } from '../http-error.js';

export const idSchema = z.string().min(1).max(200);

/** Makes a file from a URL. A `data:` URL contains the file, and the worker downloads any other URL. */
export function fileFromUrl(url: string, mediaType?: string, name?: string): FilePart | FileLink {
  const named = name ? { name } : {};
  if (!/^data:/i.test(url)) return { type: 'file', url, ...(mediaType && { mediaType }), ...named };
  const [head, declared] = /^data:([^,]{0,200});base64,/i.exec(url) ?? [];
  if (!head) throw badRequest("A file's data: URL must be in base64.");
  const type = mediaType || declared || 'application/octet-stream';
  return { type: 'file', mediaType: type, data: url.slice(head.length), ...named };
}

export function contentToText(content: Json): string {
  return typeof content === 'string' ? content : JSON.stringify(content);
}

/**
 * Makes the id of a message from the server. The id names its turn, so that any instance can continue the
 * turn.
 */
export function messageIdOf(turn: number, ...rest: (string | number)[]): string {
  return ['perdure', turn, ...rest].join('-');
}

export function turnOf(messageId: string): number | undefined {
  const digits = /^perdure-(\d{1,10})(-|$)/.exec(messageId)?.[1];
  return digits === undefined ? undefined : Number(digits);
}
