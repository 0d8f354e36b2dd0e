import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { isObject } from '../agent/types/json.js';
import { FILE_MARKER, type FileLink, type FilePart } from '../agent/types/messages.js';
import { anyValue, optionsSchema, parseOrThrow, rule } from '../schema/options.js';
import { decodeText } from './decode-text.js';
import { charsetOf, declaredCharset, detectType, essenceOf, isTextType } from './media-type.js';

const SOURCES = ['data', 'path', 'url'] as const;

/**
 * The limit is low because a file is in memory several times, in base64, on its way to the store and to a
 * model.
 */
export const MAX_FILE_BYTES = 100 * 2 ** 20;

interface FileLabels {
  /** The media type, such as `image/png` or `text/csv; charset=shift_jis`. It is detected when left out. */
  mediaType?: string;
  /** The name that the model is told. By default it is the last part of the path or the URL. */
  name?: string;
}

const fileOptionsSchema = optionsSchema<Record<(typeof SOURCES)[number], unknown> & FileLabels>({
  data: anyValue,
  path: anyValue,
  url: anyValue,
  mediaType: rule(
    (type) => typeof type === 'string' && type.includes('/'),
    'A media type must look like "image/png" or "text/csv; charset=windows-1252".',
  ).optional(),
  name: rule((name) => typeof name === 'string', "A file's name must be text.").optional(),
});

/**
 * Makes a file for a prompt or a tool's result. A path is read at once, by the calling process.
 *
 * @example
 * const prompt = ['What is the total?', file({ path: 'invoice.pdf' })];
 */
export function file(options: ({ data: Uint8Array } | { path: string | URL }) & FileLabels): FilePart;
/**
 * Makes a link to a file, which the worker downloads once.
 *
 * @example
 * const prompt = ['What is this?', file({ url: 'https://example.com/scan.png' })];
 */
export function file(options: { url: string | URL } & FileLabels): FileLink;
export function file(options: unknown): FilePart | FileLink {
  if (!isObject(options) || SOURCES.filter((source) => options[source] !== undefined).length !== 1)
    throw invalid('file() needs exactly one of data, path and url, as in file({ path: "scan.png" }).');
  parseOrThrow(fileOptionsSchema, options, 'file()', 'invalid_input');
  const { data, path, url, mediaType, name }: Record<string, unknown> & FileLabels = options;

  const labels = { mediaType, name };
  const made =
    url !== undefined
      ? fromUrl(url, labels)
      : path !== undefined
        ? fromPath(path, labels)
        : fromBytes(data, labels);
  return Object.defineProperty(made, FILE_MARKER, { value: true });
}

/**
 * Converts a text file to UTF-8, and returns any other file unchanged. If the text cannot be decoded, it
 * returns the problem and its fix. `example` formats a media type for that message, as the caller's user
 * would write it.
 */
export function inUtf8(
  part: FilePart,
  example = (type: string) => `"${type}"`,
): FilePart | { problem: string } {
  if (!isTextType(part.mediaType)) return part;
  const bytes = Buffer.from(part.data, 'base64');
  const charset = charsetOf(part.mediaType) ?? declaredCharset(bytes);
  const mediaType = essenceOf(part.mediaType);
  const what = part.name ? `The file ${JSON.stringify(part.name)}` : `A file of type ${mediaType}`;
  const fix = `Save it as UTF-8, or name its encoding in its media type, as in ${example(`${mediaType}; charset=windows-1252`)}. For UTF-16, that is utf-16le or utf-16be.`;
  try {
    const text = decodeText(what, bytes, { charset, fix });
    return { ...part, mediaType, data: Buffer.from(text).toString('base64') };
  } catch (error) {
    return { problem: messageOf(error) };
  }
}

/** Returns the decoded last segment of a URL's path. */
export function nameIn({ pathname }: URL): string {
  const last = pathname.slice(pathname.lastIndexOf('/') + 1);
  try {
    return decodeURIComponent(last);
  } catch {
    return last;
  }
}

function fromBytes(data: unknown, { mediaType, name }: FileLabels): FilePart {
  if (!(data instanceof Uint8Array))
    throw invalid('file() needs bytes as data. For text, use Buffer.from(text).');
  if (data.byteLength > MAX_FILE_BYTES) throw tooLarge(name ?? 'The data');
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.byteLength);
  const part: FilePart = {
    type: 'file',
    mediaType: mediaType ?? detectType(bytes, name),
    data: bytes.toString('base64'),
    ...(name && { name }),
  };
  const converted = inUtf8(part);
  // Unreadable text is reported later, by the worker. Throwing here would fail a tool that has already had
  // its effect.
  return 'problem' in converted ? part : converted;
}

function fromPath(location: unknown, { mediaType, name }: FileLabels): FilePart {
  const path = location instanceof URL && location.protocol === 'file:' ? fileURLToPath(location) : location;
  if (typeof path !== 'string' || !path || /^https?:\/\//i.test(path))
    throw invalid('file() needs the path of a local file as path. For a web address, use url.');
  let data: Buffer;
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (!stats) throw invalid(`${path} does not exist.`);
    if (!stats.isFile())
      throw invalid(`${path} is ${stats.isDirectory() ? 'a folder' : 'not a regular file'}.`);
    if (stats.size > MAX_FILE_BYTES) throw tooLarge(path);
    data = readFileSync(path);
  } catch (error) {
    throw error instanceof PerdureError ? error : invalid(`${path} cannot be read: ${messageOf(error)}`);
  }
  return fromBytes(data, { mediaType: mediaType ?? detectType(data, path), name: name ?? basename(path) });
}

function fromUrl(address: unknown, { mediaType, name }: FileLabels): FileLink {
  const url = URL.canParse(String(address)) ? new URL(String(address)) : undefined;
  // The address is not quoted, since it may hold a secret.
  if (!url || !/^https?:$/.test(url.protocol))
    throw invalid("A file's URL must be a valid http or https URL.");
  const label = name ?? nameIn(url);
  return { type: 'file', url: url.href, ...(mediaType && { mediaType }), ...(label && { name: label }) };
}

function tooLarge(what: string): PerdureError {
  return invalid(`${what} is larger than ${MAX_FILE_BYTES / 2 ** 20} MiB, the limit for a file.`);
}

function invalid(message: string): PerdureError {
  return new PerdureError('invalid_input', message);
}
